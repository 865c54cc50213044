"""A rigged person's bones are recognised."""

import json

import numpy as np

from coreg.binding.template import template_model
from coreg.registration.options import Options
from coreg.rigging.rig_file import read_character
from tests.support.characters import as_vrm


def test_a_vrm_is_known_by_its_roles(rig, tmp_path):
    (tmp_path / "a.vrm").write_text(json.dumps(as_vrm(json.loads(rig.read_text()))))
    found, same = read_character(tmp_path / "a.vrm").joints, read_character(rig).joints
    assert len(found) == 12 and all(np.array_equal(found[name], same[name]) for name in same)


def test_landmarks_on_its_own_bones_keep_its_skeleton(rig, tmp_path):
    marks = {f"mixamorig:{name}": [0, 0, 0] for name in ("Hips", "Head", "LeftHand")}
    (tmp_path / "a.json").write_text(json.dumps(marks))
    assert template_model(rig, Options(tmp_path), ["a"]).joint_names[0] == "mixamorig:Hips"
