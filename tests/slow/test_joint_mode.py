"""`--mode joint`, `--cage` and `--bare`, and the models that go in and come out."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import coreg
from coreg.archive import read_archive, write_archive
from coreg.body.model_file import cached_model, save_model
from coreg.cli.main import main
from coreg.cli.solver import solver_main
from coreg.eval.correspondence import score
from coreg.eval.synthetic import synthetic_cases
from coreg.joint.cage import on_cage
from coreg.joint.inference import limit_mesh
from coreg.joint.model import cage_model
from coreg.joint.optimiser import Optimiser
from tests.support.fingers import FIST, FLAT, grip
from tests.support.poses import bent, mean_distance
from tests.support.tube_training import assert_same_results, history, train

QUICK = {"joint": {"points": 1000, "steps": 2}}


def train_jointly(tubes, output, **options):
    return train(
        tubes, output, **{"mode": "joint", "iterations": 3, "config": dict(QUICK)} | options
    )


@pytest.fixture(scope="module")
def joint_run(tubes, once):
    return once("joint_run", lambda folder: train_jointly(tubes, folder))


@pytest.fixture(scope="module")
def caged_starter(starter):
    return on_cage(starter)


def test_people_train_from_the_bare_template_and_register(people, tmp_path):
    config, run, again = tmp_path / "quick.json", tmp_path / "run", tmp_path / "again"
    config.write_text(json.dumps(QUICK))
    flags = [str(people / "scans"), "--mode=joint", f"--config={config}", "--init=keypoints"]
    assert main(["train", *flags, "-o", str(run), "--bare", "--iterations=4"]) == 0
    *iterations, surface = history(run)
    assert [step["block"] for step in iterations] == ["joint"] * 4
    assert all(after < before for step in iterations for before, after in step["costs"])
    assert len({term for step in iterations for term in step["terms"]}) == 14
    # Four brief iterations do not take the bare template all the way to people who are far heavier.
    assert surface["model_mm"] < 4
    assert cached_model(run / "state/start_model.npz").components == 2
    assert main(["register", *flags, "-o", str(again), f"--model={run}"]) == 0
    for each in (run, again):
        result = score(synthetic_cases(people), each)
        assert not result["failed"]
        assert result["intra_cm"] < 0.9
        assert result["fit_mm"] < 1.5


def test_the_run_folder_and_model_are_the_usual_ones(joint_run, tubes, tmp_path):
    metrics, model = (
        json.loads((joint_run / "metrics.json").read_text()),
        coreg.load_model(joint_run),
    )
    assert (metrics["mode"], model.pose_features) == ("joint", "matrix")
    assert max(record["model_mm"] for record in metrics["scans"].values()) < 3
    assert np.abs(model.template.skeleton.mean_pose).max() > 0.01
    np.testing.assert_allclose(model.weights.sum(axis=1), 1)
    assert model.weights.min() >= 0
    assert (joint_run / "report.html").is_file()
    again = coreg.register(
        tubes / "scans", tmp_path, model=joint_run, landmarks=tubes / "landmarks", unit="m", jobs=1
    )
    assert max(record["median_mm"] for record in again.scans.values()) < 1


@pytest.mark.parametrize(("mode", "features"), [("alternating", "rodrigues"), ("joint", "matrix")])
def test_either_mode_trains_on_from_a_joint_model(joint_run, tubes, tmp_path, mode, features):
    run = train_jointly(tubes, tmp_path, model=joint_run, mode=mode, iterations=1)
    old, new = coreg.load_model(joint_run), coreg.load_model(run)
    assert new.pose_features == features
    assert mean_distance(old, old.mean, new.mean) < 0.003


def test_the_alternating_mode_trains_on_the_same_surface(joint_run, tubes, tmp_path):
    ours, theirs = (
        coreg.load_model(r) for r in (train(tubes, tmp_path, cage=True, iterations=1), joint_run)
    )
    np.testing.assert_array_equal(ours.template.vertices, theirs.template.vertices)
    np.testing.assert_array_equal(ours.faces, theirs.faces)


@pytest.mark.parametrize("block", ["correctives", "registration", "shape_space"])
def test_a_single_step_works_on_a_joint_run(joint_run, tmp_path, block):
    run = shutil.copytree(joint_run, tmp_path / "run")
    assert solver_main(block, None, [str(run), "--jobs=1"]) == 0
    assert history(run)[-1]["after"] <= history(run)[-1]["before"]
    assert coreg.load_model(run).pose_features == (
        "matrix" if block == "shape_space" else "rodrigues"
    )


def test_threads_and_an_interruption_do_not_change_the_result(
    tubes, caged_start, joint_run, with_workers, tmp_path, monkeypatch
):
    iterate = Optimiser.iterate

    def interrupted(self, state, damping, iteration, iterations):
        if iteration == 3:
            raise KeyboardInterrupt
        return iterate(self, state, damping, iteration, iterations)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Optimiser, "iterate", interrupted)
        train_jointly(tubes, tmp_path, model=caged_start, jobs=2)
    assert solver_main("weights", None, [str(tmp_path), "--jobs=1"]) == 2
    with pytest.raises(coreg.InputError, match=r"changed: --mode \(was joint"):
        train_jointly(
            tubes, tmp_path, model=caged_start, resume=True, mode="alternating", cage=True
        )
    assert_same_results(joint_run, train_jointly(tubes, tmp_path, model=caged_start, resume=True))


def test_one_scan_and_no_shapes_train(tubes, caged_start, tmp_path):
    inputs = {"model": caged_start, "landmarks": tubes / "landmarks/person0"}
    options = {"mode": "joint", "iterations": 2, "components": 0, "unit": "m", "config": QUICK}
    run = coreg.train(tubes / "scans/person0/pose0.ply", tmp_path / "one", **inputs, **options)
    assert history(run.path)[-1]["model_mm"] < 1.5
    scan, marks = tubes / "scans/person0/pose1.ply", inputs["landmarks"]
    again = coreg.register(
        scan, tmp_path / "two", mode="joint", model=run.path, landmarks=marks, unit="m"
    )
    assert again.scans["pose1"]["status"] == "ok"


def test_the_starter_keeps_its_bodies_on_the_cage(starter, caged_starter, rng):
    models, misses = (starter, caged_starter), []
    for _ in range(8):  # a single body's miss varies twofold with its shape and pose
        given = {"pose": bent(starter, rng), "betas": rng.normal(size=50)}
        bodies = [model(**given) for model in models]
        old, new = (
            m.template.landmarks.on(b.vertices) for m, b in zip(models, bodies, strict=True)
        )
        assert np.linalg.norm(bodies[0].joints - bodies[1].joints, axis=1).max() < 0.004
        misses.append(np.linalg.norm(old - new, axis=1))
    assert np.median(misses) < 0.0015
    assert caged_starter.template.face_mirror is not None


def test_the_saved_model_poses_like_the_cage_and_gives_it_back(caged_starter, rng):
    cage = cage_model(caged_starter, 3)
    cage = replace(
        cage, correctives=cage.correctives + rng.normal(0, 0.002, cage.correctives.shape)
    )
    without = replace(cage, correctives=0 * cage.correctives)
    saved = replace(caged_starter, correctives=cage.mesh_correctives())
    pose, betas = bent(saved, rng, 0.8), rng.normal(size=saved.components)
    expected = limit_mesh(cage, betas, np.vstack([pose, np.zeros(3)]))
    unadjusted = replace(saved, correctives=saved.correctives - without.mesh_correctives())
    ours, plain = (
        mean_distance(saved, each(pose=pose, betas=betas).vertices, expected)
        for each in (saved, unadjusted)
    )
    assert ours < min(1e-3, 0.6 * plain)
    back = limit_mesh(cage_model(saved, 3), betas, np.vstack([pose, np.zeros(3)]))
    np.testing.assert_allclose(back, expected, atol=1e-7)


def test_wrong_calls_and_files_name_their_cause(tubes, joint_run, tmp_path):
    with pytest.raises(coreg.InputError, match="--preset paper"):
        train_jointly(tubes, tmp_path / "run", preset="paper")
    with pytest.raises(coreg.InputError, match="--mode must be one of"):
        train_jointly(tubes, tmp_path / "run", mode="both")
    rig = dict(np.load(tubes / "template.npz"))
    np.savez(tmp_path / "open.npz", **rig | {"faces": rig["faces"][1:]})
    with pytest.raises(coreg.InputError, match=r"open\.npz: a cage needs a closed"):
        train_jointly(tubes, tmp_path / "run", model=None, template=tmp_path / "open.npz")
    arrays = read_archive(joint_run / "model.npz", "model")
    write_archive(tmp_path / "cut.npz", "model", arrays | {"cage_quads": arrays["cage_quads"][1:]})
    with pytest.raises(coreg.InputError, match=r"cut\.npz: 'cage_quads'"):
        coreg.load_model(tmp_path / "cut.npz")
    assert not (tmp_path / "run").exists()


def test_a_file_and_the_cage_keep_the_fingers(starter, caged_starter, tmp_path):
    caged, hands = caged_starter, grip(starter, FIST, FLAT)
    save_model(caged, tmp_path / "a.npz")
    fist = coreg.load_model(tmp_path / "a.npz")(hand_pose=hands).vertices
    assert np.allclose(
        np.ptp(fist, axis=0), np.ptp(starter(hand_pose=hands).vertices, axis=0), atol=0.006
    )
    assert np.linalg.norm(fist - caged.mean, axis=1).max() > 0.09
