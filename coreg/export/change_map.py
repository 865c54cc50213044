"""Write a mesh with a signed change at each vertex, as a colour and as a number."""

from pathlib import Path

import numpy as np

from coreg.archive import atomic_write
from coreg.linalg.backend import HostArray


def write_change_map(
    path: Path, vertices: HostArray, faces: HostArray, colours: HostArray, changes: HostArray
) -> None:
    """Write a PLY with `colours` (V, 3) as bytes, and `changes` (V,) as the vertices' quality."""
    header = [
        "ply",
        "format binary_little_endian 1.0",
        "comment quality: the change in millimetres",
    ]
    header += [f"element vertex {len(vertices)}", *(f"property float {axis}" for axis in "xyz")]
    header += [*(f"property uchar {c}" for c in ("red", "green", "blue")), "property float quality"]
    header += [
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    table = np.empty(len(vertices), [("at", "<f4", 3), ("colour", "u1", 3), ("change", "<f4")])
    table["at"], table["colour"], table["change"] = vertices, colours, changes
    rows = np.empty(len(faces), [("count", "u1"), ("corners", "<i4", 3)])
    rows["count"], rows["corners"] = 3, faces
    with atomic_write(path) as file:
        file.write("\n".join(header).encode() + table.tobytes() + rows.tobytes())
