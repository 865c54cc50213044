from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import coreg
from coreg.body.model import posed_skeleton, with_features, without_joints
from coreg.body.model_file import STARTER_PATH, cached_model, save_model
from coreg.body.parameters import Parameters
from coreg.fitting.point_model import PointModel
from coreg.geometry.symmetry import AXIS_SIGNS, POINT_SIGNS
from coreg.settings import PRESETS
from tests.support.poses import bent, mean_distance


def test_the_public_surface():
    names = [
        "Body",
        "BodyModel",
        "InputError",
        "Registration",
        "Run",
        "compare",
        "export_model",
        "fit_face",
        "fit_pose",
        "learn",
        "load_model",
        "measure",
        "pose",
        "register",
        "register_arrays",
        "stats",
        "synth",
        "train",
        "transfer",
    ]
    assert coreg.__all__ == names


def test_the_starter_is_a_complete_rig(starter):
    template = starter.template
    assert (len(starter.mean), len(starter.parents)) == (13_380, 24)
    assert len(set(template.landmark_names)) == 73
    assert 1.55 < np.ptp(starter.mean[:, 1]) < 1.8
    assert starter.weights.min() >= 0
    np.testing.assert_allclose(starter.weights.sum(axis=1), 1)
    np.testing.assert_allclose(starter.joint_regressor.sum(axis=1), 1)
    hidden = {tuple(face) for face in template.faces[~template.exposed]}
    assert hidden
    assert hidden.isdisjoint(map(tuple, template.samples.corners))


def test_a_mirrored_pose_gives_the_mirrored_body(starter, rng):
    pose, template = rng.normal(0, 0.4, (24, 3)), starter.template
    mirrored = starter(pose=pose[template.skeleton.mirror] * AXIS_SIGNS).vertices
    expected = starter(pose=pose).vertices[template.mirror] * POINT_SIGNS
    np.testing.assert_allclose(mirrored, expected, atol=1e-5)


def test_the_root_turns_the_body_about_the_pelvis(starter):
    pose, rest = np.zeros((24, 3)), starter(betas=[1, -1])
    pose[0] = [0.3, 1.2, -0.4]
    turned = starter(pose=pose, betas=[1, -1], translation=[1, 2, 3])
    for before, after in zip(rest, turned, strict=True):
        expected = Rotation.from_rotvec(pose[0]).apply(before - rest.joints[0]) + rest.joints[0]
        np.testing.assert_allclose(after - [1, 2, 3], expected, atol=1e-12)


def test_calls_are_batched(starter, rng):
    poses, betas = rng.normal(0, 0.2, (2, 1, 72)), rng.normal(size=(3, 10))
    body = starter(pose=poses, betas=betas)
    assert (body.vertices.shape, body.joints.shape) == ((2, 3, 13_380, 3), (2, 3, 24, 3))
    single = starter(pose=poses[1, 0].reshape(24, 3), betas=betas[2])
    np.testing.assert_array_equal(body.vertices[1, 2], single.vertices)


@pytest.mark.parametrize("name", ["pose", "betas", "translation"])
def test_a_wrong_shape_names_the_argument(starter, name):
    with pytest.raises(coreg.InputError, match=f"{name} has shape"):
        starter(**{name: np.zeros(200)})


def test_fitting_poses_joints_as_the_model_does(starter, rng):
    parameters = Parameters(
        rng.normal(0, 0.4, (24, 3)), rng.normal(size=3), rng.normal(size=starter.components)
    )
    posed = PointModel.at_names(starter, starter.joint_names).pose(parameters)
    np.testing.assert_allclose(posed.positions, starter(**vars(parameters)).joints, atol=1e-12)


@pytest.mark.parametrize("components", [50, 0])
def test_joints_are_posed_without_the_mesh(starter, rng, components):
    body = Parameters(rng.normal(0, 0.5, (24, 3)), rng.normal(size=3), rng.normal(size=components))
    joints = starter(**vars(body)).joints  # by a kernel, which rounds in another order
    np.testing.assert_allclose(posed_skeleton(starter, body)[0], joints, atol=1e-14, rtol=0)


