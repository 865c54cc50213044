"""A scan as fitting sees it: even samples with outward normals."""

from dataclasses import dataclass, field, replace

import igl
import numpy as np

from coreg.errors import InputError
from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.geometry.sampling import point_areas, spatial_order, stratified_choice, thin_points
from coreg.io.scans import Scan
from coreg.io.sniffing import FEWEST_POINTS
from coreg.linalg.backend import Array, HostArray, area_vectors, dot3, to_host
from coreg.linalg.kernels import with_normals
from coreg.scan.clutter import Debris, Flat, find_clutter
from coreg.scan.normals import estimate_normals, orient_outward, smooth_normals
from coreg.scan.terraces import without_terraces

_LARGEST_COORDINATE = 1e30  # some scanners write the largest float where they saw nothing
_CANDIDATES_PER_SAMPLE = 16  # points of a bare cloud that are looked at, which bounds the work
_MOST_CLUTTER_ROUNDS = 16  # each removes one plane, or the loose pieces
_LEAST_BODY_SHARE = 1e-3  # of the scan's area: with less left, all of it was clutter
_WIDEST_TERRACE = 0.15  # of the area: so much of a trunk may stay flat where depth came in steps
_LEAST_DEPTH = 1e-3  # of the scan's length: a thinner one is flat
_STRAY_RATIO = 8  # a bare point with this many times the usual area around it is debris
_USUAL_AREA_QUANTILE = 0.75  # of the areas around the points
_ONE_SIDED_FROM = 0.4  # the length of the mean normal; half of a sphere has 0.5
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
    """(n,): where they are known, each point's number among `Skeleton.limbs`."""
    _searches: dict[float, Neighbours] = field(default_factory=dict, init=False, repr=False)
    _subsets: dict[int, "Cloud"] = field(default_factory=dict, init=False, repr=False)

    @property
    def spacing(self) -> float:
        return (self.area / len(self.points)) ** 0.5

    @property
    def one_sided(self) -> bool:
        """Whether it is a view from one side. The normals of a closed surface cancel."""
        return bool(np.linalg.norm(self.normals.mean(axis=0)) > _ONE_SIDED_FROM)

    def moved(self, by: Similarity) -> "Cloud":
        normals, area = self.normals @ by.rotation.T, self.area * by.scale**2
        return Cloud(by(self.points), normals, area, self.limbs)

    def only(self, kept: HostArray) -> "Cloud":
        """Return the points marked in `kept` (n,), at the same density."""
        if kept.all() and self.limbs is None:
            return self
        points, normals = (each.compress(kept, axis=0) for each in (self.points, self.normals))
        return Cloud(points, normals, self.area * float(kept.mean()))

    def with_points(self, points: HostArray, normals: HostArray) -> "Cloud":
        """Return the cloud with more points (m, 3), which have its density."""
        every, area = np.vstack([self.points, points]), self.area + len(points) * self.spacing**2
        order = spatial_order((every - every.mean(axis=0)) @ principal_axes(every).T)
        return Cloud(every[order], np.vstack([self.normals, normals])[order], area)

    def thinned(self, count: int) -> "Cloud":
        step = round(len(self.points) / count)
        if step > 1 and step not in self._subsets:
            limbs = None if self.limbs is None else self.limbs[::step]
            own = self.points[::step].copy(), self.normals[::step].copy()
            self._subsets[step] = Cloud(*own, self.area, limbs)
        return self._subsets.get(step, self)

    def with_limbs(self, features: Array, limbs: HostArray | None) -> Array:
        """Add a column that puts other limbs out of a search's reach."""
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
    return _outward(_samples(_finite(scan), count, rng))


