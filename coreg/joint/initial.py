"""Where the joint optimisation starts: at the scans' first fits."""

from dataclasses import replace

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.joint.model import cage_model
from coreg.joint.priors import Priors
from coreg.joint.settings import JointSettings
from coreg.linalg.backend import HostArray

_SHARED_WEIGHT = 0.1  # of each weight, shared with the neighbours so that it can grow there
_LEAST_SINGULAR_VALUE = 1e-9  # metres: a principal component with less is rounding


def stacked_pose(fit: Parameters) -> HostArray:
    return np.vstack([fit.pose, fit.translation])


def training_start(
    model: BodyModel, fits: list[Parameters], subjects: HostArray, settings: JointSettings
) -> tuple[Priors, HostArray]:
    """Return the priors, which hold the first model, and the subjects' betas (Q, B).

    The shapes are the principal components of the subjects' fitted bodies. Where those give too
    few, as a bare template's do, further shapes start at zero, with random coefficients: if both
    were zero, neither would have a gradient.
    """
    whole = cage_model(model, settings.corrective_joints)
    owners = subjects == np.arange(subjects.max() + 1)[:, None]
    fitted = np.zeros((len(owners), len(whole.basis) - 1))
    fitted[:, : model.components] = (
        owners @ [fit.betas for fit in fits] / owners.sum(1, keepdims=True)
    )
    centre, cage = fitted.mean(axis=0), whole.cage
    shapes = (whole.basis[1:, : len(cage.mass)] * np.sqrt(cage.mass)[:, None]).reshape(
        len(centre), -1
    )
    values, vectors = np.linalg.eigh(shapes @ shapes.T)
    scores, sizes, _ = np.linalg.svd((fitted - centre) @ vectors * np.sqrt(values.clip(0)), False)
    count = min(settings.shapes, len(owners) - 1)
    random = np.random.default_rng(0).normal(size=(len(owners), count))
    found = scores[:, sizes > _LEAST_SINGULAR_VALUE]
    columns = np.column_stack([np.ones(len(owners)), found, random])
    betas = len(owners) ** 0.5 * np.linalg.qr(columns[:, : 1 + count])[0][:, 1:]
    if count == 0:
        betas = np.zeros((len(owners), 1))
    mixes = np.vstack([centre, betas.T @ (fitted - centre) / len(owners)])
    basis = np.tensordot(np.column_stack([np.eye(len(mixes))[0], mixes]), whole.basis, 1)
    spread = cage.grid.on(whole.weights)[: len(cage.mass)]
    weights = np.clip((1 - _SHARED_WEIGHT) * whole.weights + _SHARED_WEIGHT * spread, 0, 1)
    return Priors(replace(whole, basis=basis, weights=weights), subjects), betas


def basis_through(basis: HostArray, betas: HostArray, bodies: HostArray) -> HostArray:
    """Return `basis` (1 + B, n, 3), changed so that `betas` (Q, B) come closest to `bodies`."""
    mixes = np.column_stack([np.ones(len(betas)), betas])
    misses = bodies - np.tensordot(mixes, basis, 1)
    return basis + np.tensordot(np.linalg.pinv(mixes), misses, 1)
