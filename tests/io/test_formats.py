"""Every scan format, the limits, and seeded property tests of the parsers."""

import base64
import gzip
import io
import json
import struct
import zipfile

import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.transform import Rotation

from coreg import InputError, limits, load_model
from coreg.io.formats.bvh import parse_bvh
from coreg.io.landmarks import read_points
from coreg.io.scans import read_scan, write_ply
from coreg.io.text import read_table, write_table
from coreg.rigging.rig_file import load_template
from tests.support.scan_files import (
    POLYGONS,
    SOUND,
    SQUARE,
    WRITERS,
    damaged,
    fans,
    npy,
    ply,
    read,
    refused_bytes,
    seeded,
)


@st.composite
def meshes(draw):
    vertices = draw(arrays(float, (draw(st.integers(3, 12)), 3), elements=st.floats(-1e9, 1e9)))
    polygon = st.lists(st.integers(0, len(vertices) - 1), min_size=3, max_size=6)
    return vertices, draw(st.lists(polygon, max_size=8))


@pytest.mark.parametrize("name", WRITERS)
@seeded
@given(mesh=meshes())
def test_any_mesh_is_read_exactly(tmp_path, name, mesh):
    scan = read(tmp_path, name, WRITERS[name](*mesh))
    np.testing.assert_array_equal(scan.vertices, mesh[0])
    np.testing.assert_array_equal(scan.faces, fans(mesh[1]))


@pytest.mark.parametrize("name", SOUND)
@seeded
@given(data=st.data())
def test_a_damaged_scan_is_a_mesh_or_a_named_error(tmp_path, name, data):
    try:
        scan = read(tmp_path, name, damaged(data.draw, SOUND[name]))
    except InputError as error:
        assert str(error).startswith(f"{tmp_path / name}: ") and "\n" not in str(error)
    else:
        assert scan.vertices[scan.faces].shape[1:] == (3, 3)


@seeded
@given(order=st.permutations("XYZ"), values=arrays(float, 6, elements=st.floats(-180, 180)))
def test_a_joints_channels_apply_in_their_order(order, values):
    channels = "Xposition Yposition Zposition " + " ".join(f"{axis}rotation" for axis in order)
    clip = parse_bvh(
        f"HIERARCHY\nROOT a {{\nOFFSET 0 0 0\nJOINT b {{\nOFFSET 9 9 9\nCHANNELS 6 {channels}\n"
        "JOINT c {\nOFFSET 0 2 0\n}\n}\n}\nMOTION\nFrames: 1\nFrame Time: 1\n"
        + " ".join(map(repr, values.tolist()))
    )
    turn = Rotation.from_euler("".join(order), values[3:], degrees=True)
    np.testing.assert_allclose(clip.positions[0, 2], values[:3] + turn.apply([0, 2, 0]), atol=1e-9)


POINT_FILES = {
    "a.json": b'{"Sellion": [1, 2, 3], "Crotch": {"x": 1, "y": 2, "z": 4}}',
    "a_keypoints.json": json.dumps({"people": [{"pose_keypoints_3d": [1] * 100}]}).encode(),
    "a.csv": b"Title\nName;X;Y;Z\nSellion;1,5;2;3\n",
    "a.lnd": b"AUX =\n 1 0 1 3.7 1 2 3 Sellion\nEND =\n",
    "a.pp": b'<PickedPoints><point x="1" y="2" z="3" name="Sellion"/></PickedPoints>',
}


@pytest.mark.parametrize("name", POINT_FILES)
@seeded
@given(data=st.data())
def test_damaged_landmarks_are_points_or_a_named_error(tmp_path, name, data):
    (path := tmp_path / name).write_bytes(damaged(data.draw, POINT_FILES[name]))
    try:
        points = read_points(path)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(point.shape == (3,) and np.isfinite(point).all() for _, point in points)


@pytest.mark.parametrize(
    ("name", "head", "row", "encoding"),
    [
        ("a.xyz", "", "{} {} {} 0 0 1", "utf-8"),
        ("a.xyz", "# scanner 1 2 3\n//X Y Z\n", "{}\t{}\t{}", "utf-8"),
        ("a.pts", "{count}\n", "{} {} {} -1200 9 9 9", "utf-8"),
        ("a.csv", "", "{}, {}, {}", "utf-8-sig"),
        ("a.csv", "My scan\nid,Z (mm),X (mm),Y (mm)\n", "7,{2},{0},{1}", "utf-16"),
        ("decimal commas.csv", "x;y;z\r\n", "{};{};{}\r", "utf-8"),
    ],
)
@settings(seeded, max_examples=25)
@given(mesh=meshes())
def test_any_table_of_points_is_read_exactly(tmp_path, name, head, row, encoding, mesh):
    text = head.format(count=len(mesh[0])) + "\n".join(row.format(*p) for p in mesh[0].tolist())
    text = text.replace(".", ",") if "commas" in name else text
    np.testing.assert_array_equal(read(tmp_path, name, text.encode(encoding)).vertices, mesh[0])