def test_kinematics_are_batched(starter, rng):
    skeleton, (joints, poses) = starter.template.skeleton, rng.normal(size=(2, 2, 5, 24, 3))
    shifts = rng.normal(size=(2, 5, 3))
    together = skeleton.transforms(joints, poses, shifts)
    levers = skeleton.levers(joints, together)
    for at in np.ndindex(2, 5):
        alone = skeleton.transforms(joints[at], poses[at], shifts[at])
        np.testing.assert_allclose(together.matrices()[at], alone.matrices(), atol=1e-12)
        np.testing.assert_allclose(levers[at], skeleton.levers(joints[at], alone), atol=1e-12)


def test_random_poses_keep_to_the_ranges(starter, rng):
    skeleton = starter.template.skeleton
    angles = np.array([skeleton.angles(p) for p in skeleton.random_poses(50, rng, largest_angle=1)])
    np.testing.assert_allclose(skeleton.beyond_range(angles), 0, atol=1e-9)
    assert 0.5 < np.abs(angles).max() <= 1


def test_the_papers_19_parts_pose_as_24_with_still_joints(starter, rng):
    small = without_joints(starter, PRESETS["paper"].rigid_joints)
    pose, whole = rng.normal(0, 0.3, (19, 3)), np.zeros((24, 3))
    whole[[starter.joint_names.index(name) for name in small.joint_names]] = pose
    np.testing.assert_allclose(small(pose=pose).vertices, starter(pose=whole).vertices, atol=1e-12)


def test_a_model_survives_saving(tube, tmp_path, rng):
    model = replace(tube, correctives=rng.normal(0, 0.01, tube.correctives.shape))
    save_model(model, tmp_path / "model.npz")
    loaded, pose = coreg.load_model(tmp_path), rng.normal(size=(5, 3))
    np.testing.assert_array_equal(loaded(pose=pose, betas=[1])[0], model(pose=pose, betas=[1])[0])
    np.testing.assert_array_equal(loaded.template.mirror, model.template.mirror)
    assert loaded.template.landmark_names == model.template.landmark_names


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format_version": 99}, "upgrade coreg"),
        ({"kind": "parameters"}, "not a coreg model"),
        ({"weights": np.zeros(3)}, "'weights' should be"),
        ({"faces": np.array([[0, 1, 999]])}, "do not exist"),
        ({"mean": np.array([{}], object)}, "not a readable"),
    ],
)
def test_a_bad_model_file_is_named(tube, tmp_path, change, cause):
    save_model(tube, tmp_path / "good.npz")
    np.savez(tmp_path / "bad.npz", **dict(np.load(tmp_path / "good.npz")) | change)
    with pytest.raises(coreg.InputError, match=f"bad.npz: .*{cause}"):
        coreg.load_model(tmp_path / "bad.npz")


def test_what_a_model_keeps_changes_no_result(starter, rng):
    names = "mean", "shape_directions", "correctives"
    own = replace(starter, **{name: getattr(starter, name).copy() for name in names})
    for _ in range(2):
        body = {"pose": rng.normal(0, 0.3, (24, 3)), "betas": rng.normal(size=10)}
        starter.rest_mesh(body["betas"])[:] = 0  # a caller's copy is its own
        np.testing.assert_allclose(starter(**body).vertices, own(**body).vertices, atol=1e-12)
    for name in names:
        getattr(own, name)[:] = 0
    assert not own(**body).vertices.any()


def test_copies_of_a_file_are_one_model_and_a_changed_file_is_another(starter, tube, tmp_path):
    copy = tmp_path / "model.npz"
    copy.write_bytes(STARTER_PATH.read_bytes())
    assert cached_model(copy) is starter
    save_model(tube, copy)
    assert len(cached_model(copy).mean) == len(tube.mean)


def test_pose_features_convert_both_ways(starter, rng):
    matrix, pose = with_features(starter, "matrix"), bent(starter, rng)
    exact, plain = (
        m(pose=pose).vertices
        for m in (starter, replace(starter, correctives=0 * starter.correctives))
    )
    for model in (matrix, with_features(matrix, "rodrigues")):
        miss = mean_distance(starter, model(pose=pose).vertices, exact)
        assert miss < 0.25 * mean_distance(starter, plain, exact)
    assert without_joints(matrix, ("left_hand", "right_hand")).pose_features == "matrix"


def test_limbs_are_the_unbranched_chains(starter):
    limbs = dict(zip(starter.joint_names, starter.template.skeleton.limbs, strict=True))
    assert limbs["pelvis"] == limbs["spine2"] == limbs["spine3"] == 0
    assert limbs["left_hip"] == limbs["left_foot"] != limbs["right_foot"]
    assert len(set(limbs.values())) == 6
