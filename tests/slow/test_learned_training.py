"""Training the networks, and that PyTorch and NumPy agree on what they compute."""

import numpy as np
import pytest

pytest.importorskip("torch")

from itertools import islice

import torch

import coreg
from coreg.cli.main import main
from coreg.io.scans import read_scan, write_ply
from coreg.learned import autoencoder
from coreg.learned.clothing_network import find_covers, find_depths
from coreg.learned.fitter import RULES, Fitter, Update
from coreg.learned.signals import KINDS, Signals
from coreg.learned.sparse_fit import shipped_fitter
from coreg.learned.start import shipped_network
from coreg.learned.start_network import votes
from coreg.learned.training import clothing
from coreg.learned.training.autoencoder import AutoencoderTraining
from coreg.learned.training.chamfer import chamfer
from coreg.learned.training.clothing_examples import ClothingExamples, simulated_colours
from coreg.learned.training.fitted_scans import fitted_scans
from coreg.learned.training.fitter import train_face_fitter, train_fitter, training_poses
from coreg.learned.training.optimiser import Trainer
from coreg.learned.training.start import losses, train_start
from coreg.learned.training.start_examples import Examples, rest_markers
from coreg.rigging.rig_file import load_template
from eval.learned.shapes import HAND_PATH, hands

STILL = np.zeros((1, 24, 3))


def tensors(weights):
    return {name: torch.from_numpy(each) for name, each in weights.items()}


def assert_alike(ours, theirs, tolerance=2e-4):
    for a, b in zip(ours, theirs, strict=True):
        assert np.ptp(a) > 100 * tolerance
        np.testing.assert_allclose(a, b.numpy(), atol=tolerance)


@pytest.fixture(scope="module")
def examples():
    return Examples.generated(STILL, 12, (5,))


def test_the_clothing_networks_learn_and_both_libraries_run_them_alike(rng):
    made = ClothingExamples.of(islice(fitted_scans(STILL, [], rng), 4), rng)
    batch, odds = made.batch(np.arange(8), rng), np.full(8, 1 / 8)
    colours = np.array([simulated_colours(each, rng) for each in batch.covers])
    for name, term, terms, apply, inputs in (
        ("cover", "covers", clothing._cover_losses, find_covers, (colours, 0 * batch.sex)),
        (
            "depth",
            "heights",
            lambda weights, examples, rng: clothing._depth_losses(weights, examples, odds, rng),
            find_depths,
            (batch.over_body, batch.covers, batch.sex),
        ),
    ):
        weights = [clothing.train_clothing(name, made, Trainer(steps)) for steps in (0, 25)]
        before, after = (terms(tensors(x), made, np.random.default_rng(0)) for x in weights)
        assert after[term] < 0.97 * before[term]
        theirs = apply(tensors(weights[1]), *map(torch.from_numpy, (batch.relief, *inputs)))
        assert_alike(apply(weights[1], batch.relief, *inputs), theirs, 1e-5)


def test_both_libraries_run_the_start_network_alike(examples):
    weights, patches = shipped_network()[0], examples.patches[:2].astype("f4")
    assert_alike(votes(weights, patches), votes(tensors(weights), torch.from_numpy(patches)), 2e-3)


@pytest.mark.parametrize(("kind", "rule"), list(zip(KINDS, RULES, strict=True)))
def test_both_libraries_run_the_fitter_alike(kind, rule, rng):
    term, weights = shipped_fitter(kind)
    targets = term.points.rest + rng.normal(0, 0.01, (4, len(term.names), 3))
    signals = term.signals(targets, np.ones(targets.shape[:2]))
    *_, ours = Fitter(term.skin, term.scales, Update(rule)).estimates(weights, signals)
    fitter = Fitter(
        term.skin.converted(torch.from_numpy), torch.from_numpy(term.scales), Update(rule)
    )
    *_, theirs = fitter.estimates(tensors(weights), Signals(**tensors(vars(signals))))
    assert_alike([ours.vectors()], [theirs.vectors()], 2e-3)


def test_both_libraries_run_the_autoencoder_alike(tube, rng):
    weights = {
        k: v + rng.normal(0, 0.03, v.shape).astype("f4")
        for k, v in autoencoder.untrained(5, rng).items()
    }
    clouds, decoder = rng.normal(0, 0.4, (3, 50, 6)).astype("f4"), AutoencoderTraining(tube).decoder

    def results(weights, decoder, clouds):
        code = autoencoder.encode(weights, clouds)
        return [*code, *decoder.decode(weights, code), autoencoder.segment(weights, clouds)]

    theirs = results(
        tensors(weights), decoder.converted(torch.from_numpy), torch.from_numpy(clouds)
    )
    assert_alike(results(weights, decoder, clouds), theirs)


