"""The readers that `eval.inputs.fuzz` calls, with the checks on their results."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

from coreg import limits, load_model
from coreg.anthropometry.definitions import basic_definitions
from coreg.anthropometry.measurements import Tape
from coreg.anthropometry.statures import statures
from coreg.anthropometry.targets import read_targets
from coreg.binding.smpl_file import SmplFile
from coreg.fitting.placement import UNITS
from coreg.io.landmarks import read_points
from coreg.io.scans import may_be_scan, read_scan
from coreg.io.vts import read_vts
from coreg.motion.motion_file import read_motion
from coreg.runs.finished import Source
from coreg.runs.pins import read_pins
from coreg.runs.scan_info import read_scan_info
from coreg.runs.skipped import why_skipped
from coreg.runs.subject_table import read_subjects
from coreg.scan.markers import Markers, with_pins

_POINT_FILES = ".json", ".csv", ".lnd", ".pp"
_SCAN_NAMES = "anna", "Anna", "a"
_TRIANGLE = "mtllib {}\nv 0 0 0\nv 1 0 0\nv 0 1 0\nvt 0 0\nvt 2 1\nusemtl skin\nf 1/1 2/2 3/1\n"


class Target(NamedTuple):
    seeds: tuple[str, ...]
    """The suffixes of the files to start from."""
    readers: tuple[tuple[str, Callable[[Path], Any]], ...]
    """Each input is saved with each of these suffixes, and read."""


def _check_scan(path: Path) -> None:
    if not may_be_scan(path):
        why_skipped(path)
    scan = read_scan(path, textured=True)
    assert scan.vertices.dtype == float and scan.vertices.shape[1:] == (3,), "vertices"
    assert scan.faces.dtype.kind == "i" and scan.vertices[scan.faces].shape[1:] == (3, 3), "faces"
    assert len(scan.vertices) <= max(limits.MAX_POINTS, 3 * len(scan.faces)), "too many points"
    assert len(scan.faces) <= limits.MAX_FACES, "too many faces"
    assert scan.colours is None or scan.colours.shape == scan.vertices.shape, "colours"
    faces = np.arange(min(len(scan.faces), 100))
    colours = scan.colours_at(faces, np.full((len(faces), 3), 1 / 3))
    assert not ((colours < 0) | (colours > 255.001)).any(), "colours on faces"


def _check_materials(path: Path) -> None:
    Image.new("RGB", (2, 2)).save(path.with_name("skin.png"))
    (scan := path.with_suffix(".obj")).write_text(_TRIANGLE.format(path.name))
    _check_scan(scan)


def _check_heights(path: Path) -> None:
    found = statures(Source(load_model(), "run", records={name: {} for name in _SCAN_NAMES}), path)
    assert all(0.3 < metres < 2.8 for metres in found.values()), "heights"


def _check_people(path: Path) -> None:
    assert all(np.isfinite([*each.sizes.values()]).all() for each in read_targets(path)), "sizes"


def _check_subjects(path: Path) -> None:
    assert read_subjects(path, ["a"])["a"], "subjects"


def _check_scan_info(path: Path) -> None:
    rows = read_scan_info(path, _SCAN_NAMES, UNITS).values()
    assert all(1 < row.get("weight", 70) < 650 and row.get("unit", "m") in UNITS for row in rows)


def _check_pins(path: Path) -> None:
    template = load_model().template
    for entry in read_pins(path, _SCAN_NAMES, len(template.vertices)).values():
        pins = Markers.of_pins(entry.get("pins", []))
        places = with_pins((), template.landmarks[:0], pins.names)[1].on(template.vertices)
        assert places.shape == pins.positions.shape and np.isfinite(places).all(), "pins"


def _check_smpl(path: Path) -> None:
    model = SmplFile.read(path).model
    assert np.isfinite(model.mean[model.faces]).all(), "mesh"


def _check_definitions(path: Path) -> None:
    Tape(load_model(), basic_definitions().with_file(path)).check()


def _check_motion(path: Path) -> None:
    motion = read_motion(path, load_model())
    assert np.isfinite(motion.poses).all() and np.isfinite(motion.translations).all(), "motion"


def _check_points(path: Path) -> None:
    assert all(p.shape == (3,) and np.isfinite(p).all() for _, p in read_points(path)), "points"


def _check_matches(path: Path) -> None:
    matches = read_vts(path, 5000)
    assert matches.dtype.kind == "i" and 0 <= matches.min() <= matches.max() < 5000, "matches"


def _scan_target(*suffixes: str) -> Target:
    return Target(suffixes, ((suffixes[0], _check_scan),))


TARGETS = {
    "ply": _scan_target(".ply"),
    "obj": _scan_target(".obj"),
    "mtl": Target((".mtl",), ((".mtl", _check_materials),)),
    "stl": _scan_target(".stl"),
    "off": _scan_target(".off"),
    "pcd": _scan_target(".pcd"),
    "spz": _scan_target(".spz"),
    "drc": _scan_target(".drc"),
    "gltf": _scan_target(".glb", ".gltf"),
    "zip": _scan_target(".zip"),
    "columns": _scan_target(".txt", ".xyz", ".pts", ".csv", ".asc"),
    "bvh": Target((".bvh",), ((".bvh", _check_motion),)),
    "fbx": Target((".fbx",), ((".fbx", _check_motion),)),
    "animation": Target((".glb", ".gltf"), ((".glb", _check_motion),)),
    "scan_info": Target((".csv",), ((".csv", _check_scan_info),)),
    "pins": Target((".json",), ((".json", _check_pins),)),
    "vts": Target((".vts",), ((".vts", _check_matches),)),
    "smpl": Target((".pkl",), ((".pkl", _check_smpl),)),
    "definitions": Target((".toml",), ((".toml", _check_definitions),)),
    "tables": Target(
        (".csv",), ((".csv", _check_heights), (".csv", _check_people), (".csv", _check_subjects))
    ),
    "landmarks": Target(_POINT_FILES, tuple((suffix, _check_points) for suffix in _POINT_FILES)),
}
