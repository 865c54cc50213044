"""One small mesh in each scan format, and ways to damage a file."""

import gzip
import io
import struct
import tracemalloc
import zipfile

import lzf
import numpy as np
import pytest
import trimesh
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from coreg import InputError
from coreg.io.scans import read_scan

COLOURS = np.array([[255, 0, 0], [0, 255, 0], [0, 0, 255], [1, 2, 3], [200, 100, 50]], np.uint8)


def pcd(storage, count=5):
    """The axes are out of order and of two widths, beside a field that has three values."""
    kind = np.dtype(
        [("z", "<f8"), ("normal", "<f4", 3), ("x", "<f4"), ("y", "<f4"), ("rgb", "<u4")]
    )
    rows = np.zeros(5, kind)
    rows["x"], rows["y"], rows["z"] = SQUARE.T
    rows["rgb"] = COLOURS @ [1 << 16, 1 << 8, 1]
    plain = b"".join(rows[name].tobytes() for name in kind.names)
    packed = lzf.compress(plain, 2 * len(plain))
    body = {
        "ascii": "".join(f"{z} 0 0 0 {x} {y} {rgb}\n" for z, _, x, y, rgb in rows).encode(),
        "binary": rows.tobytes(),
        "binary_compressed": struct.pack("<II", len(packed), len(plain)) + packed,
    }[storage]
    head = "# .PCD v0.7\nVERSION 0.7\nFIELDS z normal x y rgb\nSIZE 8 4 4 4 4\nTYPE F F F F U\n"
    head += f"COUNT 1 3 1 1 1\nWIDTH {count}\nHEIGHT 1\nPOINTS {count}\nDATA {storage}\n"
    return head.encode() + body


def zipped(members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return stream.getvalue()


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


def damaged(draw, data):
    data = bytearray(data[: draw(st.integers(1, len(data))) if draw(st.booleans()) else None])
    for _ in range(draw(st.integers(0, 3))):
        at = draw(st.integers(0, len(data) - 1))
        data[at : at + 1] = draw(st.binary(min_size=1, max_size=2) | st.just(b"99999999999"))
    return bytes(data)


def refused_bytes(call, cause):
    """Return the most memory that was held until `call` was refused."""
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=cause):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def usdz(inside=""):
    corners = [corner for polygon in POLYGONS for corner in polygon]
    mesh = f"point3f[] points = {list(map(tuple, SQUARE.tolist()))}\n"
    mesh += f"int[] faceVertexCounts = [4, 3]\nint[] faceVertexIndices = {corners}\n"
    text = (
        '#usda 1.0\n(\nmetersPerUnit = 0.01\n)\ndef Xform "scan" {\n'
        "double3 xformOp:translate = (0, 0, 100)\n"
        'uniform token[] xformOpOrder = ["xformOp:translate"]\n'
        f'def Mesh "shown" {{\n{mesh}}}\n'
        f'def Mesh "hidden" {{\ntoken visibility = "invisible"\n{mesh}}}\n{inside}}}\n'
    )
    return zipped({"scan.usda": text}, zipfile.ZIP_STORED)
