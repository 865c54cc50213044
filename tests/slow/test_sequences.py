"""A take of one synthetic person, with a missing frame, a broken one and a cut."""

import json
import shutil
import subprocess
from functools import cache

import numpy as np
import pytest

import coreg
from coreg.body.t_pose import SmplPoses
from coreg.cli.main import main
from coreg.export.smpl import _rebind_in_t_pose
from coreg.geometry.rotations import rotation_matrices
from coreg.io.formats.gltf import Gltf
from coreg.io.scans import read_scan, write_ply
from coreg.io.text import write_json
from coreg.motion.clips import read_bvh
from coreg.runs.finished import Source
from coreg.sequences import tracking
from coreg.synthetic.corpus import read_truth
from coreg.synthetic.people import population
from eval.exports import peers
from tests.support.paths import ROOT, SAMPLES
from tests.support.tube_training import QUICK

MISSING, BROKEN, CUT, COUNT = 2, 4, 9, 11
SOUND = [n for n in range(COUNT) if n not in (MISSING, BROKEN)]
JAW = np.array([0, 0, 0, 0, 0.15, 0.3, 0.5, 0.5, 0.5, 0.5, 0.5])
HOW = {"sequence": True, "fps": 25, "config": {"fit": {"points": 12_000}}}


@pytest.fixture(scope="module", autouse=True)
def short_stretches():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tracking, "_KEY_SPACING", 6)
        yield


@pytest.fixture(scope="module")
def take(starter, once):
    """The folder with the frames and their run. He bends an arm and a knee, and closes a hand.

    His mouth opens as `JAW` says.
    """

    def make(folder):
        people, rng, truths = population(), np.random.default_rng(5), []
        person, skeleton = people.person(rng), starter.template.skeleton
        for n in range(COUNT):
            angles = np.zeros((24, 3))
            angles[[18, 4, 1], 0] = n * np.array([0.1, 0.08, -0.03])
            angles[0, 2] = 2.5 * (n >= CUT)
            grips = np.array([0, min(n, 8) / 12])[:, None, None] * starter.fingers.grips[-1]
            pose, hands = skeleton.pose_from_angles(angles), starter.fingers.hand_pose(grips)
            body = people.posed(people.with_expression(person, {"jawOpen": JAW[n]}), pose, hands)
            truths.append(body + np.array([1.0 + (n >= CUT), 0.9, -2.0]))
            if n != MISSING:
                write_ply(folder / f"frames/f_{n}.ply", truths[-1], starter.faces)
        (folder / f"frames/f_{BROKEN}.ply").write_bytes(b"ply\nformat")
        np.save(folder / "truth.npy", truths)
        coreg.register(folder / "frames", folder / "run", **HOW)
        return folder

    return once("take", make)


def meshes(run, numbers=SOUND):
    return np.array([read_scan(run / f"registrations/f_{n}.ply").vertices for n in numbers])


@cache
def scans_of(take):
    source = Source.open(take / "run")
    return [source.scan(f"f_{n}") for n in SOUND]


def fitted_joints(take):
    return np.array([scan.fitted().joints for scan in scans_of(take)])


def test_frames_share_a_shape_and_what_is_lacking_is_marked(take):
    metrics, source = json.loads((take / "run/metrics.json").read_text()), Source.open(take / "run")
    assert metrics["takes"]["take"]["bridged"] == [MISSING, BROKEN]
    assert metrics["takes"]["take"]["scans"][-2:] == ["f_9", "f_10"]
    assert [source.records[f"f_{n}"]["status"] for n in SOUND] == ["ok"] * len(SOUND)
    assert source.records[f"f_{BROKEN}"]["status"] == "failed"
    assert sum("key" in record for record in source.records.values()) == 2
    scans = scans_of(take)
    assert np.ptp([scan.parameters.betas for scan in scans], axis=0).max() == 0
    assert scans[-1].parameters.translation[0] - scans[0].parameters.translation[0] > 0.9


def test_the_mesh_keeps_its_place_on_the_skin_also_after_a_cut(starter, take):
    truth, found = np.load(take / "truth.npy")[SOUND], meshes(take / "run")
    turn = rotation_matrices(np.array([0, 2.5, 0]))
    errors = np.array(
        [e @ turn if n >= CUT else e for n, e in zip(SOUND, found - truth, strict=True)]
    )
    drift = np.linalg.norm(errors - errors[0], axis=2) @ starter.template.surface.mass
    assert drift.max() < 0.003


