"""glTF files as templates."""

import json

import numpy as np
import pytest

import coreg
from coreg.rigging.rig_file import load_template


def _two_roots(document):
    document["scenes"][0]["nodes"].append(document["nodes"][0]["children"].pop())


def _two_skins(document):
    document["skins"] *= 2
    document["nodes"].append({"mesh": 0, "skin": 1})
    document["scenes"][0]["nodes"].append(len(document["nodes"]) - 1)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda d: d["nodes"][-1].pop("skin"), "has no skinned mesh"),
        (_two_skins, "has 2 skeletons"),
        (_two_roots, "are both roots"),
        (lambda d: d["meshes"][0]["primitives"][0]["attributes"].pop("WEIGHTS_0"), "no JOINTS_0"),
        (lambda d: d["meshes"][0]["primitives"][0].update(mode=0), "has no triangles"),
        (lambda d: d["nodes"][1].update(name="joint_0"), "two joints are named 'joint_0'"),
        (lambda d: d["nodes"][0].update(scale=[-1, 1, 1]), "faces point inwards"),
        (lambda d: d["skins"][0]["joints"].pop(), "a joint that its skin does not have"),
    ],
)
def test_a_gltf_that_is_no_rig_is_explained(tube, tmp_path, spoil, cause):
    coreg.export_model(tube, path := tmp_path / "rig.gltf", format="gltf")
    spoil(document := json.loads(path.read_text()))
    path.write_text(json.dumps(document))
    with pytest.raises(coreg.InputError, match=f"rig.gltf: .*{cause}"):
        load_template(path)


def test_a_templates_seams_are_welded_and_its_empties_are_landmarks(starter, tmp_path):
    coreg.export_model(None, path := tmp_path / "rig.gltf", format="gltf", betas=[0])
    document = json.loads(path.read_text())
    document["nodes"][15]["children"] = [len(document["nodes"])]
    document["nodes"].append({"name": "crown", "translation": [0, 0.16, 0]})
    path.write_text(json.dumps(document))
    back = load_template(path)
    np.testing.assert_array_equal(back.faces, starter.faces)
    np.testing.assert_allclose(back.template.uv, starter.template.uv, atol=1e-6)
    assert back.template.landmark_names == (*starter.template.landmark_names, "crown")
