"""Reduce a scan to a cloud: even samples with outward normals, which is what fitting uses."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import igl
import numpy as np

from coreg.errors import InputError
from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.geometry.sampling import point_areas, spatial_order, stratified_choice, thin_points
from coreg.io.scans import Scan
from coreg.io.sniffing import MIN_POINTS
from coreg.linalg.backend import HostArray, area_vectors, dot3
from coreg.linalg.kernels import with_normals
from coreg.scan.clutter import find_clutter
from coreg.scan.normals import estimate_normals, orient_outward, smooth_normals
from coreg.scan.outer_surface import exposed_on_mesh, has_inner_parts, outer_layer
from coreg.scan.terraces import without_terraces

_MAX_COORDINATE = 1e30  # some scanners write the largest float where they saw nothing
_CANDIDATES_PER_SAMPLE = 16  # points of a point cloud that are examined, which bounds the work
_LAYER_OVERSAMPLING = 3  # samples drawn for each one kept, where many are hidden
_MAX_CLUTTER_ROUNDS = 16  # each removes one plane, or the loose pieces
_MAX_TERRACE = 0.15  # fraction of the area that may be flat on a body whose depth is quantised
_MIN_DEPTH = 1e-3  # fraction of the scan's length: a thinner scan is rejected as flat
_STRAY_RATIO = 8  # a point with this many times the typical area around it is an outlier
_TYPICAL_AREA_QUANTILE = 0.75  # of the areas around the points
_ONE_SIDED_THRESHOLD = 0.4  # the length of the mean normal; half of a sphere has 0.5


@dataclass(frozen=True, eq=False)
class Cloud:
    points: HostArray
    """(n, 3), in spatial order."""
    normals: HostArray
    """(n, 3), outward, of unit length."""
    area: float
    """The area of the scanned surface."""
    clutter: HostArray | float = 0.0
    """(n,), or one for all: the prior probability that a point is no part of the person."""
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
        return Cloud(by(self.points), normals, area, self.clutter)

    def only(self, kept: HostArray) -> "Cloud":
        """Return the points selected by the mask `kept` (n,), at the same density."""
        return self if kept.all() else self._at(np.flatnonzero(kept), self.area * kept.mean())

    def _at(self, rows: HostArray, area: float) -> "Cloud":
        clutter = np.take(self.clutter, rows) if np.ndim(self.clutter) else self.clutter
        return Cloud(self.points.take(rows, 0), self.normals.take(rows, 0), float(area), clutter)

    def with_points(self, points: HostArray, normals: HostArray) -> "Cloud":
        """Return the cloud with further points (m, 3), assumed to have the same density."""
        merged, area = np.vstack([self.points, points]), self.area + len(points) * self.spacing**2
        order = spatial_order((merged - merged.mean(axis=0)) @ principal_axes(merged).T)
        return Cloud(merged[order], np.vstack([self.normals, normals])[order], area)

    def thinned(self, count: float) -> "Cloud":
        step = round(len(self.points) / count)
        if step > 1 and step not in self._subsets:
            self._subsets[step] = self._at(np.arange(0, len(self.points), step), self.area)
        return self._subsets.get(step, self)

    def search(self, normal_length: float) -> Neighbours:
        """Return a search over (position, `normal_length` * normal)."""
        if normal_length not in self._searches:
            features = with_normals(self.points, self.normals, normal_length)
            self._searches[normal_length] = Neighbours(features)
        return self._searches[normal_length]


def sample_scan(scan: Scan, count: int, rng: np.random.Generator) -> Cloud:
    """Return up to `count` samples, in the scan's own frame and unit."""
    return _oriented(_sample_cloud(_cleaned(scan), count, rng))


class ClearedScan(NamedTuple):
    cloud: Cloud
    removed: float
    """The fraction of the area that was left out as planes and loose pieces."""
    smoothed: bool
    """Whether its depth was quantised and has been smoothed, so that it lacks fine detail."""


def sample_body(scan: Scan, count: int, seed: int, min_plane: float) -> ClearedScan:
    """Sample a scan, but not its loose pieces, or planes with over `min_plane` of the area.

    A floor can be many times a person's size, and would take most of the samples. If much of what
    remains is hidden inside it, only the outer surface is sampled.
    """
    scan = _cleaned(scan)
    cloud = _sample_cloud(scan, count, np.random.default_rng(seed))
    if (smooth := without_terraces(cloud.points, cloud.area**0.5)) is not None:
        # A terraced mesh lacks faces on steep skin, so its vertices cover the body better.
        points = Scan(scan.vertices[np.unique(scan.faces)])
        dense = len(points.vertices) >= len(smooth)
        if dense and (bare := sample_body(points, count, seed, min_plane)).smoothed:
            return bare
        scan, min_plane = Scan(smooth), max(min_plane, _MAX_TERRACE)
        cloud = _sample_cloud(scan, count, np.random.default_rng(seed))
    whole = cloud.area
    for _ in range(_MAX_CLUTTER_ROUNDS):
        if (clutter := find_clutter(cloud.points, cloud.area, min_plane)) is None:
            break
        if clutter(cloud.points).all():
            raise InputError("not a body: it is made of flat surfaces")
        if len(scan.faces):
            centres = np.asarray(sum(scan.vertices[corner] for corner in scan.faces.T) / 3)
            scan = Scan(scan.vertices, scan.faces[~clutter(centres)])
        else:
            scan = Scan(scan.vertices[~clutter(scan.vertices)])
        cloud = _sample_cloud(scan, count, np.random.default_rng(seed))
    removed = max(1 - cloud.area / whole, 0.0)
    if has_inner_parts(cloud.points, cloud.spacing):  # only now, as walls would hide the person
        cloud = _sample_outside(scan, count, np.random.default_rng(seed))
    return ClearedScan(_oriented(cloud), removed, smooth is not None)


def _sample_outside(scan: Scan, count: int, rng: np.random.Generator) -> Cloud:
    """Like `_sample_cloud`, but only of the surface that can be seen from outside."""
    dense = _sample_cloud(scan, _LAYER_OVERSAMPLING * count, rng)
    if not len(scan.faces):
        return _sample_cloud(Scan(outer_layer(dense.points, dense.spacing)), count, rng)
    outer = dense.only(exposed_on_mesh(dense.points, scan.vertices, scan.faces))
    rows = np.unique(stratified_choice(np.ones(len(outer.points)), count))
    return Cloud(outer.points[rows], outer.normals[rows], outer.area)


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