def test_a_planted_foot_and_still_fingers_stay_and_moving_ones_are_followed(starter, take):
    ankle = fitted_joints(take)[: SOUND.index(CUT), 8]
    assert np.ptp(ankle, axis=0).max() < 0.003
    hands = [scan.parameters.hand_pose for scan in scans_of(take)]
    assert np.degrees(np.abs(np.diff(hands, axis=0)))[:, :15].max() < 8
    truth, fingers = np.load(take / "truth.npy"), starter.fingers.weights[:, 15:].sum(axis=1) > 0.9
    posed = scans_of(take)[SOUND.index(8)].fitted().vertices
    errors, travel = (np.linalg.norm(x - truth[8], axis=1)[fingers] for x in (posed, truth[0]))
    assert errors.mean() < 0.2 * travel.mean()


def test_the_expression_rests_follows_and_is_held(starter, take):
    found = np.array([scan.parameters.expression for scan in scans_of(take)])
    expected = np.outer(JAW[SOUND], np.array(starter.expression_names) == "jawOpen")
    assert not found[JAW[SOUND] == 0].any()
    np.testing.assert_allclose(found, expected, atol=0.08)
    assert np.ptp(found[JAW[SOUND] == JAW[-1]], axis=0).max() < 0.05


def test_resumed_on_workers_it_is_the_same(take, tmp_path, with_workers):
    run = shutil.copytree(take / "run", tmp_path / "run")
    records = json.loads((run / "metrics.json").read_text())["scans"]
    lost = next(name for name in ("f_6", "f_7") if "key" not in records[name])
    for path in (run / "metrics.json", run / f"state/records/{lost}.json"):
        path.unlink()
    coreg.register(take / "frames", run, resume=True, jobs=2, **HOW)
    np.testing.assert_array_equal(meshes(run), meshes(take / "run"))


def test_an_update_adds_a_frame_and_leaves_other_stretches(starter, take, tmp_path):
    shutil.copytree(take, copy := tmp_path / "copy")
    truth = np.load(take / "truth.npy")
    write_ply(copy / f"frames/f_{COUNT}.ply", truth[-1], starter.faces)
    before = (copy / "run/registrations/f_0.ply").stat().st_ino
    run = coreg.register(copy / "frames", copy / "run", update=True, **HOW)
    assert run.failed == [f"f_{BROKEN}"]
    assert (copy / "run/registrations/f_0.ply").stat().st_ino == before
    assert np.abs(np.diff(meshes(copy / "run", [COUNT - 1, COUNT]), axis=0)).mean() < 3e-4


@pytest.fixture(scope="module")
def exported(take, tmp_path_factory):
    stem = tmp_path_factory.mktemp("exported") / "a"
    for ending in ("bvh", "glb", "npz", "pc2"):
        flags = ["--sequence", *["--registrations"] * (ending == "pc2")]
        assert main(["export", str(take / "run"), *flags, "-o", f"{stem}.{ending}"]) == 0
    return stem


def test_the_bvh_has_fingers_and_the_joints_of_the_capture(starter, take, exported):
    clip = read_bvh(exported.with_suffix(".bvh"))
    assert set(starter.finger_names) < set(clip.names) and clip.rate == pytest.approx(25)
    joints = clip.positions[:, [clip.names.index(name) for name in starter.joint_names]]
    np.testing.assert_allclose(joints[SOUND], fitted_joints(take), atol=1e-3)
    np.testing.assert_allclose(joints[BROKEN], joints[[BROKEN - 1, BROKEN + 1]].mean(0), atol=0.01)


def test_the_cache_bridges_frames_as_the_person_moves(starter, take, exported):
    cache = np.fromfile(exported.with_suffix(".pc2"), "<f4", offset=32).reshape(COUNT, -1, 3)
    np.testing.assert_array_equal(cache[SOUND], meshes(take / "run"))
    errors = np.linalg.norm(cache - np.load(take / "truth.npy"), axis=2).mean(axis=1)
    assert errors[[MISSING, BROKEN]].max() < errors[SOUND].max() + 0.001


@pytest.mark.skipif(not shutil.which("blender"), reason="Blender is not installed")
def test_blender_plays_all_three_files(starter, take, exported):
    script = ROOT / "eval/exports/blender_take.py"
    command = ["blender", "-b", "--python-exit-code", "1", "--python", script, "--", exported]
    subprocess.run([*command, "25", str(COUNT)], check=True, capture_output=True)
    seen = np.load(f"{exported}_blender.npz")
    body = [seen["names"].tolist().index(name) for name in starter.joint_names]
    for kind in ("bvh", "gltf"):
        np.testing.assert_allclose(seen[kind][SOUND][:, body], fitted_joints(take), atol=1e-3)
    np.testing.assert_allclose(seen["cache"][SOUND], meshes(take / "run"), atol=1e-5)


