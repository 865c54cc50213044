"""Find a limb that the fit left in empty space.

A wrong keypoint can send a shin or a forearm so far from its surface that no match pulls it back.
That surface is then the part of the scan which the model does not account for.
"""

from dataclasses import replace

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.fitting.matching import robust_weights
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import rotation_matrices
from coreg.linalg.backend import HostArray
from coreg.scan.cloud import Cloud

_TRIED_POSES = 600  # drawn evenly from the joint's range
_SAMPLES = 60  # of the lost part, by which each is scored
_RADIUS = 0.03  # of the template's size: a sample further from the scan counts little


def swing_lost_limbs(
    model: BodyModel, fit: Parameters, lost_parts: tuple[str, ...], unexplained: Cloud
) -> Parameters:
    """Return `fit` with the first lost part of each limb swung onto the `unexplained` points."""
    skeleton = model.template.skeleton
    lost = np.isin(skeleton.names, lost_parts)
    lost[0] = False
    for joint in np.flatnonzero(lost & (lost @ skeleton.subtrees == 1)):
        fit = replace(fit, pose=_best_swing(model, fit, int(joint), unexplained))
    return fit


def _best_swing(model: BodyModel, fit: Parameters, joint: int, cloud: Cloud) -> HostArray:
    """Try the joint's whole range, with its parent's twist, which steers the plane of a hinge."""
    template, skeleton = model.template, model.template.skeleton
    parent, (low, high) = skeleton.parents[joint], np.moveaxis(skeleton.ranges, 2, 0)
    drawn = np.random.default_rng(0).uniform(low, high, (_TRIED_POSES, *low.shape))
    angles = np.tile(skeleton.angles(fit.pose), (_TRIED_POSES, 1, 1))
    angles[:, skeleton.subtrees[joint] > 0] = 0
    angles[:, joint] = drawn[:, joint]
    if parent > 0:
        angles[:, parent, 2] = drawn[:, parent, 2]
    poses = np.array([skeleton.pose_from_angles(each) for each in angles])

    rest, samples = model.rest_mesh(fit.betas), template.coarse_samples
    joints = model.joint_regressor @ rest
    points = samples.on(rest)[samples.on(model.weights).argmax(axis=1) == joint] - joints[joint]
    points = points[:: max(1, len(points) // _SAMPLES)]
    transforms = skeleton.transforms(joints, fit.pose, fit.translation)
    local = rotation_matrices(poses[:, parent]) @ rotation_matrices(poses[:, joint])
    rotations = skeleton.tree.above(transforms.rotations)[parent] @ local
    tried = (points @ rotations.mT + transforms.move_each(joints)[joint]).reshape(-1, 3)
    gaps = ((cloud.points[Neighbours(cloud.points).nearest(tried)] - tried) ** 2).sum(axis=1)
    closeness = robust_weights(gaps, _RADIUS * template.surface.size).reshape(_TRIED_POSES, -1)
    return poses[closeness.sum(axis=1).argmax()]
