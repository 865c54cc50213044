"""A square whose image has four colours, in each format that has textures."""

import json
import zipfile

import numpy as np
import pytest
import trimesh
from PIL import Image

from coreg import limits
from coreg.io.scans import read_scan
from tests.support.textured_square import (
    CORNERS,
    OBJ,
    PIXELS,
    ROWS,
    assert_painted,
    mtl,
    png,
    written,
)

PLY = (
    "ply\nformat ascii 1.0\ncomment TextureFile skin.png\nelement vertex 4\n"
    "property float x\nproperty float y\nproperty float z\n{}element face 1\n"
    "property list uchar int vertex_indices\n{}end_header\n"
)


def square():
    # trimesh's default material would darken the image with a factor of 0.4.
    material = trimesh.visual.material.PBRMaterial(baseColorTexture=Image.fromarray(PIXELS))
    skin = trimesh.visual.TextureVisuals(np.array(CORNERS)[:, :2], material=material)
    return trimesh.Trimesh(CORNERS, [[0, 1, 2], [0, 2, 3]], visual=skin, process=False)


BY_CORNER = (
    PLY.format("", "property list uchar float texcoord\n") + ROWS + "4 0 1 2 3 8 0 0 1 0 1 1 0 1"
)
BY_VERTEX = PLY.format("property float s\nproperty float t\n", "")
BY_VERTEX += "".join(f"{x} {y} 0 {x} {y}\n" for x, y, _ in CORNERS) + "4 0 1 2 3"
FILES = {
    "obj": {"a.obj": OBJ, "my scan.mtl": mtl()},
    "obj with options": {"a.obj": OBJ, "my scan.mtl": mtl("-bm 0.5 -s 1 1 1 -clamp on skin.png")},
    "obj from Windows": {"a.obj": OBJ, "my scan.mtl": mtl(r"C:\Scans\day 1\skin.png")},
    "obj with a folder": {"a.obj": OBJ, "my scan.mtl": mtl(r"maps\b c.png"), "maps/b c.png": png()},
    "obj with no usemtl": {"a.obj": OBJ.replace("usemtl skin", ""), "my scan.mtl": mtl()},
    "ply by corner": {"a.ply": BY_CORNER},
    "ply by vertex": {"a.ply": BY_VERTEX},
    "glb": {"a.glb": square().export(file_type="glb")},
}


@pytest.mark.parametrize("kind", FILES)
def test_a_texture_is_read_from_a_folder_or_a_zip(tmp_path, kind):
    path = written(tmp_path, files := FILES[kind] | {"skin.png": png()})
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as archive:
        for name, content in files.items():
            archive.writestr(f"export/{name}", content)
    assert_painted(read_scan(path, textured=True))
    assert_painted(read_scan(tmp_path / "b.zip", textured=True))
    assert not read_scan(path).coloured


def test_a_gltf_may_mirror_its_mesh_and_move_its_texture(tmp_path):
    files = trimesh.exchange.gltf.export_gltf(square().scene(), embed_buffers=True)
    document = json.loads(files["model.gltf"])
    next(node for node in document["nodes"] if "mesh" in node)["scale"] = [-1, 1, 1]
    used = document["materials"][0]["pbrMetallicRoughness"]["baseColorTexture"]
    used["extensions"] = {"KHR_texture_transform": {"offset": [0, 1], "scale": [1, -1]}}
    path = written(tmp_path, {"a.gltf": json.dumps(document)})
    assert_painted(read_scan(path, textured=True), PIXELS[::-1])


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "my scan.mtl: No such file"),
        ({"my scan.mtl": mtl()}, "its image 'skin.png' is left out"),
        ({"my scan.mtl": mtl(), "skin.png": "text"}, "it is none of JPEG, PNG"),
        ({"my scan.mtl": mtl(), "skin.png": png()[:45]}, "truncated"),
        ({"my scan.mtl": mtl("../skin.png"), "../skin.png": png()}, "No such file"),
        ({"a.obj": OBJ.replace("4/4", "4/9"), "my scan.mtl": mtl()}, "its texture is left out"),
    ],
)
def test_a_broken_texture_leaves_the_geometry_and_a_note(tmp_path, files, cause):
    scan = read_scan(written(tmp_path / "scans", {"a.obj": OBJ} | files), textured=True)
    assert len(scan.faces) == 2 and not scan.coloured
    assert len(scan.notes) == 1 and cause in scan.notes[0]


def test_an_oversized_image_is_not_decoded(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_PIXELS", 3)
    scan = read_scan(written(tmp_path, FILES["glb"]), textured=True)
    assert scan.notes == ("its image number 0 is left out: it has 4 pixels, over the limit of 3",)
