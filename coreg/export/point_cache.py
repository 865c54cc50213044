"""Write a mesh's vertices over time as a PC2 point cache, which Blender, 3ds Max and Maya play."""

import struct
from collections.abc import Iterable
from pathlib import Path

from coreg.archive import atomic_write
from coreg.linalg.backend import HostArray


def write_point_cache(path: Path, meshes: Iterable[HostArray], frames: int, vertices: int) -> None:
    """Write so many `meshes` (V, 3), one at a time. Each is one frame, from frame 0 on."""
    with atomic_write(path) as file:
        file.write(struct.pack("<12siiffi", b"POINTCACHE2", 1, vertices, 0, 1, frames))
        for mesh in meshes:
            file.write(mesh.astype("<f4").tobytes())
