"""What a file's name says: its format, its scan's name, and which of two files is preferred."""

import re
from pathlib import PurePath

MESHLAB = ("e57", "wrl", "vrml", "fbx")
_WORKING = ("ply", "obj", "off", "stl", "xyz", "pts", "csv", "npy", "glb", "gltf", *MESHLAB)
YIELDING = ("usdz", "zip", "pcd", "las", "laz", "asc", "txt")
"""What devices write, and people keep beside a converted copy. Each yields to those before it."""
FORMATS = (*_WORKING, *YIELDING)


def scan_format(path: PurePath) -> str | None:
    """Return the format that a file's name announces, looking through `.gz`."""
    suffix = PurePath(path.name.lower().removesuffix(".gz")).suffix[1:]
    return suffix if suffix in FORMATS else None


def without_extensions(name: str) -> str:
    """Drop a scan format's extension, with `.gz` if it follows. Other dots stay."""
    return re.sub(rf"\.({'|'.join(FORMATS)})(\.gz)?$", "", name, flags=re.IGNORECASE)


def twin_key(path: PurePath) -> str:
    """Return what `body.pcd` has in common with its copies `Body.ply` and `body.pcd.ply`."""
    return without_extensions(without_extensions(str(path))).casefold()


def preference(path: PurePath) -> int:
    """Of the files of one scan, that with the least is read."""
    return FORMATS.index(scan_format(path) or "")
