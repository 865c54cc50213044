"""Fingers: in the model, in fits to synthetic scans, in training and in what is written."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import trimesh

import coreg
from coreg.body.finger_bend import Curl
from coreg.body.model_file import save_model
from coreg.body.parameters import Parameters
from coreg.body.parts import share_of
from coreg.export.armature import Armature
from coreg.fitting.hands.fit import fit_known_hands
from coreg.fitting.hands.model import RIGID
from coreg.fitting.hands.wrists import hand_problem
from coreg.fitting.point_model import PointModel
from coreg.io.formats.gltf import Gltf
from coreg.io.scans import read_scan, write_ply
from coreg.joint.cage import on_cage
from coreg.rigging.rig_file import load_template
from coreg.runs.finished import Source
from coreg.synthetic.people import population
from coreg.synthetic.scanner import scan_mesh
from eval.exports import peers

FLAT, CURLED, FIST = 1, 4, 7


def grip(model, left, right):
    return model.fingers.hand_pose(model.fingers.grips[[left, right]])


def on_hands(model):
    return share_of(model, ["left_hand", "right_hand"]) > 0.5


def mean_miss(first, second, chosen):
    return np.linalg.norm(first - second, axis=1)[chosen].mean()


def arms_in(model, **degrees):
    """Both arms alike, by the kind of joint."""
    skeleton = model.template.skeleton
    angles = [degrees.get(name.split("_")[-1], (0, 0, 0)) for name in skeleton.names]
    return skeleton.pose_from_angles(np.radians(angles))


def test_a_hand_pose_moves_fingers_alone_and_alike_on_both_sides(starter):
    open_hands, fists = starter(), starter(hand_pose=grip(starter, FIST, FIST))
    assert np.array_equal(starter(hand_pose=np.zeros(90)).vertices, open_hands.vertices)
    assert np.array_equal(fists.joints, open_hands.joints)
    moved = np.linalg.norm(fists.vertices - open_hands.vertices, axis=1)
    assert (
        moved.max() > 0.09 and not moved[share_of(starter, ["left_hand", "right_hand"]) == 0].any()
    )
    mirrored = fists.vertices[starter.template.mirror] * [-1, 1, 1]
    assert np.abs(mirrored - fists.vertices).max() < 1e-4
    assert starter(hand_pose=np.zeros((2, 30, 3))).vertices.shape == (2, len(starter.mean), 3)


def test_a_wrong_hand_pose_is_refused(starter, tube):
    with pytest.raises(coreg.InputError, match=r"hand_pose has shape \(15, 3\)"):
        starter(hand_pose=np.zeros((15, 3)))
    with pytest.raises(coreg.InputError, match="has no joints for it"):
        tube(hand_pose=np.zeros((30, 3)))


def test_bent_points_follow_the_mesh_for_any_shape(starter, rng):
    betas, hands = rng.normal(size=starter.components), grip(starter, CURLED, FIST)
    fit = Parameters(rng.normal(0, 0.2, (24, 3)), rng.normal(size=3), betas, hands)
    corners = starter.template.coarse_samples
    corners = replace(corners, barycentric=np.eye(3)[[0] * len(corners)])
    posed = PointModel.on_surface(starter, corners).bent(hands).pose(fit).positions
    assert np.allclose(posed, corners.on(starter(**vars(fit)).vertices))
    straight, curl = (
        starter(pose=fit.pose, betas=betas, translation=fit.translation),
        Curl.of(starter, fit),
    )
    assert np.allclose(curl.bent(straight.vertices), starter(**vars(fit)).vertices)
    assert np.allclose(curl.straightened(curl.bent(straight.vertices)), straight.vertices)


def test_a_hands_jacobian_matches_finite_differences(starter, rng):
    samples = starter.template.samples
    samples = samples[samples.on(share_of(starter, ["right_hand"])) > 0.5].every(10)
    fit = Parameters.zero(24, starter.components)
    problem = hand_problem(starter, fit, 1, samples, np.zeros((0, 3)))
    state = problem.start.moved(rng.normal(0, 0.1, RIGID + len(problem.start.grip)))
    step = 1e-6 * rng.normal(size=RIGID + len(state.grip))
    ahead, back = (problem.hand.pose(state.moved(sign * step))[0] for sign in (1, -1))
    jacobian = problem.hand.pose(state, slopes=True)[1][:, :, : len(step)]
    assert np.allclose(jacobian @ step, (ahead - back)[:, :3] / 2, atol=1e-12)


def test_a_hands_prior_matches_finite_differences(starter, rng):
    fit, samples = Parameters.zero(24, starter.components), starter.template.samples[:1]
    problem = hand_problem(starter, fit, 0, samples, np.zeros((0, 3)))
    far = rng.normal(0, 3, RIGID + len(problem.start.grip))
    step = 1e-6 * rng.normal(size=len(far))
    far[:3] = 0  # the slopes of the wrist's angles are exact only while it is straight
    state = problem.start.moved(far)
    rows, ahead, back = (problem._prior.rows(state.moved(sign * step)) for sign in (0, 1, -1))
    assert len(rows) > len(far)  # some fingers are out of range
    np.testing.assert_allclose(rows[:, :-1] @ step, (ahead - back)[:, -1] / 2, atol=1e-10)


def test_the_grips_of_a_registered_mesh_are_found(starter):
    hands = grip(starter, CURLED, FIST)
    fit = fit_known_hands(starter, starter(hand_pose=hands).vertices, Parameters.zero(24, 0))
    truth, found = starter(hand_pose=hands).vertices, starter(**vars(fit)).vertices
    assert mean_miss(found, truth, on_hands(starter)) < 0.002


def test_a_file_and_the_cage_keep_the_fingers(starter, tmp_path):
    caged, hands = on_cage(starter), grip(starter, FIST, FLAT)
    save_model(caged, tmp_path / "a.npz")
    fist = coreg.load_model(tmp_path / "a.npz")(hand_pose=hands).vertices
    assert np.allclose(
        np.ptp(fist, axis=0), np.ptp(starter(hand_pose=hands).vertices, axis=0), atol=0.006
    )
    assert np.linalg.norm(fist - caged.mean, axis=1).max() > 0.09


@pytest.fixture(scope="module")
def gripping(tmp_path_factory):
    """One person, with fists and with the palms turned up and curled, and a model of them."""
    folder, people, rng = tmp_path_factory.mktemp("grips"), population(), np.random.default_rng(1)
    model, person = people.starter, people.person(rng)
    turned = arms_in(model, elbow=(0, 0, 50), wrist=(-55, 0, 45))
    truths = {
        "a/fists": people.posed(person, np.zeros((24, 3)), grip(model, FIST, FIST)),
        "a/turned": people.posed(person, turned, grip(model, CURLED, FIST)),
    }
    for name, truth in truths.items():
        write_ply(folder / "scans" / f"{name}.ply", *scan_mesh(truth, model.faces, rng))
    return coreg.train(folder / "scans", folder / "run", iterations=2, jobs=1), person, truths


def test_fists_and_turned_hands_are_registered(starter, gripping):
    run, _, truths = gripping
    for name, truth in truths.items():
        assert run.scans[name]["status"] == "ok" and not run.scans[name]["parts"]
        found = read_scan(run.path / f"registrations/{name}.ply").vertices
        assert mean_miss(found, truth, on_hands(starter)) < 0.008
        assert (
            mean_miss(Source.open(run.path).scan(name).fitted().vertices, truth, on_hands(starter))
            < 0.01
        )


def test_shape_is_learned_and_reposed_with_open_hands(starter, gripping, tmp_path):
    run, person, _ = gripping
    coreg.pose(run.path, tmp_path / "rest.ply", scan="a/fists")
    own = share_of(starter, ["left_hand"]) > 0.5

    def from_open(mesh):
        return trimesh.registration.procrustes(mesh[own], person.rest[own], scale=False)[2] ** 0.5

    clenched = from_open(starter.bent(person.rest, grip(starter, FIST, FIST)))
    assert from_open(coreg.load_model(run.model).mean) < 0.008
    # A fist hides its fingertips, so the fit can miss their angles by 15 degrees. Opening the
    # hand of that one scan keeps the error.
    assert from_open(read_scan(tmp_path / "rest.ply").vertices) < clenched / 3


def test_pose_and_gltf_carry_the_fingers(gripping, tmp_path):
    run, name = gripping[0], "a/fists"
    options = {"scan": name, "motion": run.path / f"params/{name}.npz"}
    coreg.pose(run.path, tmp_path / "again.ply", **options)
    scan, again = Source.open(run.path).scan(name), read_scan(tmp_path / "again.ply").vertices
    assert mean_miss(again, scan.upright, on_hands(scan.model)) < 5e-4
    coreg.export_model(run.path, path := tmp_path / "a.glb", format="gltf", **options)
    file = Gltf(path.read_bytes(), tmp_path)
    moving = {channel["target"]["node"] for channel in file.json["animations"][0]["channels"]}
    assert {*scan.model.finger_names} < {file.json["nodes"][node]["name"] for node in moving}
    coreg.export_model(run.path, still := tmp_path / "b.glb", format="gltf", fingers=True)
    assert len(Gltf(still.read_bytes(), tmp_path).json["skins"][0]["joints"]) == 54
    assert not peers.has_validator() or not peers.validated(path)["numErrors"]
    assert load_template(path).joint_names == scan.model.joint_names
    if shutil.which("blender"):
        misses = peers.blender_misses(
            peers.in_blender(path, 30, [0]), scan.person().mean, again[None]
        )
        assert misses.mean() < 2e-4 and misses.max() < 0.015


def test_the_armature_hangs_digits_from_hand_and_wrist(starter):
    armature = Armature.of(starter)
    parents = {n: armature.names[p] for n, p in zip(armature.names, armature.parents, strict=True)}
    assert [parents[f"right_{n}"] for n in ("index1", "thumb1", "ring3")] == [
        "right_hand",
        "right_wrist",
        "right_ring2",
    ]
    assert np.allclose(armature.weights.sum(axis=1), 1) and armature.weights.min() >= 0


def test_palms_that_touch_keep_their_sides(starter, tmp_path, rng):
    pose = arms_in(
        starter, shoulder=(16.6, 44.2, 30.1), elbow=(36.6, 0, 14.2), wrist=(-40.8, -15.2, -13.8)
    )
    grips = starter.fingers.grips[[FLAT, FLAT]]
    grips[:, 12] = np.radians([-20, 25, -20])  # the thumbs lie in the palms' plane
    truth = starter(pose=pose, hand_pose=starter.fingers.hand_pose(grips)).vertices
    left = share_of(starter, ["left_hand"]) > 0.5
    assert abs(truth[left, 0].min()) < 0.005
    write_ply(tmp_path / "a.ply", *scan_mesh(truth, starter.faces, rng))
    coreg.register(tmp_path / "a.ply", tmp_path / "run")
    found = read_scan(tmp_path / "run/registrations/a.ply").vertices
    assert mean_miss(found, truth, on_hands(starter)) < 0.008
    # No scanner sees between the palms, so how deep one fingertip sinks in depends on the scan's
    # noise: from 1 to 15 mm. A finger that passed through would be a sixth of the hand's vertices.
    assert np.mean(found[left, 0] < -0.008) < 0.08
