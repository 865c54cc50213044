"""Fit one scan with the model fixed (Section 5.2), and evaluate the posed limit surface."""

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.joint.initial import stacked_pose
from coreg.joint.model import CageModel, cage_model
from coreg.joint.optimiser import FIRST_DAMPING, Optimiser
from coreg.joint.posing import DeviceModel, PosedCages
from coreg.joint.priors import Priors
from coreg.joint.scans import ObservedScan
from coreg.joint.settings import JointSettings
from coreg.linalg.backend import HostArray


def limit_mesh(model: CageModel, betas: HostArray, pose: HostArray) -> HostArray:
    """Return the template's vertices (V, 3) on the limit surface, for one `pose` (K + 1, 3)."""
    posed = PosedCages(DeviceModel(model, "cpu"), betas[None], pose[None])
    return model.cage.grid.on(posed.points[: posed.vertices])


def infer(
    model: BodyModel, scan: ObservedScan, start: Parameters, settings: JointSettings, device: str
) -> tuple[Parameters, HostArray]:
    """Minimise Eq. 11 over pose, shape and correspondences. Also returns the surface (V, 3)."""
    fixed = cage_model(model, settings.corrective_joints)
    priors = Priors(fixed, np.zeros(1, int))
    optimiser = Optimiser.of([scan], priors, settings, False, device)
    betas = np.pad(start.betas, (0, len(fixed.basis) - 1 - len(start.betas)))
    state, damping = optimiser.with_places(betas[None], stacked_pose(start)[None]), FIRST_DAMPING
    for iteration in range(1, settings.fit_iterations + 1):
        result = optimiser.iterate(state, damping, iteration, settings.fit_iterations)
        state, damping = result.state, result.damping
    (betas,), (pose,) = state.betas, state.poses
    fit = Parameters(pose[:-1], pose[-1], betas[: model.components])
    return fit, limit_mesh(fixed, betas, pose)
