"""The two compressions of glTF: Draco packs a primitive, and meshopt a buffer view."""

from typing import Any

import numpy as np

from coreg.io.formats.isolated import isolated, require
from coreg.limits import check_counts

DRACO = "KHR_draco_mesh_compression"
MESHOPT = ("EXT_meshopt_compression", "KHR_meshopt_compression")


def draco_accessors(primitives: list[tuple[dict[str, Any], bytes]]) -> dict[int, np.ndarray]:
    """Return the values (count, width) of each accessor, given the primitives and their streams."""
    require("DracoPy")
    return isolated(_decode_draco, primitives)


def _decode_draco(primitives: list[tuple[dict[str, Any], bytes]]) -> dict[int, np.ndarray]:
    import DracoPy

    values, points, faces = {}, 0, 0
    for primitive, stream in primitives:
        try:
            mesh = DracoPy.decode(stream)
        except (DracoPy.FileTypeException, ValueError) as error:
            raise ValueError(f"its Draco data is damaged: {error}") from None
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


def meshopt_view(header: dict[str, Any], stream: bytes) -> bytes:
    require("meshopt")
    import meshopt

    layout = (header["count"], header["byteStride"], header["mode"], header.get("filter"))
    try:
        return meshopt.decode_gltf_buffer(stream, *layout).tobytes()
    except (ValueError, RuntimeError) as error:
        raise ValueError(f"its meshopt data is damaged: {error}") from None
