"""Every scan format, the limits, and seeded property tests of the parsers."""

import base64
import gzip
import io
import json
import struct
import tracemalloc
import zipfile

import numpy as np
import pytest
import trimesh
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from motions import write_bvh
from scipy.spatial.transform import Rotation

from coreg import InputError, limits, load_model
from coreg.io.formats.bvh import parse_bvh
from coreg.io.landmarks import read_points
from coreg.io.scans import FORMATS, read_scan, write_ply
from coreg.io.text import read_table, write_table
from coreg.motion.motion_file import read_motion
from coreg.rigging.rig_file import load_template
from coreg.runs.corpus import find_scans
from coreg.settings import read_config

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 2, 0.25]])
POLYGONS = [[0, 1, 2, 3], [3, 2, 4]]


def fans(polygons):
    rows = [[p[0], p[n], p[n + 1]] for p in polygons for n in range(1, len(p) - 1)]
    return np.reshape(rows, (-1, 3))


def ply(vertices, polygons, order, newline="\n"):
    name = {"": "ascii", "<": "binary_little_endian", ">": "binary_big_endian"}[order]
    header = [
        *("ply", f"format {name} 1.0", "comment by hand", "element camera 1", "property int id"),
        *(f"element vertex {len(vertices)}", "property uchar quality"),
        *(f"property double {axis}" for axis in "zxy"),
        *(f"element face {len(polygons)}", "property list uchar int vertex_indices"),
        *("property float32 score", "end_header", ""),
    ]
    rows = [("i", [7]), *(("Bddd", [1, z, x, y]) for x, y, z in vertices.tolist())]
    rows += [(f"B{len(p)}if", [len(p), *p, 0.5]) for p in polygons]
    if order:
        return newline.join(header).encode() + b"".join(struct.pack(order + f, *r) for f, r in rows)
    return newline.join([*header[:-1], *(" ".join(map(repr, r)) for _, r in rows)]).encode()


def obj(vertices, polygons):
    """Each polygon counts back from the vertices so far, and more of them follow."""
    lines, written = ["mtllib missing.mtl", "usemtl skin", "vt 0 0"], 0
    for polygon in [*polygons, None]:
        needed = max(written, len(vertices) if polygon is None else max(polygon) + 1)
        lines += ["v {!r} {!r} {!r}".format(*row) for row in vertices[written:needed].tolist()]
        written = needed
        lines += ["f " + " ".join(f"{n - written}/1" for n in polygon)] if polygon else []
    return "\n".join(lines).encode()


def off(vertices, polygons):
    rows = [*vertices.tolist(), *([len(p), *p, 255, 0, 0] for p in polygons)]
    head = f"OFF\n# by hand\n{len(vertices)} {len(polygons)} 0\n"
    return (head + "\n".join(" ".join(map(repr, row)) for row in rows)).encode()


def npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def exported(kind):
    data = trimesh.Trimesh(SQUARE, fans(POLYGONS), process=False).export(file_type=kind)
    return data.encode() if isinstance(data, str) else data


WRITERS = {
    "ascii.ply": lambda *mesh: ply(*mesh, ""),
    "windows.ply": lambda *mesh: ply(*mesh, "", "\r\n"),
    "little.ply": lambda *mesh: ply(*mesh, "<"),
    "big.PLY": lambda *mesh: ply(*mesh, ">"),
    "big.ply.GZ": lambda *mesh: gzip.compress(ply(*mesh, ">"), mtime=0),
    "a.obj": obj,
    "a.off": off,
}
SOUND = {name: write(SQUARE, POLYGONS) for name, write in WRITERS.items()} | {
    "binary.stl": exported("stl"),
    "ascii.stl": exported("stl_ascii"),
    "a.glb": exported("glb"),
    "a.xyz": b"0 0 0\n1 2 3\n",
    "a.pts": b"2\n0 0 0 9\n1 2 3 9\n",
    "a.csv": b"x;y;z\n0,5;0;0\n1;2;3\n",
    "a.npy": npy(SQUARE),
}