def test_the_structured_distance_pairs_within_parts():
    scan, mesh = (
        torch.tensor([[[0.0, 0, 0], [1, 0, 0]]]),
        torch.tensor([[[0.0, 0, 0.5], [1, 0, 0.5]]]),
    )
    assert chamfer(scan, mesh) == pytest.approx(2 * 0.25)
    parts = torch.tensor([[0, 1]])
    assert chamfer(scan, mesh, (parts, 1 - parts)) == pytest.approx(2 * 1.25)
    assert chamfer(scan, mesh, (parts, 2 + parts)) == pytest.approx(2 * 0.25)
    assert chamfer(scan, mesh.flip(1), every=2) == pytest.approx(2 * 0.25)


def test_mirror_images_swap_sides(starter, examples):
    both, wrist = examples.with_mirror_images(starter), starter.joint_names.index("left_wrist")
    np.testing.assert_allclose(
        both.markers[12:, wrist], examples.markers[:, wrist + 1] * [-1, 1, 1]
    )
    assert (both.rest[both.parts == wrist][:, 0] > 0).all()


def test_the_start_network_learns_and_resumes(starter, examples, rng, tmp_path):
    batch, at_rest = examples.batch(np.arange(12), rng), torch.from_numpy(rest_markers(starter))
    before, after = (
        losses(tensors(train_start(examples, Trainer(n))), *batch, at_rest) for n in (0, 25)
    )
    assert after["parts"] < 0.9 * before["parts"]

    def pull(weights, _):
        return {"square": (weights["x"] - 1).square().sum()}

    start, steps = {"x": np.zeros(3, "f4")}, []
    first = Trainer(250, tmp_path / "saved.npz").run(start, pull)
    more = Trainer(300, tmp_path / "saved.npz", advance=lambda: steps.append(1)).run(start, pull)
    assert len(steps) == 50
    assert (more["x"] > first["x"]).all()


def test_the_fitter_learns(starter, monkeypatch):
    monkeypatch.setattr("coreg.learned.training.optimiser._REPORT_EVERY", 20)
    lines, poses = [], training_poses(starter, STILL, 50)
    train_fitter(starter, "keypoints", Update(), poses, Trainer(60, report=lines.append))
    first, *_, last = (float(line.split()[3].strip(",")) for line in lines)
    assert last < 0.9 * first


def test_the_face_fitter_learns(starter, monkeypatch):
    monkeypatch.setattr("coreg.learned.training.optimiser._REPORT_EVERY", 10)
    monkeypatch.setattr("coreg.learned.training.optimiser._WARM_UP_STEPS", 5)
    train_face_fitter(starter, Trainer(20, report=(lines := []).append))
    first, last = (float(line.split()[3].strip(",")) for line in lines)
    assert last < 0.9 * first


def test_a_hand_is_started_by_its_own_network(tmp_path, rng, capsys):
    model, truths = load_template(HAND_PATH), []
    for number in range(8):
        truths.append(1000 * hands(model)(rng).vertices[:, [1, 2, 0]])
        write_ply(tmp_path / "scans" / f"{number}.ply", truths[-1], model.faces)
    scans, network = str(tmp_path / "scans"), tmp_path / "start.npz"
    words = ["learn", scans, "-o", str(network), "--template", str(HAND_PATH), "--steps", "120"]
    assert main(words) == 0
    assert main(words) == 2
    assert "already exists" in capsys.readouterr().err
    run = coreg.train(
        scans, tmp_path / "run", template=HAND_PATH, network=network, iterations=0, jobs=1
    )
    assert {(r["start"], r["unit"]) for r in run.scans.values()} == {("autoencoder", "mm")}
    meshes = [read_scan(run.path / "registrations" / f"{n}.ply").vertices for n in range(8)]
    assert np.median(np.linalg.norm(np.subtract(meshes, truths), axis=2).mean(axis=1)) < 4
    with pytest.raises(coreg.InputError, match=r"start\.npz: was trained for a rig with no 'head'"):
        coreg.register(scans, tmp_path / "other", network=network)
