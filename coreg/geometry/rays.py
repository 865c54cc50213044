"""Ray casting against a triangle mesh, through Embree."""

import numpy as np
from embreex import mesh_construction, rtcore_scene

from coreg.linalg.backend import HostArray


def sphere_directions(count: int) -> HostArray:
    """Return evenly spread unit vectors (count, 3) on a Fibonacci spiral."""
    index = np.arange(count) + 0.5
    height, angle = 1 - 2 * index / count, np.pi * (1 + 5**0.5) * index
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), height, radius * np.sin(angle)])


class RayCaster:
    """Casts rays in single precision, so the mesh should lie near the origin."""

    def __init__(self, vertices: HostArray, faces: HostArray) -> None:
        self._faces = faces
        self._scene = rtcore_scene.EmbreeScene()
        mesh_construction.TriangleMesh(
            scene=self._scene, vertices=vertices.astype(np.float32), indices=faces.astype(np.int32)
        )

    def cast(self, origins: HostArray, directions: HostArray) -> tuple[HostArray, HostArray]:
        """Return each ray's first hit: corners (n, 3), -1 for a miss, and barycentric weights."""
        faces, barycentric = self.hits(origins, directions)
        return np.where(faces[:, None] >= 0, self._faces[faces], -1), barycentric

    def hits(self, origins: HostArray, directions: HostArray) -> tuple[HostArray, HostArray]:
        """Return the same as `cast`, with the faces' numbers (n,) in place of their corners."""
        directions = np.broadcast_to(directions, origins.shape)
        hits = self._scene.run(
            np.ascontiguousarray(origins, np.float32),
            np.ascontiguousarray(directions, np.float32),
            output=1,
        )
        hit = hits["geomID"] >= 0
        barycentric = np.column_stack([1 - hits["u"] - hits["v"], hits["u"], hits["v"]])
        return np.where(hit, hits["primID"], -1), np.where(hit[:, None], barycentric, 0).astype(
            float
        )
