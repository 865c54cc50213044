"""A square whose image has four colours."""

import io

import numpy as np
from PIL import Image

from coreg.io.scans import read_scan

PIXELS = np.array([[[255, 0, 0], [0, 255, 0]], [[0, 0, 255], [90, 90, 90]]], np.uint8)
CORNERS = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
ROWS = "".join(f"{x} {y} 0\n" for x, y, _ in CORNERS)
OBJ = (
    "mtllib my scan.mtl\n"
    + "".join(f"v {x} {y} 0\nvt {x} {y}\n" for x, y, _ in CORNERS)
    + "usemtl skin\nf 1/1 2/2/1 -2/-2 4/4\n"
)


def png():
    Image.fromarray(PIXELS).save(file := io.BytesIO(), "PNG")
    return file.getvalue()


def mtl(image="skin.png"):
    return f"newmtl other\nKd 1 1 1\nnewmtl skin\n\tmap_Kd {image}\n"


def written(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / next(iter(files))


def assert_painted(scan, pixels=PIXELS):
    rng = np.random.default_rng(0)
    faces, weights = rng.integers(2, size=50), rng.dirichlet(np.ones(3), 50)
    x, y, _ = np.einsum("kc,kcx->xk", weights, scan.vertices[scan.faces[faces]])
    expected = pixels[(y < 0.5).astype(int), (abs(x) > 0.5).astype(int)]
    assert scan.notes == ()
    np.testing.assert_array_equal(scan.colours_at(faces, weights), expected)


def scan_of(folder, files):
    return read_scan(written(folder, files), textured=True)


def middles(scan):
    return scan.colours_at(np.arange(len(scan.faces)), np.full((len(scan.faces), 3), 1 / 3))
