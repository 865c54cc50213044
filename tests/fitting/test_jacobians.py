"""Analytic derivatives against central differences."""

from dataclasses import replace

import numpy as np
import pytest

from coreg.alternating.parts import chain_problem
from coreg.alternating.settings import PartSettings
from coreg.body.model_file import load_model
from coreg.body.parameters import Parameters
from coreg.body.pose_features import MATRIX, RODRIGUES
from coreg.fitting.objective import PoseProblem, Targets
from coreg.fitting.point_model import PointModel
from tests.support.numerics import differences
from tests.support.tubes import noisy_state


@pytest.fixture(params=[RODRIGUES, MATRIX])
def points(starter, rng, request):
    shape = len(starter.mean), 3, 23 * request.param
    model = replace(starter, correctives=rng.normal(0, 0.01, shape))
    return PointModel.at_names(model, (*model.template.landmark_names[::4], "left_elbow"))


def random_parameters(rng, spread):
    return np.concatenate([rng.normal(0, spread, 72), rng.normal(size=3 + load_model().components)])


@pytest.mark.parametrize("spread", [0.0, 0.6])
def test_points_by_pose_translation_and_shape(points, rng, spread):
    def posed(vector):
        return points.pose(Parameters.from_vector(vector, 24))

    at, directions = random_parameters(rng, spread), rng.normal(size=(len(points.rest), 2, 3))
    expected = directions @ differences(lambda vector: posed(vector).positions, at)
    np.testing.assert_allclose(
        points.jacobian(Parameters.from_vector(at, 24), directions), expected, atol=1e-7
    )


def test_swing_and_twist_by_pose(starter, rng):
    skeleton, pose = starter.template.skeleton, rng.normal(0, 0.6, (24, 3))
    every = differences(lambda v: skeleton.angles(v.reshape(24, 3)), pose.ravel())
    expected = np.einsum("jajb->jab", every.reshape(24, 3, 24, 3))
    np.testing.assert_allclose(skeleton.angle_jacobians(pose), expected, atol=1e-7)
    np.testing.assert_allclose(skeleton.pose_from_angles(skeleton.angles(pose)), pose, atol=1e-12)


def test_the_whole_cost_with_priors_and_joint_limits(points, rng):
    count = len(points.rest)
    targets = Targets.at_points(points, rng.normal(size=(count, 3)), rng.random(count))
    problem, at = PoseProblem([targets], prior=0.02), random_parameters(rng, 0.5)
    gradient = 2 * problem.linearise(at).gradient
    np.testing.assert_allclose(gradient, differences(problem.cost, at), atol=1e-4, rtol=1e-4)


def test_the_chained_parts_by_pose_and_joints(tube, rng):
    shared, subject, scans = noisy_state(tube, rng)
    (problem,) = chain_problem(shared, subject, scans[:1], PartSettings())[0].problems
    at = rng.normal(0, 0.3, 33)
    gradient = 2 * problem.linearise(at).gradient
    np.testing.assert_allclose(gradient, differences(problem.cost, at), atol=1e-7)
