"""What `eval.inputs.fuzz` calls, and what it asks of each result."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coreg import limits, load_model
from coreg.io.landmarks import read_points
from coreg.io.motion import read_motion
from coreg.io.scans import may_be_scan, read_scan
from coreg.runs.skipped import why_skipped

_POINT_FILES = ".json", ".csv", ".lnd", ".pp"


class Target(NamedTuple):
    seeds: tuple[str, ...]
    """The suffixes of the files to start from."""
    readers: tuple[tuple[str, Callable[[Path], Any]], ...]
    """Each input is saved with each of these suffixes, and read."""


def _scan(path: Path) -> None:
    if not may_be_scan(path):
        why_skipped(path)
    scan = read_scan(path, textured=True)
    assert scan.vertices.dtype == float and scan.vertices.shape[1:] == (3,), "vertices"
    assert scan.faces.dtype.kind == "i" and scan.vertices[scan.faces].shape[1:] == (3, 3), "faces"
    assert len(scan.vertices) <= max(limits.MOST_POINTS, 3 * len(scan.faces)), "too many points"
    assert len(scan.faces) <= limits.MOST_FACES, "too many faces"
    assert scan.colours is None or scan.colours.shape == scan.vertices.shape, "colours"


def _motion(path: Path) -> None:
    motion = read_motion(path, load_model())
    assert np.isfinite(motion.poses).all() and np.isfinite(motion.translations).all(), "motion"


def _points(path: Path) -> None:
    assert all(at.shape == (3,) and np.isfinite(at).all() for _, at in read_points(path)), "points"


def _scans(*suffixes: str) -> Target:
    return Target(suffixes, ((suffixes[0], _scan),))


TARGETS = {
    "ply": _scans(".ply"),
    "obj": _scans(".obj"),
    "stl": _scans(".stl"),
    "off": _scans(".off"),
    "pcd": _scans(".pcd"),
    "gltf": _scans(".glb", ".gltf"),
    "zip": _scans(".zip"),
    "columns": _scans(".txt", ".xyz", ".pts", ".csv", ".asc"),
    "bvh": Target((".bvh",), ((".bvh", _motion),)),
    "landmarks": Target(_POINT_FILES, tuple((suffix, _points) for suffix in _POINT_FILES)),
}
