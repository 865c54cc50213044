"""E57, VRML and FBX, through pymeshlab. It runs in a process of its own, as bad files crash it.

python -m coreg.io.formats.meshlab FILE OUTPUT.npz
"""

import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from coreg.io.formats.mesh import Scan, joined
from coreg.limits import check_counts

_PATIENCE_S = 600
_E57_PAGE, _E57_CHECKSUM = 1024, 4


def parse_with_meshlab(data: bytes, kind: str) -> Scan:
    if find_spec("pymeshlab") is None:
        raise ValueError("it needs pymeshlab: install coreg with the extra `meshlab`")
    if kind == "e57":
        _check_e57(data)
    # The copy has a plain name, and no neighbours that the file could refer to.
    with tempfile.TemporaryDirectory() as folder:
        copy, result = Path(folder, f"scan.{kind.replace('vrml', 'wrl')}"), Path(folder, "scan.npz")
        copy.write_bytes(data)
        try:
            words = [sys.executable, "-m", __name__, str(copy), str(result)]
            done = subprocess.run(words, capture_output=True, timeout=_PATIENCE_S, check=False)
        except subprocess.TimeoutExpired:
            raise ValueError(f"pymeshlab did not finish it in {_PATIENCE_S} s") from None
        if not result.exists():
            lines = done.stderr.decode(errors="replace").strip().splitlines() or ["it crashed"]
            raise ValueError(f"pymeshlab: {lines[-1].replace(str(copy), 'it')}")
        with np.load(result) as arrays:
            return Scan(arrays["vertices"], arrays["faces"].astype(np.int64))


def _check_e57(data: bytes) -> None:
    """The counts stand in an XML section, on pages that each end with a checksum."""
    if data[:8] != b"ASTM-E57" or int.from_bytes(data[16:24], "little") > len(data):
        raise ValueError("it has no E57 header, or it is cut short")
    first = int.from_bytes(data[24:32], "little") // _E57_PAGE * _E57_PAGE
    pages = (data[at : at + _E57_PAGE - _E57_CHECKSUM] for at in range(first, len(data), _E57_PAGE))
    count = sum(map(int, re.findall(rb'<points[^>]*recordCount="(\d+)"', b"".join(pages))))
    check_counts(count)
    if count > len(data):
        raise ValueError(f"it announces {count:,} points, more than it can hold")


def _convert(source: str, result: str) -> None:
    import pymeshlab

    meshes, parts = pymeshlab.MeshSet(), []
    meshes.load_new_mesh(source)
    check_counts(sum(m.vertex_number() for m in meshes), sum(m.face_number() for m in meshes))
    for mesh in meshes:
        matrix = mesh.transform_matrix()
        vertices = mesh.vertex_matrix() @ matrix[:3, :3].T + matrix[:3, 3]
        parts.append(Scan(vertices, mesh.face_matrix().reshape(-1, 3)))
    scan = joined(parts)
    np.savez(result, vertices=scan.vertices, faces=scan.faces)


if __name__ == "__main__":
    _convert(*sys.argv[1:])