@pytest.mark.parametrize(
    "text", [",x,y,z\n0,,,\n1,1.5,2,3\n2,4,,6\n", "0, 0, nan\n1.5, 2, 3\n4, n/a, 6"]
)
def test_missing_cells_in_a_table_are_nan_points(tmp_path, text):
    vertices = read(tmp_path, "a.csv", text.encode()).vertices
    assert len(vertices) == 3 and vertices[np.isfinite(vertices).all(axis=1)].tolist() == [
        [1.5, 2, 3]
    ]


def test_arrays_of_points_in_each_layout(tmp_path, rng):
    points = rng.normal(size=(600, 3))
    for array in (points, points.T, np.hstack([points, points]), points.reshape(20, 30, 3)):
        np.testing.assert_array_equal(read(tmp_path, "a.npy", npy(array)).vertices, points)


@pytest.mark.parametrize("name", ["binary.stl", "ascii.stl", "a.glb"])
def test_another_librarys_files(tmp_path, name):
    data = b"solid" + SOUND[name][5:] if name == "binary.stl" else SOUND[name]
    scan = read(tmp_path, name, data)
    np.testing.assert_allclose(scan.vertices[scan.faces], SQUARE[fans(POLYGONS)], atol=1e-6)


def test_a_gltf_scene_applies_its_nodes_transforms(tmp_path):
    scene, box = trimesh.Scene(), trimesh.creation.box()
    turn = trimesh.transformations.compose_matrix([2, 2, 2], None, [0.3, 0.5, 0.1], [1, 2, 3])
    scene.add_geometry(box, node_name="first", transform=turn)
    scene.add_geometry(box, parent_node_name="first", transform=np.diag([-1.0, 3, 1, 1]) @ turn)
    for name, data in scene.export(file_type="gltf").items():
        (tmp_path / name).write_bytes(data)
    scan, whole = read_scan(tmp_path / "model.gltf"), scene.to_mesh()
    np.testing.assert_allclose(np.sort(scan.vertices, 0), np.sort(whole.vertices, 0), atol=1e-5)
    assert trimesh.Trimesh(scan.vertices, scan.faces).volume == pytest.approx(whole.volume)


def test_a_gltf_cannot_read_outside_its_folder(tmp_path):
    files = trimesh.creation.box().export(file_type="gltf", merge_buffers=True)
    document, data = json.loads(files.pop("model.gltf")), files.popitem()[1]
    document["buffers"][0]["uri"] = "data:;base64," + base64.b64encode(data).decode()
    assert len(read(tmp_path, "a.gltf", json.dumps(document).encode()).faces) == 12
    document["buffers"][0]["uri"] = "../other.bin"
    with pytest.raises(InputError, match="outside its folder"):
        read(tmp_path, "a.gltf", json.dumps(document).encode())


def test_colours_survive(tmp_path, rng):
    colours = rng.integers(0, 256, (5, 3), np.uint8)
    write_ply(tmp_path / "a.ply", SQUARE, fans(POLYGONS), colours=colours)
    trimesh.load(tmp_path / "a.ply", process=False).export(tmp_path / "a.obj")
    for name in ("a.ply", "a.obj"):
        np.testing.assert_array_equal(read_scan(tmp_path / name).colours, colours)


def recounted(data, count):
    return data.replace(b"vertex 5", b"vertex %d" % count)


def lying_npy(count):
    header = {"descr": "<f8", "fortran_order": False, "shape": (count, 3)}
    np.lib.format.write_array_header_1_0(stream := io.BytesIO(), header)
    return stream.getvalue() + bytes(100)


def lying_gltf(count):
    files = trimesh.creation.box().export(file_type="gltf", embed_buffers=True)
    return files["model.gltf"].replace(b'"count":8', b'"count":%d' % count)


