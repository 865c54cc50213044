"""Formats whose decoders run in a process of their own: LAS, Draco, USDZ and MeshLab's."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from coreg import InputError, limits
from coreg.io.formats import isolated, meshlab
from coreg.io.scans import FORMATS, Scan
from tests.support.scan_files import (
    COLOURS,
    POLYGONS,
    SQUARE,
    damaged,
    fans,
    read,
    seeded,
    usdz,
)


@pytest.mark.parametrize("ending", ["e57", "wrl"])
def test_meshlabs_formats(tmp_path, tube, ending):
    pymeshlab = pytest.importorskip("pymeshlab")
    meshes = pymeshlab.MeshSet()
    meshes.add_mesh(pymeshlab.Mesh(tube.mean, tube.faces))
    meshes.save_current_mesh(str(tmp_path / f"a.{ending}"))
    data = (tmp_path / f"a.{ending}").read_bytes()
    scan = read(tmp_path, f"é a.{ending.upper()}", data)
    np.testing.assert_allclose(scan.vertices, tube.mean, atol=1e-5)
    with pytest.raises(InputError, match=f"cut.{ending}"):
        read(tmp_path, f"cut.{ending}", data[: len(data) // 2])


@pytest.mark.parametrize("ending", ["las", "laz"])
def test_las_keeps_millimetres_far_from_the_origin(tmp_path, monkeypatch, ending):
    laspy = pytest.importorskip("laspy")
    header, far = laspy.LasHeader(point_format=2), np.array([5e5, 5e6, 0])
    header.offsets, header.scales = far, np.full(3, 1e-4)
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = (SQUARE + far).T
    cloud.red, cloud.green, cloud.blue = 257 * COLOURS.T.astype(np.uint16)
    cloud.write(tmp_path / f"a.{ending}")
    data = (tmp_path / f"a.{ending}").read_bytes()
    scan = read(tmp_path, f"b.{ending}", data)
    np.testing.assert_allclose(scan.vertices - far, SQUARE, atol=1e-4)
    np.testing.assert_array_equal(scan.colours, COLOURS)
    monkeypatch.setattr(limits, "MAX_POINTS", 4)
    with pytest.raises(InputError, match="announces 5 points"):
        read(tmp_path, f"b.{ending}", data)


@pytest.mark.parametrize("point_format", [2, 7])
def test_las_leaves_out_withheld_points(tmp_path, point_format):
    laspy = pytest.importorskip("laspy")
    cloud, withheld = laspy.create(point_format=point_format), np.array([0, 1, 0, 0, 1], bool)
    cloud.x, cloud.y, cloud.z = SQUARE.T
    cloud.red, cloud.green, cloud.blue = COLOURS.T
    cloud.withheld = withheld
    cloud.write(stream := io.BytesIO())
    scan = read(tmp_path, "a.las", stream.getvalue())
    np.testing.assert_allclose(scan.vertices, SQUARE[~withheld], atol=0.005)  # it stores whole cm
    np.testing.assert_array_equal(scan.colours, COLOURS[~withheld])


def drc(faces):
    draco = pytest.importorskip("DracoPy")
    return draco.encode(SQUARE, faces, colors=COLOURS, preserve_order=True)


@pytest.mark.parametrize("faces", [fans(POLYGONS), None], ids=["mesh", "points"])
def test_draco(tmp_path, faces):
    scan = read(tmp_path, "a.drc", drc(faces))
    np.testing.assert_allclose(scan.vertices, SQUARE, atol=2 / 2**14)  # it stores 14 bits
    np.testing.assert_array_equal(scan.faces, fans([]) if faces is None else faces)
    np.testing.assert_array_equal(scan.colours, COLOURS)


def test_draco_names_its_limit_and_its_extra(tmp_path, monkeypatch):
    data = drc(None)
    monkeypatch.setattr(limits, "MAX_POINTS", 4)
    with pytest.raises(InputError, match="announces 5 points"):
        read(tmp_path, "a.drc", data)
    monkeypatch.setattr(isolated, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"coreg-body\[gltf\]"):
        read(tmp_path, "a.drc", data)


@settings(seeded, max_examples=5)
@given(data=st.data())
def test_damaged_draco_is_a_mesh_or_a_named_error(tmp_path, data):
    try:
        scan = read(tmp_path, "a.drc", b"DRACO" + damaged(data.draw, drc(fans(POLYGONS))[5:]))
    except InputError as error:
        assert str(error).startswith(f"{tmp_path / 'a.drc'}: ") and "\n" not in str(error)
    else:
        assert scan.vertices[scan.faces].shape[1:] == (3, 3)


def test_fbx_that_fails_or_loses_its_faces_gets_advice(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"a\.fbx: .*convert it to GLB \(in Blender"):
        read(tmp_path, "a.fbx", b"Kaydara FBX Binary  \0")
    monkeypatch.setattr(meshlab, "parse_with_meshlab", lambda *_: Scan(SQUARE))
    assert "convert it to GLB" in read(tmp_path, "a.fbx", b"rigged").notes[0]


def test_usdz_gives_what_is_shown_in_metres_and_opens_no_other_file(tmp_path):
    pytest.importorskip("pxr")
    scan = read(tmp_path, "a.usdz", usdz())
    np.testing.assert_allclose(scan.vertices, SQUARE / 100 + np.array([0, 0, 1]))
    np.testing.assert_array_equal(scan.faces, fans(POLYGONS))
    (other := tmp_path / "other.usda").write_text('#usda 1.0\ndef Xform "a" {}\n')
    with pytest.raises(InputError, match="not in the package"):
        read(tmp_path, "a.usdz", usdz(f'def "more" (references = @{other}@</a>) {{}}\n'))


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("content", [b"", b"\xff\x00 not a mesh\nat all"])
def test_an_unreadable_file_is_named_in_one_line(tmp_path, kind, content):
    with pytest.raises(InputError, match=rf"^{tmp_path}/broken.{kind}: [^\n]+$"):
        read(tmp_path, f"broken.{kind}", content)
