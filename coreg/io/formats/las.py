"""LAS and LAZ, through laspy. Coordinates are scaled and offset, in double precision.

Points that are marked as withheld are left out.
"""

import io

import numpy as np

from coreg.io.formats.isolated import isolated, require
from coreg.io.formats.mesh import Scan, colour_bytes
from coreg.limits import check_bytes, check_counts

_CHUNK_BYTES = 1 << 26
_CHANNELS = ("red", "green", "blue")


def parse_las(data: bytes) -> Scan:
    if data[:4] != b"LASF":
        raise ValueError("it does not begin with 'LASF'")
    require("laspy", "lazrs")
    return isolated(_decode_las, data)


def _decode_las(data: bytes) -> Scan:
    import laspy

    with laspy.open(io.BytesIO(data), laz_backend=laspy.LazBackend.Lazrs, read_evlrs=False) as file:
        header, layout = file.header, file.header.point_format
        count, size = header.point_count, header.point_count * layout.size
        check_counts(count)
        check_bytes(size)
        if not header.are_points_compressed and header.offset_to_point_data + size > len(data):
            raise ValueError(f"it is cut short: its header announces {count:,} points")
        coloured = "red" in layout.dimension_names
        positions, colours = [np.zeros((0, 3))], [np.zeros((0, 3), np.uint16)]
        for chunk in file.chunk_iterator(_CHUNK_BYTES // layout.size):
            kept = ~np.asarray(chunk["withheld"], bool)  # "withheld" means deleted
            positions.append(np.column_stack([chunk[axis] for axis in "xyz"])[kept])
            if coloured:
                colours.append(np.column_stack([chunk[channel] for channel in _CHANNELS])[kept])
    rgb = np.vstack(colours)  # many files have colour fields that are all zero
    return Scan(np.vstack(positions), colours=colour_bytes(rgb) if rgb.any() else None)