LIARS = {
    "little.ply": lambda count: recounted(SOUND["little.ply"], count),
    "ascii.ply": lambda count: recounted(SOUND["ascii.ply"], count),
    "a.stl": lambda count: bytes(80) + struct.pack("<I", min(3 * count, 2**32 - 1)) + bytes(50),
    "a.off": lambda count: b"OFF\n%d 0 0\n0 0 0\n" % count,
    "a.pts": lambda count: b"%d\n0 0 0\n" % count,
    "a.npy": lying_npy,
    "a.gltf": lying_gltf,
}


@pytest.mark.parametrize("count", [10_000_000, 10**12])
@pytest.mark.parametrize("name", LIARS)
def test_a_lying_header_allocates_nothing(tmp_path, name, count):
    data = LIARS[name](count)
    assert refused_bytes(lambda: read(tmp_path, name, data), "announces") < 2e6


def test_a_header_that_announces_too_few_is_refused(tmp_path):
    data = ply(SQUARE, [], "<")
    with pytest.raises(InputError, match="holds more than"):
        read(tmp_path, "a.ply", recounted(data, 3))


def test_a_huge_file_is_not_read(tmp_path):
    with (path := tmp_path / "huge.ply").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    assert refused_bytes(lambda: read_scan(path), "over the limit") < 2e6


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("load", [load_model, load_template])
def test_an_archive_neither_runs_code_nor_lies(tmp_path, load):
    np.savez(path := tmp_path / "a.npz", kind="model", mean=np.array([Trap(tmp_path / "ran")]))
    with pytest.raises(InputError, match="pickled"):
        load(path)
    assert not (tmp_path / "ran").exists()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mean.npy", lying_npy(10**8))
    assert refused_bytes(lambda: load(path), "announces") < 2e6


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    risky, plain = ["=1+1", "+a", "-a", "@a", "007", "1e5", "2024-01-02"], ["anna/a", "1a", "é,;"]
    write_table(tmp_path / "a.csv", ["scan", "x"], [[name, -1.5] for name in risky + plain])
    rows = [row for _, row in read_table(tmp_path / "a.csv", ("scan", "x"))]
    assert rows == [[name, "-1.5"] for name in [f"'{name}" for name in risky] + plain]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("kind", ["obj", "off", "ply", "stl"])
def test_a_text_mesh_in_wide_characters(tmp_path, kind, encoding):
    mesh = trimesh.Trimesh(SQUARE, fans(POLYGONS), process=False)
    options = {"encoding": "ascii"} if kind == "ply" else {}
    text = mesh.export(file_type=kind.replace("stl", "stl_ascii"), **options)
    text = text if isinstance(text, str) else text.decode()
    scan = read(tmp_path, f"a.{kind}", text.encode(encoding))
    np.testing.assert_array_equal(scan.vertices[scan.faces], SQUARE[fans(POLYGONS)])


@pytest.mark.parametrize("ending", ["ply", "obj", "off", "stl", "glb", "PLY", "ply.gz"])
def test_every_format_gives_the_same_triangles(tube, tmp_path, ending):
    data = trimesh.Trimesh(tube.mean, tube.faces).export(file_type=ending[:3].lower())
    data = data.encode() if isinstance(data, str) else data
    path = tmp_path / f"a scan é.{ending}"
    path.write_bytes(gzip.compress(data) if ending.endswith("gz") else data)
    scan = read_scan(path)
    np.testing.assert_allclose(scan.vertices[scan.faces], tube.mean[tube.faces], atol=1e-6)


@pytest.mark.parametrize("kind", ["ply", "obj", "glb", "off"])
def test_bare_points_are_read(tube, tmp_path, kind):
    path = tmp_path / f"points.{kind}"
    if kind == "off":
        np.savetxt(path, tube.mean, header=f"OFF\n{len(tube.mean)} 0 0", comments="")
    else:
        trimesh.PointCloud(tube.mean).export(path)
    scan = read_scan(path)
    np.testing.assert_allclose(scan.vertices, tube.mean, atol=1e-6)
    assert scan.faces.shape == (0, 3)


def test_a_mesh_far_from_the_origin_keeps_its_detail(tube, tmp_path):
    write_ply(tmp_path / "far.ply", tube.mean + 5e6, tube.faces)
    np.testing.assert_allclose(read_scan(tmp_path / "far.ply").vertices - 5e6, tube.mean, atol=1e-8)


def test_a_gzip_bomb_is_not_unpacked(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 100_000_000)
    (path := tmp_path / "bomb.ply.gz").write_bytes(gzip.compress(bytes(20_000_000)) * 6)
    assert refused_bytes(lambda: read_scan(path), "decompresses to over") < 3e7