def read(folder, name, data):
    (folder / name).write_bytes(data)
    return read_scan(folder / name)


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


def damaged(draw, data):
    data = bytearray(data[: draw(st.integers(1, len(data))) if draw(st.booleans()) else None])
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(data) - 1))
        data[at : at + 1] = draw(st.binary(min_size=1, max_size=2) | st.just(b"99999999999"))
    return bytes(data)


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
@given(data=st.data())
def test_a_damaged_clip_is_motion_or_a_named_error(starter, tmp_path, data):
    path = write_bvh(tmp_path / "a.bvh", [{}, {"LeftArm": [10, 20, 30]}])
    path.write_bytes(damaged(data.draw, path.read_bytes()))
    try:
        motion = read_motion(path, starter)
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
    else:
        assert np.isfinite(motion.poses).all() and np.isfinite(motion.translations).all()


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


@pytest.mark.parametrize("ending", ["e57", "wrl"])
def test_meshlabs_formats(tmp_path, tube, ending):
    meshlab = pytest.importorskip("pymeshlab")
    meshes = meshlab.MeshSet()
    meshes.add_mesh(meshlab.Mesh(tube.mean, tube.faces))
    meshes.save_current_mesh(str(tmp_path / f"a.{ending}"))
    data = (tmp_path / f"a.{ending}").read_bytes()
    scan = read(tmp_path, f"é a.{ending.upper()}", data)
    np.testing.assert_allclose(scan.vertices, tube.mean, atol=1e-5)
    with pytest.raises(InputError, match=f"cut.{ending}"):
        read(tmp_path, f"cut.{ending}", data[: len(data) // 2])


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("content", [b"", b"\xff\x00 not a mesh\nat all"])
def test_an_unreadable_file_is_named_in_one_line(tmp_path, kind, content):
    with pytest.raises(InputError, match=rf"^{tmp_path}/broken.{kind}: [^\n]+$"):
        read(tmp_path, f"broken.{kind}", content)


def test_other_files_among_the_scans_are_left_alone(tmp_path, rng, caplog):
    points = rng.normal(size=(600, 3))
    np.savetxt(tmp_path / "scan.csv", points, delimiter=",")
    np.save(tmp_path / "cloud.npy", points)
    np.savetxt(tmp_path / "people.csv", points, delimiter=",", header="id,age,kg", comments="")
    np.savetxt(tmp_path / "scan_landmarks.csv", points[:73], delimiter=",")
    np.save(tmp_path / "labels.npy", np.arange(600))
    np.save(tmp_path / "settings.npy", {"a": 1})
    for name in ("Thumbs.db", "texture.jpg", "scan.mtl", "._scan.ply"):
        (tmp_path / name).write_bytes(b"\0")
    assert [scan.name for scan in find_scans([tmp_path])] == ["cloud", "scan"]
    named = ", ".join(str(tmp_path / name) for name in ("labels.npy", "people.csv", "settings.npy"))
    assert caplog.messages == [f"note: skipped 3 files with no point cloud of x, y and z: {named}"]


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


def refused_bytes(call, cause):
    """Return the most memory that was held until `call` was refused."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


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
        file.truncate(limits.MOST_BYTES + 1)
    assert refused_bytes(lambda: read_scan(path), "over the limit") < 2e6


def test_a_gzip_bomb_is_not_unpacked(tmp_path):
    (path := tmp_path / "bomb.ply.gz").write_bytes(gzip.compress(bytes(20_000_000)) * 110)
    assert refused_bytes(lambda: read_scan(path), "decompresses to over") < 3e7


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


@pytest.mark.parametrize(("name", "text"), [("a.json", '{{"a": [{}]}}'), ("a.toml", "a = {}")])
def test_an_endless_integer_is_a_named_error(tmp_path, name, text):
    (path := tmp_path / name).write_text(text.format("1" * 5000))
    with pytest.raises(InputError, match=name):
        read_config(path)