@pytest.mark.skipif(not peers.has_validator(), reason="the npm package gltf-validator is missing")
def test_the_gltf_is_valid(exported):
    issues = peers.validated(exported.with_suffix(".glb"))
    assert (issues["numErrors"], issues["numWarnings"]) == (0, 0), issues["messages"][:3]


def test_the_gltf_plays_the_expression_also_in_a_bridged_frame(exported):
    document = Gltf(exported.with_suffix(".glb").read_bytes(), exported.parent)
    names = document.json["meshes"][0]["extras"]["targetNames"]
    track = document.accessor(document.json["animations"][0]["samplers"][-1]["output"])
    np.testing.assert_allclose(track.reshape(COUNT, -1)[:, names.index("jawOpen")], JAW, atol=0.08)


def test_the_amass_file_poses_the_exported_model(starter, take, exported):
    arrays, bound = (
        np.load(exported.with_suffix(".npz")),
        _rebind_in_t_pose(starter, SmplPoses(starter)),
    )
    assert np.flatnonzero(arrays["bridged"]).tolist() == [MISSING, BROKEN]
    joints = bound(pose=arrays["poses"], betas=arrays["betas"], translation=arrays["trans"]).joints
    assert np.linalg.norm(joints[SOUND] - fitted_joints(take), axis=2).max() < 0.005


def test_another_person_plays_it_on_the_floor(starter, take, tmp_path):
    files = coreg.pose(None, tmp_path, betas=[-2.0], motion=take / "run")
    lowest = [read_scan(file).vertices[:, 1].min() for file in files]
    assert len(files) == COUNT and np.abs(lowest[3:]).max() < 0.02


def test_wrong_calls_say_what_is_wrong(take, tmp_path):
    for call, cause in (
        (lambda: coreg.export_model(take / "run", tmp_path / "a.bvh", sequence="x"), "no take 'x'"),
        (
            lambda: coreg.export_model(SAMPLES / "v2/run", tmp_path / "a.bvh", sequence=True),
            "no take",
        ),
        (lambda: coreg.export_model(take / "run", tmp_path / "a.pc2", sequence=True), "together"),
        (lambda: coreg.register(take / "frames", tmp_path, fps=25), "--fps is for --sequence"),
        (lambda: coreg.register(take / "frames", tmp_path, sequence=True, fps=0), "--fps must"),
    ):
        with pytest.raises(coreg.InputError, match=cause):
            call()


def test_training_takes_spread_frames_and_keeps_one_shape(tubes, tmp_path, monkeypatch):
    """The tubes are no people, so only their landmarks can start a take."""
    model, faces = (
        coreg.load_model(tubes / "start.npz"),
        coreg.load_model(tubes / "start.npz").faces,
    )
    for n in range(6):
        pose = np.zeros((len(model.parents), 3))
        pose[1:, 2] = 0.06 * n
        write_ply(tmp_path / f"scans/a/f{n}.ply", model(pose=pose).vertices, faces)
    marks = zip(
        model.template.landmark_names, model.template.landmarks.on(model.mean).tolist(), strict=True
    )
    write_json(tmp_path / "marks/a/f0.json", dict(marks))
    monkeypatch.setattr(tracking, "_TRAINED_FRAMES", 3)
    inputs = {"model": model, "landmarks": tmp_path / "marks", "unit": "m", "config": QUICK}
    run = coreg.train(tmp_path / "scans", tmp_path / "run", sequence=True, iterations=1, **inputs)
    used = [name for name, record in run.scans.items() if not record.get("spare")]
    assert len(used) == 3 and {"a/f0", "a/f5"} < set(used)
    assert {(x["status"], x["subject"]) for x in run.scans.values()} == {("ok", "a")}
    source = Source.open(run.path)
    assert np.ptp([source.scan(name).parameters.betas for name in run.scans], axis=0).max() == 0
    # Settling the reference slides the tubes' coarse mesh along them, and the shape cannot follow.
    assert max(record["model_mm"] for record in run.scans.values()) < 4


def test_synth_makes_a_take_of_a_clip(starter, tmp_path):
    np.savez(clip := tmp_path / "clip.npz", pose=np.zeros((3, 24, 3)), translation=np.eye(3))
    scans = coreg.synth(tmp_path / "a", people=1, motion=clip, frames="::2", jobs=1)
    names = [f"person_000/frame_{n:05}" for n in range(2)]
    first, second = (read_truth(scans.parent, name).vertices for name in names)
    np.testing.assert_allclose(second - first, np.tile([-1, 0, 1], (len(first), 1)), atol=0.15)
    assert (
        np.abs(read_scan(scans / f"{names[1]}.ply").vertices.mean(0) - second.mean(0)).max() < 0.2
    )
