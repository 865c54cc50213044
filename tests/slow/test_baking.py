"""A scan's colours on its registration, and in all that is made from it."""

import shutil

import numpy as np
import pytest
import trimesh
from PIL import Image

import coreg
from coreg.export.obj import obj_text, write_obj
from coreg.io.scans import read_scan, write_ply
from coreg.io.textures import as_jpeg
from coreg.runs.finished import Source
from coreg.synthetic.corpus import read_truth
from eval.exports import peers
from eval.exports.textures import differences

NAME = "person_000/pose_00"


def pattern(places):
    """Bytes (..., 3) that change smoothly with x and y, from 0 to 1."""
    x, y = 40 * places[..., 0], 40 * places[..., 1]
    return (128 + 100 * np.sin(np.stack([x, y, x + y], axis=-1))).astype(np.uint8)


@pytest.fixture(scope="module")
def painted(people, tmp_path_factory):
    """A run of one scan, onto which an image is projected from the front."""
    folder, scan = tmp_path_factory.mktemp("painted"), read_scan(people / f"scans/{NAME}.ply")
    places = (scan.vertices - scan.vertices.min(axis=0))[:, :2] / np.ptp(
        scan.vertices, axis=0
    ).max()
    image = pattern(np.dstack(np.meshgrid(np.linspace(0, 1, 500), np.linspace(1, 0, 500))))
    text = obj_text(scan.vertices, scan.faces, 0.99 * places[scan.faces])
    write_obj(folder / "scans/my scan.obj", text, as_jpeg(image))
    coreg.register(folder / "scans", folder / "run", jobs=1)
    return folder


def colour_misses(mesh, colours):
    """Compare a mesh's texture, at its faces' middles, with the `colours` of its vertices."""
    faces = np.arange(len(mesh.faces))
    seen = mesh.colours_at(faces, np.full((len(faces), 3), 1 / 3))
    return np.abs(seen - colours[mesh.faces].mean(axis=1)).mean()


def test_the_baked_registration_looks_like_the_scan(painted):
    scan = read_scan(painted / "scans/my scan.obj", textured=True)
    # Skin differs by about 2 of 255. The rest comes from the scan's holes, which are up to 4 % of
    # a view: the scan shows its far side through them, and the registration has filled them.
    sides = differences(Source.open(painted / "run"), "my scan", scan)
    assert min(sides) < 3 and max(sides) < 8
    image = np.asarray(Image.open(painted / "run/textures/my scan.jpg"))
    assert image.shape == (1024, 1024, 3) and image.max(axis=2).min() > 10  # nothing is left blank


def test_pose_and_transfer_keep_the_colours(starter, painted, tmp_path):
    run, colours = painted / "run", read_scan(painted / "run/registrations/my scan.ply").colours
    (obj,) = coreg.pose(run, tmp_path / "a b.obj", scan="my scan")
    assert colour_misses(read_scan(obj, textured=True), colours) < 4
    (ply,) = coreg.pose(run, tmp_path / "a.ply", scan="my scan")
    np.testing.assert_array_equal(read_scan(ply).colours, colours)
    (tmp_path / "mine.obj").write_bytes(
        obj_text(starter.mean, starter.faces, 1 - starter.template.uv)
    )
    (mine,) = coreg.transfer(run, tmp_path / "mine", mesh=tmp_path / "mine.obj")
    assert colour_misses(read_scan(mine, textured=True), colours) < 6
    (tmp_path / "c.jpg").write_text("mine")
    with pytest.raises(coreg.InputError, match=r"c.jpg: already exists"):
        coreg.pose(run, tmp_path / "c.obj", scan="my scan")


@pytest.mark.parametrize("with_texture", [True, False])
def test_gltf_has_the_texture_or_else_the_colours(painted, tmp_path, with_texture):
    run = shutil.copytree(painted / "run", tmp_path / "run")
    if not with_texture:
        shutil.rmtree(run / "textures")
    coreg.export_model(run, path := tmp_path / "a.glb", scan="my scan")
    seen, own = read_scan(path, textured=True), read_scan(run / "registrations/my scan.ply")
    middles = np.arange(len(own.faces)), np.full((len(own.faces), 3), 1 / 3)
    assert (seen.texture is not None) == with_texture
    assert np.abs(seen.colours_at(*middles) - own.colours_at(*middles)).mean() < 4
    if peers.has_validator():
        assert [peers.validated(path)[key] for key in ("numErrors", "numWarnings")] == [0, 0]
    if with_texture and shutil.which("blender"):
        assert peers.in_blender(path, frames=[0])["textures"].tolist() == [1024]


def test_an_update_notices_a_missing_image_and_still_registers(painted, tmp_path):
    folder = shutil.copytree(painted, tmp_path / "copy")
    (folder / "scans/my_scan.jpg").unlink()
    run = coreg.register(folder / "scans", folder / "run", update=True)
    assert (
        run.scans["my scan"]["status"] == "ok" and "my_scan.jpg" in run.scans["my scan"]["notes"][0]
    )
    assert not (folder / "run/textures").exists()


def test_arrays_give_what_a_run_does(people, tmp_path):
    scan = read_scan(people / f"scans/{NAME}.ply")
    colours = pattern(scan.vertices / 2)
    write_ply(tmp_path / "a.ply", scan.vertices, scan.faces, colours=colours)
    run = coreg.register(tmp_path / "a.ply", tmp_path / "run", config={"texture_size": 0})
    found = coreg.register_arrays(scan.vertices.tolist(), scan.faces, colours=colours)
    mesh = read_scan(tmp_path / "run/registrations/a.ply")
    np.testing.assert_allclose(found.vertices, mesh.vertices, atol=1e-6)
    assert np.abs(found.colours - mesh.colours.astype(float)).mean() < 0.1
    assert found.status == "ok" and found.record == run.scans["a"] and found.body is None
    posed = trimesh.transform_points(coreg.load_model()(**found.parameters).vertices, found.to_scan)
    assert np.linalg.norm(posed - read_truth(people, NAME).vertices, axis=1).mean() < 0.012
    assert not (tmp_path / "run/textures").exists()
