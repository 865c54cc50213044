"""Slide a registration along its scan until its colours agree with its subject's albedo.

Minimises  colour(d) + stretch^2 |grad (u + d)|^2 + coupling |u + d|^2 + bend^4 |L d|^2  over a
slide d along the template, where u is how far the registration has already slid from the skinned
subject. The idea is that of Bogo et al.'s FAUST; Chen et al. use no colour.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

from scipy import sparse

from coreg.alternating.albedo import ColourTerm
from coreg.alternating.settings import AppearanceSettings
from coreg.alternating.state import Registration, Shared, Solved, Subject
from coreg.body.posing import blend
from coreg.geometry.surface import Surface, along_surface
from coreg.linalg.backend import Array, SparseMatrix, inner, like, matvec, sparse_product
from coreg.linalg.cholesky import Cholesky
from coreg.linalg.pcg import conjugate_gradients
from coreg.linalg.solution import Solution

_PRECONDITIONER_WEIGHT = 0.3  # stands in for the colour term: its weight on plain skin


@lru_cache(maxsize=1)
def _operators(
    surface: Surface, settings: AppearanceSettings
) -> tuple[SparseMatrix, SparseMatrix, Cholesky]:
    """Return the priors' matrix on u + d, that matrix plus bending, and the preconditioner."""
    mass = sparse.diags_array(surface.mass)
    priors = sparse.csr_array(settings.stretch**2 * surface.laplacian + settings.coupling * mass)
    stiffness = sparse.csr_array(priors + settings.bend**4 * surface.bilaplacian)
    return priors, stiffness, Cholesky(stiffness + _PRECONDITIONER_WEIGHT * mass)


@dataclass(frozen=True)
class SlideProblem:
    """The energy above, in m^2, with the colour term linearised."""

    surface: Surface
    evidence: ColourTerm
    slid: Array
    """(V, 3): u, the slide so far."""
    settings: AppearanceSettings

    def _colour_term(self) -> tuple[Array, Array]:
        return like(self.evidence.metrics, self.slid), like(self.evidence.forces, self.slid)

    def energy(self, slide: Array) -> float:
        (metrics, forces), total = self._colour_term(), self.slid + slide
        priors, stiffness, _ = _operators(self.surface, self.settings)
        colours = inner(slide, matvec(metrics, slide) - 2 * forces) + self.evidence.constant
        bending = inner(slide, sparse_product(stiffness, slide) - sparse_product(priors, slide))
        return colours + inner(total, sparse_product(priors, total)) + bending

    def solve(self, *, tolerance: float = 0.03, max_steps: int = 20) -> Solution[Array]:
        """Return d (V, 3)."""
        metrics, forces = self._colour_term()
        priors, stiffness, factor = _operators(self.surface, self.settings)
        return conjugate_gradients(
            lambda slide: matvec(metrics, slide) + sparse_product(stiffness, slide),
            forces - sparse_product(priors, self.slid),
            preconditioner=factor.solve,
            tolerance=tolerance,
            max_steps=max_steps,
        )


def solve_appearance(
    shared: Shared,
    subject: Subject,
    scan: Registration,
    evidence: ColourTerm,
    settings: AppearanceSettings,
) -> Solved[Registration]:
    """Slide by one step. Where colour is not trusted, u counts as zero, so geometry decides."""
    if not evidence.trust.any():
        return Solved(replace(scan, held=None), 0.0, 0.0)
    moves = solve_slide(shared, subject, scan, evidence, settings)
    slid = replace(scan, vertices=scan.vertices + moves.value, held=evidence.trust)
    return Solved(slid, moves.before, moves.after, moves.stopped)


def solve_slide(
    shared: Shared,
    subject: Subject,
    scan: Registration,
    evidence: ColourTerm,
    settings: AppearanceSettings,
    **limits: int,
) -> Solved[Array]:
    """Return the moves (V, 3) of the posed mesh. `limits` are those of `SlideProblem.solve`."""
    surface = shared.template.surface
    slid = along_surface(shared.unposed_offsets(subject, scan), subject.rest, surface.faces)
    problem = SlideProblem(surface, evidence, like(evidence.trust[:, None], slid) * slid, settings)
    result = problem.solve(**limits)
    moves = matvec(blend(shared.weights, scan.transforms), result.value)
    return Solved(moves, problem.energy(0 * slid), problem.energy(result.value), result.stopped)
