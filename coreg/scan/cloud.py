"""Reduce a scan to a cloud: even samples with outward normals, which is what fitting uses."""

from dataclasses import dataclass, field, replace

import igl
import numpy as np

from coreg.errors import InputError
from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.geometry.sampling import point_areas, spatial_order, stratified_choice, thin_points
from coreg.io.scans import Scan
from coreg.io.sniffing import MIN_POINTS
from coreg.linalg.backend import Array, HostArray, area_vectors, dot3, to_host
from coreg.linalg.kernels import with_normals
from coreg.scan.clutter import Debris, Slab, find_clutter
from coreg.scan.normals import estimate_normals, orient_outward, smooth_normals
from coreg.scan.terraces import without_terraces

_MAX_COORDINATE = 1e30  # some scanners write the largest float where they saw nothing
_CANDIDATES_PER_SAMPLE = 16  # points of a point cloud that are examined, which bounds the work
_MAX_CLUTTER_ROUNDS = 16  # each removes one plane, or the loose pieces
_MIN_BODY_FRACTION = 1e-3  # of the scan's area: if less is left, the scan is rejected
_MAX_TERRACE = 0.15  # fraction of the area that may be flat on a body whose depth is quantised
_MIN_DEPTH = 1e-3  # fraction of the scan's length: a thinner scan is rejected as flat
_STRAY_RATIO = 8  # a point with this many times the typical area around it is an outlier
_TYPICAL_AREA_QUANTILE = 0.75  # of the areas around the points
_ONE_SIDED_THRESHOLD = 0.4  # the length of the mean normal; half of a sphere has 0.5
_LIMB_SEPARATION = 4  # times the scan's size: further than any two of its points are apart


@dataclass(frozen=True, eq=False)
class Cloud:
    points: HostArray
    """(n, 3), in spatial order."""
    normals: HostArray
    """(n, 3), outward, of unit length."""
    area: float
    """The area of the scanned surface."""
    limbs: HostArray | None = None
    """(n,): each point's limb, numbered as in `Skeleton.limbs`, if known."""
    _searches: dict[float, Neighbours] = field(default_factory=dict, init=False, repr=False)
    _subsets: dict[int, "Cloud"] = field(default_factory=dict, init=False, repr=False)

    @property
    def spacing(self) -> float:
        return (self.area / len(self.points)) ** 0.5

    @property
    def one_sided(self) -> bool:
        """Whether it is a view from one side. The normals of a closed surface cancel."""
        return bool(np.linalg.norm(self.normals.mean(axis=0)) > _ONE_SIDED_THRESHOLD)

    def moved(self, by: Similarity) -> "Cloud":
        normals, area = self.normals @ by.rotation.T, self.area * by.scale**2
        return Cloud(by(self.points), normals, area, self.limbs)

    def only(self, kept: HostArray) -> "Cloud":
        """Return the points selected by the mask `kept` (n,), at the same density."""
        if kept.all() and self.limbs is None:
            return self
        points, normals = (each.compress(kept, axis=0) for each in (self.points, self.normals))
        return Cloud(points, normals, self.area * float(kept.mean()))

    def with_points(self, points: HostArray, normals: HostArray) -> "Cloud":
        """Return the cloud with further points (m, 3), assumed to have the same density."""
        merged, area = np.vstack([self.points, points]), self.area + len(points) * self.spacing**2
        order = spatial_order((merged - merged.mean(axis=0)) @ principal_axes(merged).T)
        return Cloud(merged[order], np.vstack([self.normals, normals])[order], area)

    def thinned(self, count: int) -> "Cloud":
        step = round(len(self.points) / count)
        if step > 1 and step not in self._subsets:
            limbs = None if self.limbs is None else self.limbs[::step]
            subset = self.points[::step].copy(), self.normals[::step].copy()
            self._subsets[step] = Cloud(*subset, self.area, limbs)
        return self._subsets.get(step, self)

    def with_limbs(self, features: Array, limbs: HostArray | None) -> Array:
        """Append a column that keeps a search from matching points of different limbs."""
        if limbs is None:
            return features
        return np.column_stack([to_host(features), _LIMB_SEPARATION * self.area**0.5 * limbs])

    def search(self, normal_length: float) -> Neighbours:
        """Return a search over (position, `normal_length` * normal), and the limbs if known."""
        if normal_length not in self._searches:
            features = with_normals(self.points, self.normals, normal_length)
            self._searches[normal_length] = Neighbours(self.with_limbs(features, self.limbs))
        return self._searches[normal_length]


def sample_scan(scan: Scan, count: int, rng: np.random.Generator) -> Cloud:
    """Return up to `count` samples, in the scan's own frame and unit."""
    return _oriented(_sample_cloud(_cleaned(scan), count, rng))


