"""Fingers in fits to synthetic scans, in training and in what is written."""

import shutil

import numpy as np
import pytest
import trimesh

import coreg
from coreg.body.parts import part_weight
from coreg.io.formats.gltf import Gltf
from coreg.io.scans import read_scan, write_ply
from coreg.rigging.rig_file import load_template
from coreg.runs.finished import Source
from coreg.synthetic.people import population
from coreg.synthetic.scanner import scan_mesh
from eval.exports import peers
from tests.support.fingers import CURLED, FIST, FLAT, grip, mean_miss, on_hands


def arms_in(model, **degrees):
    """Both arms alike, by the kind of joint."""
    skeleton = model.template.skeleton
    angles = [degrees.get(name.split("_")[-1], (0, 0, 0)) for name in skeleton.names]
    return skeleton.pose_from_angles(np.radians(angles))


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
        # A fist hides its fingertips, so the search can end in one of several grips. Over three
        # seeds, the first fit of these fists is 4.6 to 9.2 mm off, and that of the other scan 2 mm.
        assert mean_miss(found, truth, on_hands(starter)) < (0.01 if "fists" in name else 0.008)
        assert (
            mean_miss(Source.open(run.path).scan(name).fitted().vertices, truth, on_hands(starter))
            < 0.01
        )


def test_shape_is_learned_and_reposed_with_open_hands(starter, gripping, tmp_path):
    run, person, _ = gripping
    coreg.pose(run.path, tmp_path / "rest.ply", scan="a/fists")
    own = part_weight(starter, ["left_hand"]) > 0.5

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


def test_palms_that_touch_keep_their_sides(starter, tmp_path, rng):
    pose = arms_in(
        starter, shoulder=(16.6, 44.2, 30.1), elbow=(36.6, 0, 14.2), wrist=(-40.8, -15.2, -13.8)
    )
    grips = starter.fingers.grips[[FLAT, FLAT]]
    grips[:, 12] = np.radians([-20, 25, -20])  # the thumbs lie in the palms' plane
    truth = starter(pose=pose, hand_pose=starter.fingers.hand_pose(grips)).vertices
    left = part_weight(starter, ["left_hand"]) > 0.5
    assert abs(truth[left, 0].min()) < 0.005
    write_ply(tmp_path / "a.ply", *scan_mesh(truth, starter.faces, rng))
    coreg.register(tmp_path / "a.ply", tmp_path / "run")
    found = read_scan(tmp_path / "run/registrations/a.ply").vertices
    assert mean_miss(found, truth, on_hands(starter)) < 0.008
    # No scanner sees between the palms, so how deep one fingertip sinks in depends on the scan's
    # noise: from 1 to 15 mm. A finger that passed through would be a sixth of the hand's vertices.
    assert np.mean(found[left, 0] < -0.008) < 0.08
