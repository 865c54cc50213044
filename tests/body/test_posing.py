"""The forward model, against a chain of 4 x 4 matrices, in each array library and each kernel."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from coreg.body.posing import Tree, pose_points
from coreg.geometry.anchors import Metric
from coreg.geometry.rotations import rotation_matrices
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


def test_the_kernel_for_one_body_poses_as_a_batch_does(rng):
    joints, points, translation = rng.normal(size=(9, 3)), rng.normal(size=(20, 3)), np.ones(3)
    local, weights = rotation_matrices(rng.normal(size=(9, 3))), rng.dirichlet(np.ones(9), 20)
    tree, before = Tree.of(PARENTS), local.copy()
    one = pose_points(tree, joints, local, translation, points, weights)
    batch = pose_points(tree, joints[None], local[None], translation[None], points[None], weights)
    for name in ("positions", "blended", "joints"):
        np.testing.assert_allclose(getattr(one, name), getattr(batch, name)[0], atol=1e-12)
    np.testing.assert_array_equal(local, before)


def test_the_fused_pull_is_the_metric_between_interpolation_and_its_adjoint(tube, rng):
    samples = tube.template.samples
    metric = Metric(rng.normal(size=(len(samples), 3)), *rng.random((2, len(samples))))
    expected = samples.spread(metric.times(samples.on(tube.mean)))
    np.testing.assert_allclose(samples.apply_metric(tube.mean, metric), expected, atol=1e-12)