@dataclass(frozen=True)
class ClearedScan:
    """A scan from which clutter has been removed."""

    scan: Scan
    cloud: Cloud
    """Samples of the remaining scan."""
    whole_area: float
    seed: int
    smoothed: bool = False
    """Whether its depth was quantised and has been smoothed, so that it lacks fine detail."""

    @property
    def removed(self) -> float:
        """The fraction of the area that was removed."""
        return max(1 - self.cloud.area / self.whole_area, 0.0)

    def without(self, clutter: Slab | Debris, count: int) -> "ClearedScan":
        """Remove the clutter and sample again. The new normals may have either sign."""
        scan = self.scan
        if len(scan.faces):
            centres = sum(scan.vertices[corner] for corner in scan.faces.T) / 3
            scan = Scan(scan.vertices, scan.faces[~clutter.contains(np.asarray(centres))])
        else:
            scan = Scan(scan.vertices[~clutter.contains(scan.vertices)])
        return replace(
            self, scan=scan, cloud=_sample_cloud(scan, count, np.random.default_rng(self.seed))
        )

    def decluttered(self, count: int, min_plane: float) -> "ClearedScan":
        """Remove loose pieces, and planes with over `min_plane` of the remaining area."""
        left = self
        for _ in range(_MAX_CLUTTER_ROUNDS):
            cloud = left.cloud
            if (clutter := find_clutter(cloud.points, cloud.area, min_plane)) is None:
                break
            if clutter.contains(cloud.points).all() or 1 - left.removed < _MIN_BODY_FRACTION:
                raise InputError("not a body: it is made of flat surfaces")
            left = left.without(clutter, count)
        return replace(left, cloud=_oriented(left.cloud))


def sample_body(scan: Scan, count: int, seed: int, min_plane: float) -> ClearedScan:
    """Sample a scan after removing planes and loose pieces, and smoothing quantised depth."""
    scan = _cleaned(scan)
    cloud = _sample_cloud(scan, count, np.random.default_rng(seed))
    smooth = without_terraces(cloud.points, cloud.area**0.5)
    if smooth is not None:
        # A terraced mesh lacks faces on steep skin, so its vertices cover the body better.
        points = Scan(scan.vertices[np.unique(scan.faces)])
        dense = len(points.vertices) >= len(smooth)
        if dense and (bare := sample_body(points, count, seed, min_plane)).smoothed:
            return bare
        scan, min_plane = Scan(smooth), max(min_plane, _MAX_TERRACE)
        cloud = _sample_cloud(scan, count, np.random.default_rng(seed))
    return ClearedScan(scan, cloud, cloud.area, seed, smooth is not None).decluttered(
        count, min_plane
    )


def _cleaned(scan: Scan) -> Scan:
    """Leave out NaN points and their faces, and weld a mesh of loose triangles."""
    finite, faces = np.abs(scan.vertices) @ np.ones(3) < _MAX_COORDINATE, scan.faces
    if not finite.all():
        faces = faces[finite[faces].all(axis=1)]
    if not len(faces):
        return Scan(scan.vertices[finite])
    vertices = scan.vertices if finite.all() else np.where(finite[:, None], scan.vertices, 0)
    if len(vertices) > len(faces):  # as in STL, where they would have flat normals
        vertices, _, _, faces = igl.remove_duplicate_vertices(vertices, faces, 0.0)
    return Scan(vertices, faces)


def _sample_cloud(scan: Scan, count: int, rng: np.random.Generator) -> Cloud:
    """Return up to `count` samples, whose normals may still have either sign."""
    if len(scan.faces):
        points, normals, area = _sample_mesh(scan.vertices, scan.faces, count, rng)
    else:
        points, normals, area = _sample_points(scan.vertices, count, rng)
    aligned = (points - points.mean(axis=0)) @ principal_axes(points).T
    if not np.ptp(aligned[:, 2]) > _MIN_DEPTH * np.ptp(aligned[:, 0]):
        raise InputError("not a body: it is flat")
    # Sorting on the cloud's own axes gives a moved scan the same order, and so the same subsets.
    order = spatial_order(aligned)
    return Cloud(points.take(order, axis=0), normals.take(order, axis=0), area)


def _oriented(cloud: Cloud) -> Cloud:
    return replace(cloud, normals=orient_outward(cloud.points, cloud.normals, cloud.spacing))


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
    vectors = area_vectors(vertices, faces)
    areas = np.sqrt(dot3(vectors, vectors))
    if not 0 < areas.sum() < np.inf:
        raise InputError("not a body: its faces have no area")
    # Sorting each face's corners makes the samples independent of its winding.
    chosen = stratified_choice(areas, count)
    corners = np.sort(faces.take(chosen, axis=0))
    samples = Anchors(corners, rng.dirichlet(np.ones(3), count), len(vertices))
    normals = smooth_normals(faces, vectors, samples, vectors.take(chosen, axis=0))
    return samples.on(vertices), normals, float(areas.sum())


def _sample_points(
    points: HostArray, count: int, rng: np.random.Generator
) -> tuple[HostArray, HostArray, float]:
    candidates = _CANDIDATES_PER_SAMPLE * count
    if len(points) > candidates:
        points = points[np.sort(rng.choice(len(points), candidates, replace=False))]
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    if len(points) < MIN_POINTS:
        raise InputError(f"not a body: {len(points)} distinct points, under {MIN_POINTS}")
    points = points[thin_points(points, count, rng)]
    areas = point_areas(points)
    kept = areas < _STRAY_RATIO * np.quantile(areas, _TYPICAL_AREA_QUANTILE)
    return points[kept], estimate_normals(points[kept]), float(areas[kept].sum())
