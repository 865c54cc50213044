"""The registration: a free mesh T between a scan and the posed model (Chen et al., Eq. 24-27).

Minimises  match + landmarks + hold + coupling |T - model|^2 + stretch^2 |grad T - edges|^2
+ bend^4 |L (T - model)|^2 + the `cavity_ties` of T - model.  Distances along normals couple the
three coordinates, so it is solved by conjugate gradients. The preconditioner is the same energy
with point-to-point matches everywhere: it separates, and one factorisation serves every scan.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from coreg.body.template import Template
from coreg.fitting.cavities import cavity_ties
from coreg.fitting.matching import REACH, Matches, Skin, match, robust_weights
from coreg.fitting.settings import SurfaceSettings
from coreg.geometry.anchors import Anchors, Metric
from coreg.linalg.backend import (
    Array,
    HostArray,
    SparseMatrix,
    dot3,
    inner,
    like,
    namespace,
    sparse_product,
    to_host,
)
from coreg.linalg.cholesky import Cholesky
from coreg.linalg.pcg import conjugate_gradients
from coreg.linalg.solution import Solution
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers, with_pins

# Fractions of the template's size.
_NORMAL_LENGTH = 0.005  # in matching, 60 degrees between normals count as this distance
_LANDMARK_RADIUS = 0.04  # 5 cm on a person: a landmark with a larger residual counts little
# The preconditioner's weight for matches. The energy hardly resists sliding along the surface, and
# with a weight near that of the normal direction the sliding would not converge.
_PRECONDITIONER_WEIGHT = 0.002
_TIE_WEIGHT = 1.0  # of the jumps in the offset across the lips and eyelids, so that they stay shut
_STIFFENING = (4.0, 2.0, 1.0)  # multiplies the lengths in the settings, from first round to last
_EARLY_THINNING = 2  # the least thinning factor before the last round, which uses all matches


@dataclass(frozen=True)
class Guide:
    """The model's prediction of a registration, which regularises the free mesh."""

    vertices: Array
    """(V, 3): the skinned mesh."""
    edges: Array | None = None
    """(F, 3, 3): each face's map from the template, which sends its normal to zero.

    By default they are those of `vertices`.
    """


@dataclass(frozen=True)
class Hold:
    """Vertex positions (V, 3) from aligning colours, and the confidence (V,) in each, up to 1."""

    vertices: HostArray
    confidence: HostArray


def _operators(
    template: Template, settings: SurfaceSettings
) -> tuple[SparseMatrix, SparseMatrix, Cholesky]:
    """Return the coupling and bending matrix, that plus stretching, and the preconditioner."""
    return _factored(template, settings.coupling, settings.stretch, settings.bend, settings.slide)


@lru_cache(maxsize=len(_STIFFENING) + 1)
def _factored(
    template: Template, coupling: float, stretch: float, bend: float, slide: float
) -> tuple[SparseMatrix, SparseMatrix, Cholesky]:
    surface = template.surface
    mass = sparse.diags_array(surface.mass)
    offsets = coupling * mass + bend**4 * surface.bilaplacian + _TIE_WEIGHT * cavity_ties(template)
    offsets = sparse.csr_array(offsets)
    stiffness = sparse.csr_array(offsets + stretch**2 * surface.laplacian)
    matched = stiffness + sparse.diags_array(_isotropic_weights(template, slide))
    return offsets, stiffness, Cholesky(matched, rough=True, cached=True)


def _isotropic_weights(template: Template, slide: float) -> HostArray:
    """Return (V,): what the preconditioner has in place of the matches."""
    return (_PRECONDITIONER_WEIGHT + slide) * template.surface.mass


