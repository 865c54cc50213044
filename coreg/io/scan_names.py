"""What follows from a file's name: its format, its scan's name, and its rank among copies."""

import re
from pathlib import PurePath

MESHLAB_FORMATS = ("e57", "wrl", "vrml", "fbx")
_COMMON_FORMATS = ("ply", "obj", "off", "stl", "xyz", "pts", "csv", "npy", "glb", "gltf")
DEVICE_FORMATS = ("usdz", "zip", "pcd", "las", "laz", "drc", "spz", "asc", "txt")
"""Devices' own formats, often kept beside a converted copy. An earlier format is preferred."""
FORMATS = (*_COMMON_FORMATS, *MESHLAB_FORMATS, *DEVICE_FORMATS)


def scan_format(path: PurePath) -> str | None:
    """Return the format that a file's extension names, ignoring a final `.gz`."""
    suffix = PurePath(path.name.lower().removesuffix(".gz")).suffix[1:]
    return suffix if suffix in FORMATS else None


def without_extensions(name: str) -> str:
    """Drop a scan format's extension, with `.gz` if it follows. Other dots stay."""
    return re.sub(rf"\.({'|'.join(FORMATS)})(\.gz)?$", "", name, flags=re.IGNORECASE)


def same_scan_key(path: PurePath) -> str:
    """Return a key that is the same for `body.pcd` and its copies `Body.ply`, `body.pcd.ply`."""
    return without_extensions(without_extensions(str(path))).casefold()


def format_rank(path: PurePath) -> int:
    """Of several files of one scan, the one with the lowest rank is read."""
    return FORMATS.index(scan_format(path) or "")
