"""The initial state of the joint optimisation, made from the scans' first fits."""

from dataclasses import replace

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.joint.model import cage_model
from coreg.joint.priors import Priors
from coreg.joint.settings import JointSettings
from coreg.linalg.backend import HostArray

_WEIGHT_BLUR = 0.1  # fraction of each weight that is spread to neighbours, so it can grow there
_MIN_SINGULAR_VALUE = 1e-9  # metres: a smaller principal component is rounding error


def stacked_pose(fit: Parameters) -> HostArray:
    return np.vstack([fit.pose, fit.translation])


def training_start(
    model: BodyModel, fits: list[Parameters], subjects: HostArray, settings: JointSettings
) -> tuple[Priors, HostArray]:
    """Return the priors, which hold the initial model, and the subjects' betas (Q, B).

    The shapes are the principal components of the subjects' fitted bodies. Where those give too
    few, as a bare template's do, further shapes start at zero, with random coefficients: if both
    were zero, neither would have a gradient.
    """
    full = cage_model(model, settings.corrective_joints)
    membership = subjects == np.arange(subjects.max() + 1)[:, None]
    fitted = np.zeros((len(membership), len(full.basis) - 1))
    sums = membership @ [fit.betas for fit in fits]
    fitted[:, : model.components] = sums / membership.sum(1, keepdims=True)
    centre, cage = fitted.mean(axis=0), full.cage
    weighted = full.basis[1:, : len(cage.mass)] * np.sqrt(cage.mass)[:, None]
    shapes = weighted.reshape(len(centre), -1)
    values, vectors = np.linalg.eigh(shapes @ shapes.T)
    scores, sizes, _ = np.linalg.svd((fitted - centre) @ vectors * np.sqrt(values.clip(0)), False)
    count = min(settings.shapes, len(membership) - 1)
    random = np.random.default_rng(0).normal(size=(len(membership), count))
    significant = scores[:, sizes > _MIN_SINGULAR_VALUE]
    columns = np.column_stack([np.ones(len(membership)), significant, random])
    betas = len(membership) ** 0.5 * np.linalg.qr(columns[:, : 1 + count])[0][:, 1:]
    if count == 0:
        betas = np.zeros((len(membership), 1))
    blends = np.vstack([centre, betas.T @ (fitted - centre) / len(membership)])
    basis = np.tensordot(np.column_stack([np.eye(len(blends))[0], blends]), full.basis, 1)
    smoothed = cage.grid.on(full.weights)[: len(cage.mass)]
    weights = np.clip((1 - _WEIGHT_BLUR) * full.weights + _WEIGHT_BLUR * smoothed, 0, 1)
    return Priors(replace(full, basis=basis, weights=weights), subjects), betas


def fit_basis(basis: HostArray, betas: HostArray, bodies: HostArray) -> HostArray:
    """Return `basis` (1 + B, n, 3), changed so that `betas` (Q, B) come closest to `bodies`."""
    coefficients = np.column_stack([np.ones(len(betas)), betas])
    residuals = bodies - np.tensordot(coefficients, basis, 1)
    return basis + np.tensordot(np.linalg.pinv(coefficients), residuals, 1)