@dataclass(frozen=True)
class Cleared:
    """A scan from which clutter has been cut away."""

    scan: Scan
    cloud: Cloud
    """Its samples."""
    whole_area: float
    seed: int
    smoothed: bool = False
    """Its depth came in steps, so it has no fine relief."""

    @property
    def lost(self) -> float:
        """The share of the area that was cut away."""
        return max(1 - self.cloud.area / self.whole_area, 0.0)

    def without(self, clutter: Flat | Debris, count: int) -> "Cleared":
        """Its normals may have either sign."""
        scan = self.scan
        if len(scan.faces):
            centres = sum(scan.vertices[corner] for corner in scan.faces.T) / 3
            scan = Scan(scan.vertices, scan.faces[~clutter.holds(np.asarray(centres))])
        else:
            scan = Scan(scan.vertices[~clutter.holds(scan.vertices)])
        return replace(
            self, scan=scan, cloud=_samples(scan, count, np.random.default_rng(self.seed))
        )

    def tidied(self, count: int, least_flat: float) -> "Cleared":
        """Cut away loose pieces, and planes with over `least_flat` of the area that is left."""
        left = self
        for _ in range(_MOST_CLUTTER_ROUNDS):
            cloud = left.cloud
            if (clutter := find_clutter(cloud.points, cloud.area, least_flat)) is None:
                break
            if clutter.holds(cloud.points).all() or 1 - left.lost < _LEAST_BODY_SHARE:
                raise InputError("not a body: it is made of flat surfaces")
            left = left.without(clutter, count)
        return replace(left, cloud=_outward(left.cloud))


def sample_body(scan: Scan, count: int, seed: int, least_flat: float) -> Cleared:
    """Sample a scan without planes, loose pieces and steps in its depth."""
    scan = _finite(scan)
    cloud = _samples(scan, count, np.random.default_rng(seed))
    smooth = without_terraces(cloud.points, cloud.area**0.5)
    if smooth is not None:
        # Few faces are left on steep skin, so a mesh's vertices show more of it than its area does.
        points = Scan(scan.vertices[np.unique(scan.faces)])
        dense = len(points.vertices) >= len(smooth)
        if dense and (bare := sample_body(points, count, seed, least_flat)).smoothed:
            return bare
        scan, least_flat = Scan(smooth), max(least_flat, _WIDEST_TERRACE)
        cloud = _samples(scan, count, np.random.default_rng(seed))
    return Cleared(scan, cloud, cloud.area, seed, smooth is not None).tidied(count, least_flat)


def _finite(scan: Scan) -> Scan:
    """Leave out NaN points and their faces, and weld a mesh of loose triangles."""
    finite, faces = np.abs(scan.vertices) @ np.ones(3) < _LARGEST_COORDINATE, scan.faces
    if not finite.all():
        faces = faces[finite[faces].all(axis=1)]
    if not len(faces):
        return Scan(scan.vertices[finite])
    vertices = scan.vertices if finite.all() else np.where(finite[:, None], scan.vertices, 0)
    if len(vertices) > len(faces):  # as in STL, where they would have flat normals
        vertices, _, _, faces = igl.remove_duplicate_vertices(vertices, faces, 0.0)
    return Scan(vertices, faces)


def _samples(scan: Scan, count: int, rng: np.random.Generator) -> Cloud:
    """The normals may still have either sign."""
    if len(scan.faces):
        points, normals, area = _sample_mesh(scan.vertices, scan.faces, count, rng)
    else:
        points, normals, area = _sample_points(scan.vertices, count, rng)
    aligned = (points - points.mean(axis=0)) @ principal_axes(points).T
    if not np.ptp(aligned[:, 2]) > _LEAST_DEPTH * np.ptp(aligned[:, 0]):
        raise InputError("not a body: it is flat")
    # Sorting on the cloud's own axes gives a moved scan the same order, and so the same subsets.
    order = spatial_order(aligned)
    return Cloud(points.take(order, axis=0), normals.take(order, axis=0), area)


def _outward(cloud: Cloud) -> Cloud:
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
    # With their corners in order, faces give the same samples however they are wound.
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
    if len(points) < FEWEST_POINTS:
        raise InputError(f"not a body: {len(points)} distinct points, under {FEWEST_POINTS}")
    points = points[thin_points(points, count, rng)]
    areas = point_areas(points)
    kept = areas < _STRAY_RATIO * np.quantile(areas, _USUAL_AREA_QUANTILE)
    return points[kept], estimate_normals(points[kept]), float(areas[kept].sum())
