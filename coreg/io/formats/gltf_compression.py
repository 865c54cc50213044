"""The two compressions of glTF: Draco packs a primitive, and meshopt a buffer view.

A `.drc` file is one such Draco stream alone: a mesh or a point cloud.
"""

from typing import Any

import numpy as np

from coreg.io.formats.isolated import isolated, require
from coreg.io.formats.mesh import Scan, colour_bytes
from coreg.limits import check_counts

DRACO = "KHR_draco_mesh_compression"
MESHOPT = ("EXT_meshopt_compression", "KHR_meshopt_compression")


def draco_accessors(primitives: list[tuple[dict[str, Any], bytes]]) -> dict[int, np.ndarray]:
    """Return the values (count, width) of each accessor, given the primitives and their streams."""
    require("DracoPy")
    return isolated(_decode_draco, primitives)


def _decode_draco(primitives: list[tuple[dict[str, Any], bytes]]) -> dict[int, np.ndarray]:
    values, points, faces = {}, 0, 0
    for primitive, stream in primitives:
        mesh = _draco_mesh(stream)
        corners = np.reshape(getattr(mesh, "faces", ()), (-1, 1))
        points, faces = points + len(mesh.points), faces + len(corners) // 3
        check_counts(points, faces)
        if "indices" in primitive:
            values[primitive["indices"]] = corners
        for name, number in primitive["extensions"][DRACO]["attributes"].items():
            if (attribute := mesh.get_attribute_by_unique_id(number)) is None:
                raise ValueError(f"its Draco data lacks {name}")
            values[primitive["attributes"][name]] = attribute["data"]
    return values


def parse_drc(data: bytes) -> Scan:
    if not data.startswith(b"DRACO"):
        raise ValueError("it does not begin with 'DRACO'")
    require("DracoPy")
    return isolated(_decode_drc, data)


def _draco_mesh(stream: bytes) -> Any:
    """Return DracoPy's mesh or point cloud."""
    import DracoPy

    try:
        return DracoPy.decode(stream)
    except (DracoPy.FileTypeException, ValueError) as error:
        raise ValueError(f"its Draco data is damaged: {error}") from None


def _decode_drc(data: bytes) -> Scan:
    mesh = _draco_mesh(data)
    if mesh.points is None or np.shape(mesh.points)[1:] != (3,):
        raise ValueError("it has no positions of x, y and z")
    faces = np.reshape(getattr(mesh, "faces", ()), (-1, 3)).astype(np.int64)
    check_counts(len(mesh.points), len(faces))
    has_rgb = mesh.colors is not None and mesh.colors.shape[1] >= 3
    colours = colour_bytes(mesh.colors[:, :3]) if has_rgb else None
    return Scan(mesh.points.astype(float), faces, colours=colours)


def meshopt_view(header: dict[str, Any], stream: bytes) -> bytes:
    require("meshopt")
    import meshopt

    layout = (header["count"], header["byteStride"], header["mode"], header.get("filter"))
    try:
        return meshopt.decode_gltf_buffer(stream, *layout).tobytes()
    except (ValueError, RuntimeError) as error:
        raise ValueError(f"its meshopt data is damaged: {error}") from None
