"""Scoring, on flat sheets where the true error is known."""

import json
import zipfile

import numpy as np
import pytest

from coreg.cli.evaluate import main
from coreg.io.scans import write_ply

SQUARE = np.array([[-1.0, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])
FACES = np.array([[0, 1, 2], [0, 2, 3]])
POINTS = np.array([[0.1, 0.2, 0], [-0.3, 0.1, 0], [0.2, -0.2, 0]])


def write_sheets(root, scan_name, slides):
    """Scan n lies at height n, and its registration has slid along x."""
    for number, slide in slides.items():
        name, up = f"{scan_name}_{number:03}.ply", np.array([0, 0, number])
        write_ply(root / "scans" / name, np.vstack([SQUARE, POINTS]) + up, FACES)
        write_ply(root.parent / "ours" / name, SQUARE + up + [slide, 0, 0], FACES)


@pytest.fixture
def training(tmp_path):
    root, slides = tmp_path / "training", {0: 0.0, 1: 0.01, 10: 0.03}
    write_sheets(root, "tr_scan", slides)
    (root / "ground_truth_vertices").mkdir()
    for n in slides:
        write_ply(root / f"registrations/tr_reg_{n:03}.ply", SQUARE + np.array([0, 0, n]), FACES)
        (root / f"ground_truth_vertices/tr_gt_{n:03}.txt").write_text("0\n0\n0\n0\n1\n1\n1\n")
    return ["faust", str(tmp_path), "--registrations", str(tmp_path / "ours"), "--json"]


def test_known_slides_are_measured(training, capsys):
    assert main(training) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["intra_cm"], result["inter_cm"], result["fit_mm"]) == (1.0, 2.5, 0.0)


def test_a_missing_registration_has_failed(training, tmp_path, capsys):
    (tmp_path / "ours" / "tr_scan_010.ply").unlink()
    assert main(training) == 1
    assert json.loads(capsys.readouterr().out)["failed"] == ["tr_scan_010"]


def test_a_submission_matches_every_source_vertex(tmp_path):
    write_sheets(tmp_path / "test", "test_scan", {0: 0.0, 1: 0.01, 20: 0.03})
    (pairs := tmp_path / "test" / "challenge_pairs").mkdir()
    (pairs / "intra_challenge.txt").write_text("000_001\n")
    (pairs / "inter_challenge.txt").write_text("020_000\n001_020\n")
    folders = [f"--registrations={tmp_path / 'ours'}", f"--submission={tmp_path / 'out'}"]
    assert main(["faust", str(tmp_path), *folders]) == 0
    with zipfile.ZipFile(tmp_path / "out" / "inter_challenge.zip") as archive:
        assert archive.namelist() == ["020_000.txt", "001_020.txt"]
        matches = np.loadtxt(archive.open("001_020.txt"))
    assert matches.shape == (7, 3)
    np.testing.assert_allclose(matches[4:] - POINTS, [[0.02, 0, 20]] * 3, atol=1e-5)
    assert (tmp_path / "out" / "intra_challenge.zip").is_file()


def test_a_folder_without_faust_is_named(tmp_path, capsys):
    assert main(["faust", str(tmp_path)]) == 2
    assert f"{tmp_path}: holds no training/scans" in capsys.readouterr().err
