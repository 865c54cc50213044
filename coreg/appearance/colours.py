"""The colours of a scan's bare skin, at the resolution of the template's samples."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coreg.body.template import Template
from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.geometry.sampling import stratified_choice
from coreg.io.scans import Scan
from coreg.linalg.backend import HostArray, area_vectors, dot3, scatter_add

_DRAWS = 4  # scan points drawn per template sample; averaging them prevents aliasing
_MAX_DRAWS = 16  # the same, where the body's bounding box holds other surfaces too
# These two are in units of the samples' spacing.
_MAX_DISTANCE = 1.3  # a colour further than this from every sample is not the body's
_INTERPOLATION_WIDTH = 0.55  # standard deviation of the Gaussian weights
_NEIGHBOURS = 4  # points that a colour is interpolated from
_FULL_WEIGHT = 0.3  # the sum of their weights at which a colour's confidence reaches 1
_MIN_COSINE = 0.3  # between normals; below it, the point is on another limb that is in contact


@dataclass(frozen=True, eq=False)
class Colours:
    """Coloured points with normals, in the model's frame."""

    points: HostArray
    """(n, 3)"""
    normals: HostArray
    """(n, 3)"""
    values: HostArray
    """(n, 3): sRGB, from 0 to 255."""

    def moved(self, by: Similarity) -> "Colours":
        return Colours(by(self.points), self.normals @ by.rotation.T, self.values)

    def arrays(self) -> dict[str, HostArray]:
        kinds = {"points": np.float32, "normals": np.float16, "values": np.float16}
        return {f"colour_{name}": getattr(self, name).astype(kind) for name, kind in kinds.items()}

    @classmethod
    def stored(cls, arrays: dict[str, HostArray]) -> "Colours | None":
        names = "colour_points", "colour_normals", "colour_values"
        return cls(*(arrays[name].astype(float) for name in names)) if names[0] in arrays else None

    @cached_property
    def _search(self) -> Neighbours:
        return Neighbours(self.points)

    def at(
        self, points: HostArray, normals: HostArray, spacing: float
    ) -> tuple[HostArray, HostArray]:
        """Return the colours (m, 3) at oriented points, and their confidences (m,) in [0, 1]."""
        near = self._search.nearest(points, _NEIGHBOURS)
        gaps = self.points[near] - points[:, None]
        weights = np.exp(-0.5 * dot3(gaps, gaps) / (_INTERPOLATION_WIDTH * spacing) ** 2)
        weights *= dot3(self.normals[near], normals[:, None]) > _MIN_COSINE
        total = weights.sum(axis=1)
        values = np.einsum("mk,mkc->mc", weights, self.values[near]) / (total[:, None] + 1e-12)
        return values, np.minimum(total / _FULL_WEIGHT, 1)


def sample_spacing(template: Template) -> float:
    return template.surface.size / len(template.samples) ** 0.5


def skin_colours(
    scan: Scan, to_model: Similarity, template: Template, vertices: HostArray, bare: HostArray
) -> Colours | None:
    """Return the mean colour around each sample of a registration (V, 3), where it is `bare` (V,).

    Returns None if the scan has no colours there, or is of one uniform colour.
    """
    if not scan.coloured:
        return None
    samples, radius = template.samples.on(vertices), _MAX_DISTANCE * sample_spacing(template)
    box = samples.min(axis=0) - radius, samples.max(axis=0) + radius
    points, values = _sample_colours(scan, to_model, box, template)
    if not len(points):
        return None
    nearest = Neighbours(samples).nearest(points)
    kept = np.linalg.norm(points - samples[nearest], axis=1) < radius
    kept &= template.samples.on(bare.astype(float))[nearest] > 0.5
    rows = np.column_stack([points, values, np.ones(len(points))])
    sums = scatter_add(nearest[kept], rows[kept], len(samples))
    seen = sums[:, 6] > 0
    means = sums[seen, :6] / sums[seen, 6:]
    if len(means) < _NEIGHBOURS or np.ptp(means[:, 3:], axis=0).max() < 1:
        return None
    normals = template.samples.normals(vertices, template.faces)
    return Colours(means[:, :3], normals[seen], means[:, 3:])


def _sample_colours(
    scan: Scan, to_model: Similarity, box: tuple[HostArray, HostArray], template: Template
) -> tuple[HostArray, HostArray]:
    """Return random points of the scan in or next to the `box`, and their colours."""
    count, rng = len(template.samples), np.random.default_rng(0)
    with np.errstate(all="ignore"):  # a scanner may write anything where it saw nothing
        vertices = to_model(scan.vertices)
        inside = np.asarray(((vertices > box[0]) & (vertices < box[1])).all(axis=1))
        areas = np.linalg.norm(area_vectors(vertices, scan.faces), axis=1)
    if not len(scan.faces) and scan.colours is not None:
        if scan.uncoloured is not None:
            inside &= ~scan.uncoloured
        rows = rng.permutation(np.flatnonzero(inside))[: _MAX_DRAWS * count]
        return vertices[rows], scan.colours[rows]
    faces = np.flatnonzero(inside[scan.faces].any(axis=1) & (areas < template.surface.area))
    draws = int(count * min(_DRAWS * areas[faces].sum() / template.surface.area, _MAX_DRAWS))
    if not draws:
        return np.zeros((0, 3)), np.zeros((0, 3))
    faces = faces[stratified_choice(areas[faces], draws)]
    samples = Anchors(scan.faces[faces], rng.dirichlet(np.ones(3), draws), len(vertices))
    values = scan.colours_at(faces, samples.barycentric)
    known = np.isfinite(values).all(axis=1)
    return samples.on(vertices)[known], values[known]
