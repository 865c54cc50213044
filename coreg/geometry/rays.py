"""Ray casting against a triangle mesh, through Embree.

embreex takes all rays in one call, but has no wheel for Linux on ARM. libigl has Embree everywhere,
and takes one ray a call. (Its AABB tree takes many, but is no faster and loses some hits.)
"""

import numpy as np

from coreg.linalg.backend import HostArray

try:
    from embreex import mesh_construction, rtcore_scene
except ImportError:
    mesh_construction = rtcore_scene = None

_Hits = tuple[HostArray, HostArray, HostArray]
"""For each ray the face, or -1 for a miss, and the weights of its second and third corners."""


def sphere_directions(count: int) -> HostArray:
    """Return evenly spread unit vectors (count, 3) on a Fibonacci spiral."""
    index = np.arange(count) + 0.5
    height, angle = 1 - 2 * index / count, np.pi * (1 + 5**0.5) * index
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(angle), height, radius * np.sin(angle)])


class _EmbreexScene:
    def __init__(self, vertices: HostArray, faces: HostArray) -> None:
        self._scene = rtcore_scene.EmbreeScene()
        mesh_construction.TriangleMesh(scene=self._scene, vertices=vertices, indices=faces)

    def first_hits(self, origins: HostArray, directions: HostArray) -> _Hits:
        hits = self._scene.run(origins, directions, output=1)
        return np.where(hits["geomID"] >= 0, hits["primID"], -1), hits["u"], hits["v"]


class _LibiglScene:
    _HIT = np.dtype([("face", "i4"), ("distance", "f8"), ("u", "f4"), ("v", "f4")])

    def __init__(self, vertices: HostArray, faces: HostArray) -> None:
        from igl.embree import EmbreeIntersector

        self._scene = EmbreeIntersector()
        self._scene.init(np.asfortranarray(vertices), np.asfortranarray(faces))

    def first_hits(self, origins: HostArray, directions: HostArray) -> _Hits:
        rays = origins.copy(), directions.copy()  # the binding refuses read-only arrays
        hits = np.fromiter(map(self._scene.intersectRay_first, *rays), self._HIT, len(origins))
        return hits["face"], hits["u"], hits["v"]


class RayCaster:
    """Casts rays in single precision, so the mesh should lie near the origin."""

    def __init__(self, vertices: HostArray, faces: HostArray) -> None:
        self._faces = faces
        scene = _EmbreexScene if rtcore_scene else _LibiglScene
        self._scene = scene(vertices.astype(np.float32), faces.astype(np.int32))

    def cast(self, origins: HostArray, directions: HostArray) -> tuple[HostArray, HostArray]:
        """Return each ray's first hit: corners (n, 3), -1 for a miss, and barycentric weights."""
        faces, barycentric = self.hits(origins, directions)
        return np.where(faces[:, None] >= 0, self._faces[faces], -1), barycentric

    def hits(self, origins: HostArray, directions: HostArray) -> tuple[HostArray, HostArray]:
        """Like `cast`, but return the indices (n,) of the faces instead of their corners."""
        directions = np.broadcast_to(directions, origins.shape)
        faces, u, v = self._scene.first_hits(
            np.ascontiguousarray(origins, np.float32), np.ascontiguousarray(directions, np.float32)
        )
        barycentric = np.column_stack([1 - u - v, u, v])
        return faces, np.where(faces[:, None] >= 0, barycentric, 0).astype(float)


def face_visibility(vertices: HostArray, faces: HostArray, directions: int = 40) -> HostArray:
    """Return (F,): the fraction of all directions in which a ray from each face hits nothing."""
    centred = vertices - vertices.mean(axis=0)
    caster, centres = RayCaster(centred, faces), centred[faces].mean(axis=1)
    step = 1e-4 * np.abs(centred).max()
    rays = sphere_directions(directions)
    return np.mean([caster.hits(centres + step * ray, ray)[0] < 0 for ray in rays], axis=0)
