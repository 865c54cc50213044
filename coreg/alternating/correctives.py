"""Pose correctives: the smooth, symmetric offsets that skinning alone cannot explain.

Minimises  fit + smoothness^4 |L (b - b0)|^2 / area + prior |b - b0|^2 / scans  over the offsets b
(Chen et al., Eq. 12-15), where b0 are the starting model's. The fit is measured in the rest pose.
"""

import numpy as np
from scipy import sparse

from coreg.alternating.regression import (
    RegressionMoments,
    Support,
    by_joint,
    from_columns,
    to_columns,
)
from coreg.alternating.settings import CorrectiveSettings
from coreg.alternating.state import Registration, Shared, Solved, Subject
from coreg.alternating.weights import within_columns
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.linalg.backend import Array, inner, like, namespace, sparse_product, to_host
from coreg.linalg.cholesky import Cholesky
from coreg.linalg.pcg import conjugate_gradients


def corrective_support(shared: Shared) -> Support:
    """Return the pairs that the weights allow a corrective, or that already have one."""
    mask = Support.of_weights(to_host(shared.weights), shared.template.skeleton).mask
    return Support(mask | shared.sparse_correctives[0].mask)


def corrective_moments(
    shared: Shared, support: Support, scans: list[tuple[Subject, Registration]]
) -> RegressionMoments:
    targets = [shared.offsets(scan) + shared.unposed_offsets(body, scan) for body, scan in scans]
    poses = np.array([scan.pose for _, scan in scans])
    return RegressionMoments.of_scans(support, shared.template.surface.mass, targets, poses)


def solve_correctives(
    shared: Shared,
    support: Support,
    moments: RegressionMoments,
    settings: CorrectiveSettings,
    *,
    tolerance: float = 0.02,
) -> Solved[Array]:
    """Return offsets of shape (V, 3, 3(K - 1)), in metres per radian."""
    template, surface, xp = shared.template, shared.template.surface, namespace(moments.cross)
    if template.mirror is not None and template.skeleton.mirror is not None:
        moments = moments.symmetric(support, template.mirror, template.skeleton.mirror, POINT_SIGNS)
    mass = surface.mass[support.elements]
    fit = sparse.diags_array(np.repeat(mass / moments.count, 3)) @ support.gram_matrix(moments.gram)
    priors = settings.smoothness**4 * within_columns(surface.bilaplacian, support.mask)
    priors += sparse.diags_array(settings.prior / moments.count * mass)
    rhs = to_columns(moments.cross * like(mass[:, None, None] / moments.count, moments.cross))
    current, start = (
        like(to_columns(by_joint(to_host(dense))[support.mask]), rhs)
        for dense in (shared.correctives, shared.start.correctives)
    )

    def by_pair(columns: Array) -> Array:
        return xp.reshape(columns, (len(mass), 9))

    def regularise(columns: Array) -> Array:
        return xp.reshape(sparse_product(priors, by_pair(columns)), columns.shape)

    def energy(columns: Array) -> float:
        data = inner(columns, sparse_product(fit, columns) - 2 * rhs)
        change = columns - start
        return data + moments.squares / moments.count + inner(change, regularise(change))

    # The preconditioner ignores correlations between pose features, which decouples the joints.
    diagonal = fit.diagonal().reshape(-1, 3).mean(axis=1)
    factor = Cholesky(priors + sparse.diags_array(diagonal), rough=True)

    def precondition(columns: Array) -> Array:
        return xp.reshape(factor.solve(by_pair(columns)), columns.shape)

    solution = conjugate_gradients(
        lambda columns: sparse_product(fit, columns) + regularise(columns),
        rhs + regularise(start),
        start=current,
        preconditioner=precondition,
        tolerance=tolerance,
    )
    dense = np.zeros((*support.mask.shape, 3, 3))
    dense[support.mask] = to_host(from_columns(solution.value))
    correctives = dense[:, 1:].swapaxes(1, 2).reshape(len(dense), 3, -1)
    return Solved(like(correctives, rhs), energy(current), energy(solution.value), solution.stopped)
