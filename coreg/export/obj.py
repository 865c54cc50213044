"""Write OBJ files, with a material and its image where there is a texture."""

import re
from pathlib import Path

import numpy as np

from coreg.archive import atomic_write
from coreg.linalg.backend import HostArray


def material_files(path: Path) -> tuple[Path, Path]:
    """Return the MTL file and the image of an OBJ. Many readers split their names at spaces."""
    stem = re.sub(r"[\s#]", "_", path.stem)
    return path.with_name(f"{stem}.mtl"), path.with_name(f"{stem}.jpg")


def obj_text(vertices: HostArray, faces: HostArray, uv: HostArray | None) -> bytes:
    lines = [b"v %.7f %.7f %.7f" % tuple(row) for row in vertices.tolist()]
    if uv is None:
        lines += [b"f %d %d %d" % tuple(row) for row in (faces + 1).tolist()]
    else:
        coordinates, corners = np.unique(uv.reshape(-1, 2), axis=0, return_inverse=True)
        pairs = np.stack([faces, corners.reshape(-1, 3)], axis=2).reshape(-1, 6) + 1
        lines += [b"vt %.6f %.6f" % tuple(row) for row in coordinates.tolist()]
        lines += [b"f %d/%d %d/%d %d/%d" % tuple(row) for row in pairs.tolist()]
    return b"\n".join([*lines, b""])


def write_obj(path: Path, text: bytes, texture: bytes | None = None) -> None:
    """Write an OBJ file. A `texture` (JPEG bytes) replaces any materials that `text` refers to."""
    contents = {}
    if texture is not None:
        library, image = material_files(path)
        text = re.sub(rb"(?m)^[ \t]*(mtllib|usemtl)\b.*\n", b"", text)
        text = f"mtllib {library.name}\nusemtl scan\n".encode() + text
        material = f"newmtl scan\nKd 1 1 1\nKs 0 0 0\nmap_Kd {image.name}\n"
        contents = {image: texture, library: material.encode()}
    for name, content in (contents | {path: text}).items():
        with atomic_write(name) as file:
            file.write(content)