@dataclass(frozen=True)
class SurfaceProblem:
    """The energy, in m^2, for fixed matches."""

    template: Template
    guide: Guide
    samples: Anchors
    matches: Matches
    pins: Anchors
    pin_positions: Array
    pin_weights: Array
    settings: SurfaceSettings

    @classmethod
    def matched(
        cls,
        template: Template,
        guide: Guide,
        cloud: Cloud,
        landmarks: Markers,
        vertices: Array,
        settings: SurfaceSettings,
        places: Anchors | None = None,
    ) -> "SurfaceProblem":
        """Match the mesh `vertices` (V, 3) to the scan. `places` override its landmarks."""
        samples, size = template.samples.every(settings.thinning), template.surface.size
        cloud = cloud.thinned(2 * len(samples))
        normals = samples.normals(vertices, template.faces)
        skin = Skin(samples.on(vertices), normals, samples.on(template.vertices), cloud.area)
        matches = match(cloud, skin, settings.reach * size / REACH, _NORMAL_LENGTH * size).matches
        known, marks = with_pins(
            template.landmark_names, places or template.landmarks, landmarks.names
        )
        marks = marks[np.array([known.index(name) for name in landmarks.names], int)]
        residuals = marks.on(to_host(vertices)) - landmarks.positions
        weights = robust_weights(dot3(residuals, residuals), _LANDMARK_RADIUS * size)
        weights *= settings.landmarks / max(len(landmarks), 1)
        positions, weights = like(landmarks.positions, vertices), like(weights, vertices)
        return cls(template, guide, samples, matches, marks, positions, weights, settings)

    def holding(self, hold: Hold | None) -> "SurfaceProblem":
        """Return the problem with a term that ties the mesh to the positions in `hold`."""
        if hold is None:
            return self
        pins, old = self.template.coarse_samples, self.pin_positions
        weights = self.settings.hold / len(pins) * pins.on(hold.confidence)
        return replace(
            self,
            pins=self.pins + pins,
            pin_positions=namespace(old).concat([old, like(pins.on(hold.vertices), old)]),
            pin_weights=namespace(old).concat([self.pin_weights, like(weights, old)]),
        )

    @property
    def _metric(self) -> Metric:
        weights, slide = self.matches.weights, self.settings.slide
        return Metric(self.matches.normals, (1 - slide) * weights, slide * weights)

    def energy(self, vertices: Array) -> float:
        surface = self.template.surface
        residuals = self.samples.on(vertices) - self.matches.targets
        point_residuals = self.pins.on(vertices) - self.pin_positions
        offsets = vertices - self.guide.vertices
        edges = self.guide.edges
        strain = (
            surface.jacobians(offsets) if edges is None else surface.jacobians(vertices) - edges
        )
        return (
            inner(residuals, self._metric.times(residuals))
            + inner(point_residuals, self.pin_weights[:, None] * point_residuals)
            + inner(offsets, sparse_product(_operators(self.template, self.settings)[0], offsets))
            + self.settings.stretch**2 * surface.face_energy(strain)
        )

    def solve(self, start: Array, *, tolerance: float = 0.03) -> Solution[Array]:
        """Return vertices (V, 3) of lower energy than `start`, in at most `settings.steps`."""
        surface, samples, marks = self.template.surface, self.samples, self.pins
        _, stiffness, preconditioner = _operators(self.template, self.settings)
        stretch, mark_weights = self.settings.stretch**2, self.pin_weights[:, None]
        metric = self._metric

        isotropic = like(_isotropic_weights(self.template, self.settings.slide)[:, None], start)

        def excess(step: Array) -> Array:
            pulls = samples.apply_metric(step, metric) - isotropic * step
            return pulls + marks.spread(mark_weights * marks.on(step)) if len(marks) else pulls

        residual = samples.spread(metric.times(self.matches.targets - samples.on(start)))
        residual = residual + sparse_product(stiffness, self.guide.vertices - start)
        if len(marks):
            residual = residual + marks.spread(
                mark_weights * (self.pin_positions - marks.on(start))
            )
        if self.guide.edges is not None:
            strain = self.guide.edges - surface.jacobians(self.guide.vertices)
            residual = residual + stretch * surface.jacobians_adjoint(strain)
        found = conjugate_gradients(
            excess,
            residual,
            preconditioner=preconditioner.solve,
            tolerance=tolerance,
            max_steps=self.settings.steps,
            split=True,
        )
        return replace(found, value=start + found.value)


def refine(
    template: Template,
    posed: Array,
    cloud: Cloud,
    landmarks: Markers,
    settings: SurfaceSettings,
    rounds: int,
    hold: Hold | None = None,
) -> Array:
    """Deform the `posed` model (V, 3) onto the scan, stiffly at first."""
    guide = Guide(posed)
    vertices = posed if hold is None else like(hold.vertices, posed)
    for done in range(rounds):
        factor = _STIFFENING[-1 - (rounds - 1 - done) * len(_STIFFENING) // rounds]
        speedup = max(factor, 1 if done == rounds - 1 else _EARLY_THINNING)
        stage = replace(
            settings,
            stretch=factor * settings.stretch,
            bend=factor * settings.bend,
            reach=factor * settings.reach,
            thinning=round(speedup * settings.thinning),
            steps=math.ceil(settings.steps / speedup**0.5),
        )
        problem = SurfaceProblem.matched(template, guide, cloud, landmarks, vertices, stage)
        vertices = problem.holding(hold).solve(vertices).value
    return vertices
