"""The mean geodesic error, on strips where it is known."""

import json

import numpy as np
import pytest

from coreg.cli import evaluate
from coreg.cli.evaluate import main
from coreg.eval import pairs
from coreg.io.scans import Scan, write_ply

LENGTH = 100
# A strip of unit squares along x, so the root of its area is 10. Vertex 2x lies at (x, 0, 0).
STRIP = np.array([[x, y, 0.0] for x in range(LENGTH + 1) for y in (0, 1)])
FACES = np.vstack([np.array([[0, 2, 1], [1, 2, 3]]) + 2 * x for x in range(LENGTH)])
MATCHES = 2 * np.arange(20, 80)


def write_off(path, vertices, faces):
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = [*vertices, *([3, *face] for face in faces)]
    lines = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    path.write_text(f"OFF\n{len(vertices)} {len(faces)} 0\n{lines}")


def write_strips(data, folder="."):
    """Each strip has its own scale and vertex order, and its registration has slid along it."""
    (data / "corres").mkdir()
    for seed, (name, scale, slide) in enumerate([("a", 1, 0), ("b", 1000, 1), ("c", 0.1, 3)]):
        order = np.random.default_rng(seed).permutation(len(STRIP))
        numbers = np.argsort(order)
        write_off(data / folder / f"{name}.off", scale * STRIP[order], numbers[FACES])
        np.savetxt(data / f"corres/{name}.vts", numbers[MATCHES] + 1, fmt="%d")
        write_ply(data / f"ours/{name}.ply", scale * (STRIP + np.array([slide, 0, 0])), FACES)
    return ["pairs", str(data), "--json", "--registrations", str(data / "ours")]


@pytest.mark.parametrize("folder", [".", "off", "shapes_test"])
def test_known_slides_are_measured(tmp_path, capsys, folder):
    assert main(write_strips(tmp_path, folder)) == 0
    # The pairs differ by 1, 2 and 3 squares; three of the nine pairs are of a strip with itself.
    expected = {"scans": 3, "geodesic_error": 20.0, "with_self_pairs": 13.333, "failed": []}
    assert json.loads(capsys.readouterr().out) == expected


def test_without_registrations_the_meshes_are_registered(tmp_path, capsys, monkeypatch):
    def register(scans, *_, **__):
        assert [scan.name for scan in scans] == ["a.off", "b.off", "c.off"]
        return type("Run", (), {"path": tmp_path / "ours"})

    monkeypatch.setattr(evaluate, "register", register)
    assert main(write_strips(tmp_path)[:3]) == 0
    assert json.loads(capsys.readouterr().out)["geodesic_error"] == 20.0


def test_a_missing_registration_has_failed(tmp_path, capsys):
    words = write_strips(tmp_path)
    (tmp_path / "ours/c.ply").unlink()
    assert main(words) == 1
    result = json.loads(capsys.readouterr().out)
    assert (result["failed"], result["geodesic_error"]) == (["c"], 10.0)


def test_paths_follow_a_folded_surface(monkeypatch):
    monkeypatch.setattr(pairs, "_MAX_DISTANCES", 7 * len(STRIP))
    fine = STRIP * [0.1, 1, 1]  # so that some paths are within the first search's limit
    x = fine[:, 0]
    folded = np.column_stack([5 - abs(x - 5), fine[:, 1], 1e-6 * (x - 5).clip(0)])
    starts, ends = np.random.default_rng(0).integers(LENGTH + 1, size=(2, 500))
    errors = pairs.geodesic_errors(Scan(folded, FACES), 2 * starts, 2 * ends)
    np.testing.assert_allclose(errors, 0.1 * abs(starts - ends) / 10**0.5, atol=1e-9)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: (data / "corres/b.vts").unlink(), "b.vts: is missing"),
        (lambda data: (data / "corres/b.vts").write_text("1\n"), "1 matches, but a.vts has 60"),
        (lambda data: (data / "corres/b.vts").write_text("203\n"), "number from 1 to 202"),
        (lambda data: write_off(data / "b.off", STRIP, []), "b.off: geodesic distances need tri"),
        (lambda data: write_off(data / "b.off", STRIP, FACES[::4]), "a mesh in one piece"),
        (lambda data: write_off(data / "off/a.off", STRIP, FACES), "two or more .off meshes"),
    ],
)
def test_a_set_that_cannot_be_scored_is_refused(tmp_path, capsys, damage, cause):
    words = write_strips(tmp_path)
    damage(tmp_path)
    assert main(words) == 2
    assert cause in capsys.readouterr().err
