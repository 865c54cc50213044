"""How far each vertex of a registration is likely to lie from its true place.

    uncertainty = slide + unscanned + unexplained + error under cover

The mesh can slide unnoticed where the posed model has the wrong shape, and where the pose strains
its skin, as that is where skinning is wrong. Skin that was not scanned is the less certain the
further it is from skin that was. Scan surface that nothing explains may be the true place of the
skin next to it. The gains were fitted to synthetic scans, by the experiment `uncertainty`.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from coreg.body.model import BodyModel, posed_mesh
from coreg.body.parameters import Parameters
from coreg.body.template import Template
from coreg.fitting.energy import NOISE
from coreg.fitting.matching import Skin, match
from coreg.fitting.search import LACKING
from coreg.geometry.near_distances import near_distances
from coreg.geometry.neighbours import Neighbours, interpolation_weights
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, SparseMatrix, area_vectors, dot3
from coreg.linalg.kernels import with_normals
from coreg.scan.cloud import Cloud

SCAN_POINTS = 10_000  # that are judged, measured and shown
# The expected error for each unit of misfit, of strain (in noises), and of distance from the scan.
_GAINS = 1.45, 1.5, 0.4
_COVER_GAIN = 2.0  # from the error across covered skin to its whole error


@dataclass(frozen=True)
class Uncertainty:
    """The terms of each vertex's expected error: all (V,), in the model's unit."""

    slide: HostArray
    unscanned: HostArray
    unexplained: HostArray
    covered: HostArray | float
    """The error across the skin that is expected for its cover."""
    noise: float

    @property
    def total(self) -> HostArray:
        return self.slide + self.unscanned + self.unexplained + _COVER_GAIN * self.covered

    @property
    def across(self) -> HostArray:
        """The part along the skin's normal. Unscanned skin is predicted to about the noise."""
        return self.covered + self.noise * np.tanh((self.unscanned + self.unexplained) / self.noise)


def read_uncertainty(
    model: BodyModel,
    state: Parameters,
    vertices: HostArray,
    cloud: Cloud,
    covered: HostArray | float = 0.0,
) -> Uncertainty:
    """`vertices` (V, 3) is the model in `state`, deformed onto the `cloud`."""
    template, few = model.template, cloud.thinned(SCAN_POINTS)
    samples, (around, to_vertices) = template.coarse_samples, _neighbourhoods(template)
    area = np.linalg.norm(area_vectors(vertices, model.faces), axis=1).sum()
    noise, normals = max(NOISE * area**0.5, cloud.spacing), samples.normals(vertices, model.faces)
    rest, posed = samples.on(model.rest_mesh(state.betas)), samples.on(posed_mesh(model, state))
    skin = Skin(samples.on(vertices), normals, rest, area)
    slide = _GAINS[0] * np.abs(dot3(skin.points - posed, normals))
    slide += _GAINS[1] * noise * _strains(around, rest, posed)
    for _ in range(32):  # spreads it over about 8 cm on an adult
        slide = around @ slide

    # Skin that lies on another part's scan is near the scan, but far from its own scanned skin.
    scanned, gaps = match(few, skin, noise, 2 * noise).scanned > LACKING, np.zeros(len(rest))
    if scanned.any():
        offsets = rest[scanned][Neighbours(rest[scanned]).nearest(rest[~scanned])] - rest[~scanned]
        gaps[~scanned] = np.sqrt(dot3(offsets, offsets)) - 2 * (area / len(rest)) ** 0.5
    unscanned = _GAINS[2] * np.maximum(to_vertices @ gaps.clip(0), _off_scan(vertices, few))

    owners = Neighbours(skin.points).nearest(few.points)
    strays = (np.abs(dot3(few.points - skin.points[owners], normals[owners])) - noise) / noise
    missed = np.bincount(owners, strays.clip(0, 4), len(rest)) * few.spacing**2 * len(rest) / area
    unexplained = _GAINS[2] * noise * (around @ missed)
    return Uncertainty(to_vertices @ slide, unscanned, to_vertices @ unexplained, covered, noise)


def _off_scan(points: HostArray, cloud: Cloud) -> HostArray:
    """Return the distances (n,) of `points` from the scan, whose samples count as small discs."""
    nearest = Neighbours(cloud.points).nearest(points)
    offsets = points - cloud.points.take(nearest, axis=0)
    heights = dot3(offsets, cloud.normals.take(nearest, axis=0))
    beside = np.sqrt(np.abs(dot3(offsets, offsets) - heights**2)) - cloud.spacing
    return np.hypot(heights, beside.clip(0))


def _strains(around: SparseMatrix, rest: HostArray, posed: HostArray) -> HostArray:
    """Return (n,): the mean relative change of the distances around each sample."""
    rows = around.indices.reshape(len(rest), -1)
    gaps = (x.T.take(rows, axis=1) - x.T[:, :, None] for x in (rest, posed))
    squares = [np.einsum("ank,ank->nk", each, each) + 1e-12 for each in gaps]
    return np.abs(np.log(squares[1] / squares[0])).mean(axis=1) / 2


@lru_cache(maxsize=2)
def _neighbourhoods(template: Template) -> tuple[SparseMatrix, SparseMatrix]:
    """Return the weights of a mean around each coarse sample (n, n), and each vertex (V, n)."""
    samples, length = template.coarse_samples, 2 * NOISE * template.surface.size
    places = with_normals(
        template.vertices, vertex_normals(template.vertices, template.faces), length
    )
    return interpolation_weights(samples.on(places), samples.on(places), 12), interpolation_weights(
        places, samples.on(places), 5
    )


def scan_distances(
    template: Template, vertices: HostArray, cloud: Cloud
) -> tuple[HostArray, HostArray]:
    """Return scan-to-mesh distances (points,), and their local mean at each vertex (V,).

    A vertex that the scan does not show has its own distance from the scan.
    """
    few = cloud.thinned(SCAN_POINTS)
    nearest, owners = Neighbours(few.points).nearest_both_ways(vertices)
    distances = near_distances(few.points, owners, vertices, template.faces)
    gaps = np.linalg.norm(few.points[nearest] - vertices, axis=1) - 2 * few.spacing
    sums, counts = (np.bincount(owners, each, len(vertices)) for each in (distances, None))
    return distances, np.maximum((sums + distances[nearest]) / (counts + 1), gaps)
