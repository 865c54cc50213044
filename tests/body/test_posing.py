"""The forward model, against a chain of 4 x 4 matrices, in each array library and each kernel."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from coreg.body.fingers import PER_HAND, bending_matrices
from coreg.body.parameters import Parameters
from coreg.body.parts import part_weight
from coreg.body.posing import Tree, move, pose_points
from coreg.fitting.hands.model import RIGID
from coreg.fitting.hands.wrists import hand_problem
from coreg.geometry.anchors import Metric
from coreg.linalg.backend import matvec, normalised
from tests.support.stand_in import StandIn

PARENTS = np.array([-1, 0, 1, 2, 3, 4, 1, -1, 7])  # a long chain, a branch and a second root


def by_definition(joints, local, translation, points, weights):
    motions = []
    for joint, rotation, parent in zip(joints, local, PARENTS, strict=True):
        own = np.eye(4)
        own[:3] = np.column_stack([rotation, joint - rotation @ joint])
        motions.append(own if parent < 0 else motions[parent] @ own)
    homogeneous = np.column_stack([points, np.ones(len(points))])
    return np.einsum("nk,kab,nb->na", weights, motions, homogeneous)[:, :3] + translation


@pytest.fixture(params=["numpy", "single precision", "device", "torch"])
def library(request):
    """Functions into the library's arrays and back, and its precision."""
    if request.param == "torch":
        return pytest.importorskip("torch").from_numpy, np.asarray, 1e-12
    if request.param == "device":
        return StandIn().upload, StandIn().download, 1e-12
    if request.param == "numpy":
        return np.asarray, np.asarray, 1e-12
    return lambda x: x.astype("f4") if x.dtype.kind == "f" else x, np.asarray, 1e-5


def test_a_batch_is_posed_alike_in_every_library(library, rng):
    there, back, precision = library
    local = Rotation.random(2 * 9, rng).as_matrix().reshape(2, 9, 3, 3)
    bodies = rng.normal(size=(2, 9, 3)), local, rng.normal(size=(2, 3)), rng.normal(size=(2, 20, 3))
    weights, tree = rng.dirichlet(np.ones(9), 20), Tree(*map(there, Tree.of(PARENTS)))
    posed = pose_points(tree, *map(there, bodies), there(weights))
    assert posed.positions.dtype == there(weights).dtype
    for at, (joints, *pose, points) in enumerate(zip(*bodies, strict=True)):
        expected = by_definition(joints, *pose, points, weights)
        np.testing.assert_allclose(back(posed.positions)[at], expected, atol=precision)
        expected = by_definition(joints, *pose, joints, np.eye(9))
        np.testing.assert_allclose(back(posed.joints)[at], expected, atol=precision)


def test_the_hands_kernels_pose_as_the_model_does(starter, rng):
    samples = starter.template.samples
    samples = samples[samples.on(part_weight(starter, ["right_hand"])) > 0.5].every(10)
    problem = hand_problem(starter, Parameters.zero(24, 0), 1, samples, np.zeros((0, 3)))
    hand = problem.hand
    state = problem.start.moved(rng.normal(0, 0.5, RIGID + len(problem.start.grip)))
    pose = (hand.frames @ hand.angles(state.grip).reshape(PER_HAND, 3, 1))[..., 0]
    bending = bending_matrices(hand.weights, hand.joints, pose)
    points = np.exp(state.log_scale) * move(bending, hand.points) @ state.rotation.T + state.wrist
    normals = normalised(matvec(bending, hand.normals)) @ state.rotation.T
    np.testing.assert_allclose(hand.pose(state)[0], np.hstack([points, normals]), atol=1e-12)


def test_the_fused_pull_is_the_metric_between_interpolation_and_its_adjoint(tube, rng):
    samples = tube.template.samples
    metric = Metric(rng.normal(size=(len(samples), 3)), *rng.random((2, len(samples))))
    expected = samples.spread(metric.times(samples.on(tube.mean)))
    np.testing.assert_allclose(samples.apply_metric(tube.mean, metric), expected, atol=1e-12)
