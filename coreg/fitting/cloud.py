"""A scan as fitting sees it: even samples with outward normals."""

from dataclasses import dataclass, field

import igl
import numpy as np

from coreg.errors import InputError
from coreg.geometry.normals import estimate_normals, orient_outward
from coreg.geometry.rotations import Similarity
from coreg.geometry.sampling import point_areas, spatial_order, thin_points, uniform_samples
from coreg.geometry.surface import vertex_normals
from coreg.io.scans import Scan
from coreg.linalg.backend import Array, HostArray, Neighbours, area_vectors, normalised, to_host

_FEWEST_POINTS = 500
_STRAY_RATIO = 8  # a bare point with this many times the usual area around it is debris


@dataclass(frozen=True, eq=False)
class Cloud:
    points: HostArray
    """(n, 3), in spatial order."""
    normals: HostArray
    """(n, 3), outward, of unit length."""
    area: float
    """The area of the scanned surface."""
    limbs: HostArray | None = None
    """(n,): where they are known, each point's number among `Skeleton.limbs`."""
    _searches: dict[float, Neighbours] = field(default_factory=dict, init=False, repr=False)

    @property
    def spacing(self) -> float:
        return (self.area / len(self.points)) ** 0.5

    def moved(self, by: Similarity) -> "Cloud":
        normals, area = self.normals @ by.rotation.T, self.area * by.scale**2
        return Cloud(by(self.points), normals, area, self.limbs)

    def only(self, kept: HostArray) -> "Cloud":
        """Return the points marked in `kept` (n,), at the same density."""
        return Cloud(self.points[kept], self.normals[kept], self.area * float(kept.mean()))

    def thinned(self, count: int) -> "Cloud":
        step = round(len(self.points) / count)
        if step <= 1:
            return self
        limbs = None if self.limbs is None else self.limbs[::step]
        return Cloud(self.points[::step].copy(), self.normals[::step].copy(), self.area, limbs)

    def with_limbs(self, features: Array, limbs: HostArray | None) -> Array:
        """Add a column that puts other limbs out of a search's reach."""
        if limbs is None:
            return features
        return np.column_stack([to_host(features), 4 * self.area**0.5 * limbs])

    def search(self, normal_length: float) -> Neighbours:
        """Return a search over (position, `normal_length` * normal), and the limbs if known."""
        if normal_length not in self._searches:
            features = np.hstack([self.points, normal_length * self.normals])
            self._searches[normal_length] = Neighbours(self.with_limbs(features, self.limbs))
        return self._searches[normal_length]


def sample_scan(scan: Scan, count: int, rng: np.random.Generator) -> Cloud:
    """Return up to `count` samples, in the scan's own frame and unit."""
    finite, faces = np.isfinite(scan.vertices @ np.ones(3)), scan.faces
    if not finite.all():
        faces = faces[finite[faces].all(axis=1)]
    if len(faces):
        points, normals, area = _sample_mesh(scan.vertices, faces, count, rng)
    else:
        points, normals, area = _sample_points(scan.vertices[finite], count, rng)
    aligned = (points - points.mean(axis=0)) @ principal_axes(points).T
    if not np.ptp(aligned[:, 2]) > 1e-3 * np.ptp(aligned[:, 0]):
        raise InputError("not a body: it is flat")
    # Sorting on the cloud's own axes gives a moved scan the same order, and so the same subsets.
    order = spatial_order(aligned)
    points, normals = points[order], normals[order]
    return Cloud(points, orient_outward(points, normals, (area / len(points)) ** 0.5), area)


def principal_axes(points: HostArray) -> HostArray:
    """Return a rotation (3, 3) whose rows run from the longest direction to the shortest."""
    centred = points - points.mean(axis=0)
    axes = np.linalg.eigh(centred.T @ centred)[1].T[:0:-1]
    along = axes @ centred.T
    axes = axes * np.copysign(1, (along * along * along).sum(axis=1))[:, None]
    return np.vstack([axes, np.cross(*axes)])


def _sample_mesh(
    vertices: HostArray, faces: HostArray, count: int, rng: np.random.Generator
) -> tuple[HostArray, HostArray, float]:
    vertices = np.nan_to_num(vertices)
    if len(vertices) > len(faces):  # loose triangles, as in STL, would have flat normals
        vertices, _, _, faces = igl.remove_duplicate_vertices(vertices, faces, 0.0)
    area = float(np.linalg.norm(area_vectors(vertices, faces), axis=1).sum())
    if not 0 < area < np.inf:
        raise InputError("not a body: its faces have no area")
    samples = uniform_samples(vertices, faces, count, rng)
    return samples.on(vertices), normalised(samples.on(vertex_normals(vertices, faces))), area


def _sample_points(
    points: HostArray, count: int, rng: np.random.Generator
) -> tuple[HostArray, HostArray, float]:
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    if len(points) < _FEWEST_POINTS:
        raise InputError(f"not a body: {len(points)} distinct points, under {_FEWEST_POINTS}")
    points = points[thin_points(points, count, rng)]
    areas = point_areas(points)
    kept = areas < _STRAY_RATIO * np.quantile(areas, 0.75)
    return points[kept], estimate_normals(points[kept]), float(areas[kept].sum())
