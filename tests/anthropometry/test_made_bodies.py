"""`coreg measure` of meshes that `coreg pose` made, and the tapes that it draws."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest

import coreg
from coreg.anthropometry.measurements import LENGTHS, Tape
from coreg.io.scans import write_ply
from tests.support.poses import pose_of

BETAS = [1.5, -1, 2]


def test_a_made_body_has_its_own_sizes_in_any_pose(starter, tmp_path):
    coreg.pose(None, tmp_path / "rest.obj", betas=BETAS)
    pose = pose_of(
        starter, {"pelvis": [0, 70, 0], "left_hip": [-60, 0, 0], "right_knee": [50, 0, 0]}
    )
    write_ply(tmp_path / "posed.ply", starter(pose=pose, betas=BETAS).vertices, starter.faces)
    rows, true = coreg.measure(tmp_path), Tape(starter).measure(starter(betas=BETAS).vertices)
    for name, tolerance in ("rest", 0.01), ("posed", 0.5):
        found = [rows[name][f"{key}_cm"] for key in LENGTHS]
        assert found == pytest.approx([100 * true[key] for key in LENGTHS], abs=tolerance)


def test_tapes_are_drawn_and_sections_are_at_true_scale(tmp_path):
    (body,) = coreg.pose(None, tmp_path / "a&b.ply")
    (own := tmp_path / "own.toml").write_text(
        '[measurements.belt]\nkind = "girth"\nat = "pelvis"\nabout = "<script>"'
    )
    (row,) = coreg.measure(body, define=own, tapes=tmp_path / "tapes").values()
    folder = tmp_path / "tapes/a&b"
    page = (folder / "tapes.html").read_text()
    assert f"belt: {row['belt_cm']} cm" in page and "<script>" not in page and "a&amp;b" in page
    svg = ElementTree.parse(folder / "sections/belt.svg").getroot()
    assert svg.get("viewBox").split()[2] + "mm" == svg.get("width")
    drawn = np.array([pair.split(",") for pair in svg[1].get("points").split()], float)
    vertices = (folder / "sections/belt.dxf").read_text().split("VERTEX\n")[1:]
    cut = np.array([each.split()[3:6:2] for each in vertices], float)
    curve = 1000 * np.array(json.loads((folder / "tapes.json").read_text())["belt_cm"]["points"])
    for loop in drawn, cut, curve:
        around = np.linalg.norm(loop - np.roll(loop, 1, axis=0), axis=1).sum()
        assert around == pytest.approx(10 * row["belt_cm"], abs=0.2)
    with pytest.raises(coreg.InputError, match=r"tapes\.html: already exists"):
        coreg.measure(body, tapes=tmp_path / "tapes")
