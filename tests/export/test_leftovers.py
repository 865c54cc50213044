"""With --overwrite, what coreg wrote into a folder before goes, and the user's files stay."""

import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
import trimesh
from PIL import Image

import coreg
from coreg.export.leftovers import replace_results
from coreg.export.obj import obj_text, write_obj
from coreg.export.smpl import SmplModel
from coreg.export.transfer import Topology
from coreg.geometry.anchors import Anchors
from coreg.io.scans import read_scan
from coreg.io.textures import as_jpeg
from coreg.runs.outputs import Outputs
from tests.support.stored_run import FIRST, SECOND, command, contents
from tests.support.stored_run import in_a_copy as in_a_copy


def test_the_third_body_goes():
    assert command("pose run --sample 3 -o crowd") == 0
    assert command("pose run --sample 2 -o crowd --overwrite") == 0
    assert sorted(contents("crowd")) == ["person_000.ply", "person_001.ply"]
    assert len(trimesh.load("crowd/person_001.ply").faces) == len(coreg.load_model("run").faces)


def test_frames_go_with_their_folders():
    joints = len(coreg.load_model("run").parents)
    np.savez("clip.npz", pose=np.zeros((3, joints, 3)), translation=np.zeros((3, 3)))
    assert len(coreg.pose("run", "out", sample=2, motion="clip.npz")) == 6
    coreg.pose("run", "out", motion="clip.npz", frames=":2", overwrite=True)
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "frame_00000.ply",
        "frame_00001.ply",
    ]


def test_what_the_user_made_copied_or_edited_stays():
    coreg.pose("run", "crowd", sample=4)
    coreg.pose("run", "crowd/more", sample=2)
    coreg.pose("run", "crowd/person_007.ply")
    shutil.copy("crowd/person_002.ply", "crowd/favourite.ply")
    edited = Path("crowd/person_003.ply")
    edited.write_bytes(edited.read_bytes()[:-1] + b"\x01")
    before = contents("crowd")
    coreg.pose("run", "crowd", sample=2, overwrite=True)
    assert before.keys() - contents("crowd").keys() == {"person_002.ply"}


def test_an_export_drops_the_parameters_of_other_scans(monkeypatch):
    converted = Mock(**{"parameters.return_value": {"betas": [1, 2]}, "cost.return_value": {}})
    converted.arrays.return_value = {"v_template": np.zeros((1, 3))}
    monkeypatch.setattr(SmplModel, "of", lambda model: converted)  # a tube is no SMPL body
    coreg.export_model("run", "body.pkl")
    assert len(contents("body_scans")) == 2
    coreg.export_model("run", "body.pkl", scan=FIRST, overwrite=True)
    assert list(contents("body_scans")) == [f"{FIRST}.npz"]
    assert np.load(f"body_scans/{FIRST}.npz")["betas"].tolist() == [1, 2]


def test_a_transfer_drops_the_meshes_of_another_format():
    model = coreg.load_model("run")
    anchors, heights = Anchors.closest(model.mean, model.mean, model.faces), 0 * model.mean[:, 0]
    for obj, ending in ((b"", "ply"), (obj_text(model.mean, model.faces, None), "obj")):
        Topology(anchors, heights, model.faces, obj).save(Path("m.npz"), model)
        coreg.transfer("run", "out", mesh="m.npz", overwrite=True)
        assert set(contents("out")) == {f"{FIRST}.{ending}", f"{SECOND}.{ending}", "topology.npz"}


@pytest.mark.parametrize(
    ("later", "inputs", "left"),
    [("transfer", [], 0), ("pose", [], 3), ("transfer", ["out/a.obj"], 3)],
)
def test_a_textured_mesh_goes_whole_unless_it_is_read_or_another_commands(later, inputs, left):
    text = b"v 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nf 1/1 2/1 3/1"
    write_obj(Path("out/a.obj"), text, as_jpeg(np.zeros((8, 8, 3), np.uint8)))
    replace_results(Path("out"), "transfer", list(Path("out").iterdir()), Outputs(()))
    assert read_scan(Path("out/a.obj"), textured=True).texture
    with Image.open("out/a.jpg") as image:
        assert image.size == (8, 8)
    replace_results(Path("out"), later, [], Outputs(inputs, overwrite=True))
    assert len(contents("out")) == left
