"""What scanners and phones write: PCD, LAS, USDZ, compressed glTF, and zips."""

import json
import struct
import zipfile

import numpy as np
import pytest

from coreg import InputError, limits
from coreg.io.formats import isolated
from tests.support.scan_files import (
    COLOURS,
    POLYGONS,
    SOUND,
    SQUARE,
    fans,
    pcd,
    read,
    refused_bytes,
    usdz,
    zipped,
)

STORAGES = ["ascii", "binary", "binary_compressed"]


@pytest.mark.parametrize("storage", STORAGES)
def test_pcd(tmp_path, storage):
    scan = read(tmp_path, "a.pcd", pcd(storage))
    np.testing.assert_array_equal(scan.vertices, SQUARE)
    np.testing.assert_array_equal(scan.colours, COLOURS)
    for count in (10_000_000, 10**12):
        data = pcd(storage, count)
        assert refused_bytes(lambda d=data: read(tmp_path, "b.pcd", d), "announces") < 2e6


def glb(document, binary):
    text = json.dumps(document).encode()
    text += b" " * (-len(text) % 4)
    chunks = struct.pack("<I4s", len(text), b"JSON") + text
    chunks += struct.pack("<I4s", len(binary), b"BIN\0") + binary
    return struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks


def square_gltf():
    """Return a document with no buffer views yet."""
    return {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "indices": 1}]}],
        "accessors": [
            {"componentType": 5126, "type": "VEC3", "count": 5},
            {"componentType": 5125, "type": "SCALAR", "count": 9},
        ],
        "buffers": [{}],
    }


def with_draco():
    stream = pytest.importorskip("DracoPy").encode(SQUARE, fans(POLYGONS), quantization_bits=20)
    name, document = "KHR_draco_mesh_compression", square_gltf()
    packing = {"bufferView": 0, "attributes": {"POSITION": 0}}
    document["meshes"][0]["primitives"][0]["extensions"] = {name: packing}
    views = [{"buffer": 0, "byteLength": len(stream)}]
    return glb(document | {"bufferViews": views, "extensionsRequired": [name]}, stream)


def with_meshopt():
    meshopt, name = pytest.importorskip("meshopt"), "EXT_meshopt_compression"
    points = meshopt.encode_vertex_buffer(SQUARE.astype("<f4"))
    corners = meshopt.encode_index_buffer(fans(POLYGONS).astype("<u4").ravel())
    packings = [
        {"byteLength": len(points), "count": 5, "byteStride": 12, "mode": "ATTRIBUTES"},
        {"byteLength": len(corners), "count": 9, "byteStride": 4, "mode": "TRIANGLES"},
    ]
    packings[1]["byteOffset"], document = len(points), square_gltf()
    for view, accessor in enumerate(document["accessors"]):
        accessor["bufferView"] = view
    views = [{"buffer": 1, "extensions": {name: each | {"buffer": 0}}} for each in packings]
    return glb(document | {"bufferViews": views, "extensionsRequired": [name]}, points + corners)


@pytest.mark.parametrize("write", [with_draco, with_meshopt])
def test_compressed_gltf(tmp_path, monkeypatch, write):
    def outline(triangles):
        """Compression may reorder faces and their corners, but not turn them over."""
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        return sorted(np.hstack([triangles.sum(axis=1), normals]).round(3).tolist())

    scan = read(tmp_path, "a.glb", data := write())
    assert outline(scan.vertices[scan.faces]) == outline(SQUARE[fans(POLYGONS)])
    monkeypatch.setattr(isolated, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"a\.glb: .*coreg-body\[gltf\]"):
        read(tmp_path, "a.glb", data)


@pytest.mark.parametrize(("name", "extra"), [("a.laz", "las"), ("a.usdz", "usd")])
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, extra):
    monkeypatch.setattr(isolated, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=rf"{name}: .*coreg-body\[{extra}\]"):
        read(tmp_path, name, b"LASF" if extra == "las" else usdz())


@pytest.mark.parametrize(("owner", "weight"), [("meshes", 1.0), ("nodes", 0.25)])
def test_default_morph_weights_move_the_vertices(tmp_path, owner, weight):
    document, offsets = square_gltf(), SQUARE[::-1]
    arrays = SQUARE.astype("<f4"), fans(POLYGONS).astype("<u4"), offsets.astype("<f4")
    document["accessors"].append(dict(document["accessors"][0]))
    for accessor, start in zip(document["accessors"], (0, 60, 96), strict=True):
        accessor |= {"bufferView": 0, "byteOffset": start}
    document["bufferViews"] = [{"buffer": 0, "byteLength": 156}]
    document["meshes"][0]["primitives"][0]["targets"] = [{"POSITION": 2}]
    document["meshes"][0]["weights"] = [0.5]
    document[owner][0]["weights"] = [weight]
    scan = read(tmp_path, "a.glb", glb(document, b"".join(each.tobytes() for each in arrays)))
    np.testing.assert_allclose(scan.vertices, SQUARE + weight * offsets)


def test_a_zip_gives_its_one_scan_and_writes_nothing(tmp_path):
    others = {"README.txt": "1 2 3\nprose", "__MACOSX/._a.obj": "x", "../a.jpg": "x", "/a.mtl": ""}
    (folder := tmp_path / "scans").mkdir()
    scan = read(folder, "a.zip", zipped({"../export/a.obj": SOUND["a.obj"]} | others))
    np.testing.assert_array_equal(scan.vertices, SQUARE)
    assert sorted(tmp_path.rglob("*")) == [folder, folder / "a.zip"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (zipped({"a.obj": SOUND["a.obj"], "b.off": SOUND["a.off"]}), "several scans"),
        (zipped({"a.zip": zipped({"a.obj": SOUND["a.obj"]})}), "holds no scan"),
        (zipped({"a.obj": SOUND["a.obj"]}, zipfile.ZIP_BZIP2), "not Deflate"),
        (zipped({"a.obj": "f 1 2 3"}), r"a\.zip: a\.obj: "),
        (zipped({"a.obj": bytes(20_000_000)}), "over the limit"),
    ],
    ids=["two", "nested", "bzip2", "broken", "bomb"],
)
def test_a_zip_that_is_refused(tmp_path, monkeypatch, data, cause):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000_000)
    assert refused_bytes(lambda: read(tmp_path, "a.zip", data), cause) < 2e6
