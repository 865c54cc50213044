"""Skinning weights, and the segmentation that follows from them (Chen et al., Eq. 9-10).

Minimises  fit(w) + creases^4 fit(L w) + smoothness^4 |L (w - w0)|^2 / area
+ prior^2 |w - w0|^2 / scans  over weights w that are non-negative, sum to one and are
mirror-symmetric. As they sum to one, a vertex's residual is  sum_i w_i r_i,  with r_i its residual
when moved rigidly with part i. So the fit is a quadratic form.

The same form of L w, which sums to zero, is the squared curvature that uneven weights add to the
posed skin. It smooths the weights where the scans' parts move apart, and leaves them elsewhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coreg.alternating.settings import WeightSettings
from coreg.alternating.state import Registration, Shared, Solved, Subject
from coreg.body.posing import move
from coreg.body.template import Template
from coreg.linalg.active_set import minimise_on_simplices
from coreg.linalg.backend import Array, HostArray, SparseMatrix, dot3, gather, like, to_host


def segmentation(weights: Array) -> HostArray:
    """Return each vertex's part (V,): the one with the largest weight."""
    return to_host(weights).argmax(axis=1)


class Candidates:
    """The (vertex, part) pairs that may have weight: N(I(v)), and those that have it already."""

    def __init__(self, template: Template, weights: Array) -> None:
        host = to_host(weights)
        mask = template.skeleton.neighbours[segmentation(host)] | (host > 0)
        if template.mirror is not None:
            mask |= mask[template.mirror][:, template.skeleton.mirror]
        self.mask = mask
        self.vertices, self.parts = np.nonzero(mask)
        incidence = sparse.eye_array(len(mask), format="csr")[self.vertices]
        self.first, self.second = sparse.triu(incidence @ incidence.T).nonzero()
        """The indices i <= j of every two candidates that belong to the same vertex."""


@dataclass(frozen=True)
class WeightMoments:
    count: int
    products: Array
    """The sum over scans of  r_first . r_second,  in m^2."""

    def __add__(self, other: "WeightMoments") -> "WeightMoments":
        return WeightMoments(self.count + other.count, self.products + other.products)


def weight_moments(
    shared: Shared, candidates: Candidates, subject: Subject, scan: Registration
) -> WeightMoments:
    corrected = subject.rest + shared.offsets(scan)
    motions = gather(like(scan.transforms.matrices(), corrected), candidates.parts)
    moved = move(motions, gather(corrected, candidates.vertices))
    residuals = moved - gather(scan.vertices, candidates.vertices)
    products = dot3(gather(residuals, candidates.first), gather(residuals, candidates.second))
    return WeightMoments(1, products)


def solve_weights(
    shared: Shared,
    candidates: Candidates,
    moments: WeightMoments,
    settings: WeightSettings,
    *,
    tolerance: float = 1e-4,
    max_steps: int = 100,
) -> Solved[Array]:
    """Return weights (V, K)."""
    surface, (vertices, parts) = shared.template.surface, (candidates.vertices, candidates.parts)
    mass, start = surface.mass[vertices], shared.start.weights
    values = mass[candidates.first] * to_host(moments.products) / moments.count
    upper = sparse.csr_array((values, (candidates.first, candidates.second)))
    fit = upper + sparse.triu(upper, 1).T
    if settings.creases:
        laplacian = sparse.csr_array(sparse.diags_array(1 / surface.mass) @ surface.laplacian)
        laplacian = within_columns(laplacian, candidates.mask)
        fit += settings.creases**4 * (laplacian.T.tocsr() @ fit @ laplacian)
    bending = settings.smoothness**4 * surface.area * surface.bilaplacian
    ridge = settings.prior**2 * surface.area / moments.count * sparse.diags_array(surface.mass)
    smooth_around = start if settings.relative else np.zeros_like(start)

    def energy(weights: HostArray) -> float:
        listed, rough, change = weights[vertices, parts], weights - smooth_around, weights - start
        priors = np.vdot(rough, bending @ rough) + np.vdot(change, ridge @ change)
        return float(listed @ (fit @ listed) + priors)

    hessian = fit + within_columns(sparse.csr_array(bending + ridge), candidates.mask)
    rhs = (bending @ smooth_around + ridge @ start)[vertices, parts]
    current = to_host(shared.weights)
    expand, firsts, groups = _symmetric_unknowns(shared.template, candidates)
    solution = minimise_on_simplices(
        expand.T.tocsr() @ hessian @ expand,
        expand.T @ rhs,
        groups,
        current[vertices, parts][firsts] / expand.max(axis=0).toarray(),
        tolerance=tolerance,
        max_steps=max_steps,
    )
    weights = np.zeros_like(current)
    weights[vertices, parts] = expand @ solution.value
    return Solved(like(weights, shared.weights), energy(current), energy(weights), solution.stopped)


def within_columns(matrix: SparseMatrix, mask: HostArray) -> SparseMatrix:
    """Return `matrix` (V, V) acting on each column of a (V, K) table that is zero off `mask`.

    The result acts on the table's masked entries, listed by rows.
    """
    vertices, columns = np.nonzero(mask)
    rows, numbers = matrix[vertices], np.where(mask, np.cumsum(mask).reshape(mask.shape) - 1, -1)
    entries = numbers[rows.indices, np.repeat(columns, np.diff(rows.indptr))]
    kept = np.flatnonzero(entries >= 0)
    starts = np.searchsorted(kept, rows.indptr)
    return sparse.csr_array((rows.data[kept], entries[kept], starts), (len(vertices),) * 2)


def _symmetric_unknowns(
    template: Template, candidates: Candidates
) -> tuple[SparseMatrix, HostArray, HostArray]:
    """Give each candidate and its mirror image one unknown.

    Returns the map from unknowns to weights, each unknown's first candidate, and its simplex.
    On the midline a left and a right part share a vertex, and split their unknown in half.
    """
    index = partner = np.arange(len(candidates.vertices))
    if template.mirror is not None and template.skeleton.mirror is not None:
        indices = np.cumsum(candidates.mask).reshape(candidates.mask.shape) - 1
        mirrored = template.mirror[candidates.vertices], template.skeleton.mirror[candidates.parts]
        partner = indices[mirrored]
    firsts, unknown = np.unique(np.minimum(index, partner), return_inverse=True)
    split = (partner != index) & (candidates.vertices[partner] == candidates.vertices)
    expand = sparse.csr_array((np.where(split, 0.5, 1.0), (index, unknown)))
    return expand, firsts, np.unique(candidates.vertices[firsts], return_inverse=True)[1]
