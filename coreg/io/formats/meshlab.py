"""E57, VRML and FBX, through pymeshlab, which is only ever imported in a process of its own.

Vertex colours are read, and textures are not. A rigged FBX file fails, or gives only its vertices.
"""

import re
from dataclasses import replace

import numpy as np

from coreg.io.formats.isolated import isolated_on_copy, require
from coreg.io.formats.mesh import Scan, colour_bytes, merge_scans
from coreg.limits import check_counts

_E57_PAGE, _E57_CHECKSUM = 1024, 4
_FBX_ADVICE = "convert it to GLB (in Blender: File > Import > FBX, then File > Export > glTF 2.0)"


def parse_with_meshlab(data: bytes, kind: str) -> Scan:
    require("pymeshlab")
    if kind == "e57":
        _check_e57(data)
    return isolated_on_copy(_decode_with_meshlab, data, kind.replace("vrml", "wrl"))


def parse_fbx(data: bytes) -> Scan:
    """MeshLab crashes on a rigged file or loses its faces, so say how to do without it."""
    try:
        scan = parse_with_meshlab(data, "fbx")
    except ValueError as error:
        raise ValueError(f"{error}; if it is rigged, {_FBX_ADVICE}") from None
    if len(scan.faces):
        return scan
    return replace(scan, notes=(f"only its vertices could be read; {_FBX_ADVICE}",))


def _check_e57(data: bytes) -> None:
    """Check the point counts in the XML section, whose pages each end with a checksum."""
    if data[:8] != b"ASTM-E57" or int.from_bytes(data[16:24], "little") > len(data):
        raise ValueError("it has no E57 header, or it is cut short")
    first = int.from_bytes(data[24:32], "little") // _E57_PAGE * _E57_PAGE
    pages = (data[i : i + _E57_PAGE - _E57_CHECKSUM] for i in range(first, len(data), _E57_PAGE))
    count = sum(map(int, re.findall(rb'<points[^>]*recordCount="(\d+)"', b"".join(pages))))
    check_counts(count)
    if count > len(data):
        raise ValueError(f"it announces {count:,} points, more than it can hold")


def _decode_with_meshlab(source: str) -> Scan:
    import pymeshlab

    meshes, parts = pymeshlab.MeshSet(), []
    meshes.load_new_mesh(source)
    check_counts(sum(m.vertex_number() for m in meshes), sum(m.face_number() for m in meshes))
    for mesh in meshes:
        matrix = mesh.transform_matrix()
        vertices = mesh.vertex_matrix() @ matrix[:3, :3].T + matrix[:3, 3]
        faces = mesh.face_matrix().reshape(-1, 3).astype(np.int64)
        rgb = colour_bytes(mesh.vertex_color_matrix()[:, :3]) if mesh.has_vertex_color() else None
        parts.append(Scan(vertices, faces, colours=rgb))
    scan = merge_scans(parts)  # MeshLab gives an uncoloured mesh one plain colour
    scan = scan if scan.has_pattern else Scan(scan.vertices, scan.faces)
    if any(mesh.texture_number() for mesh in meshes):
        return replace(scan, notes=("its texture is left out; convert it to GLB or OBJ",))
    return scan
