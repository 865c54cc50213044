"""Landmark files: JSON, CSV, CAESAR's .lnd, MeshLab's .pp, and OpenPose's 3D keypoints."""

import os
import re
import unicodedata
from collections import Counter
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

import numpy as np

from coreg.errors import InputError
from coreg.io.scans import may_be_scan
from coreg.io.text import as_number, read_json, read_table, read_text
from coreg.linalg.backend import HostArray

ENDINGS = (
    *("_landmarks.json", "_landmarks.csv", ".lnd", "_picked_points.pp", ".pp"),
    *("_keypoints.json", ".json", ".csv"),
)
NAME_COLUMN = "name|landmark|label|point|id"
# OpenPose's BODY_25 numbers, for the left and the right, of points that the template has.
_BODY_25 = {
    ("left_shoulder", "right_shoulder"): (5, 2),
    ("left_elbow", "right_elbow"): (6, 3),
    ("left_wrist", "right_wrist"): (7, 4),
    ("left_hip", "right_hip"): (12, 9),
    ("left_knee", "right_knee"): (13, 10),
    ("left_ankle", "right_ankle"): (14, 11),
    ("Lt. Tragion", "Rt. Tragion"): (18, 17),
    ("Lt. Digit II", "Rt. Digit II"): (19, 22),
    ("Lt. Calcaneous, Post.", "Rt. Calcaneous, Post."): (21, 24),
}


def find_landmarks(folder: Path, scan_names: list[str]) -> dict[str, Path]:
    """Look for each scan's file under its whole name, or under its stem if no other scan has it."""

    def key(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    files, found = dict[str, Path](), {}
    for parent, _, names in os.walk(folder):
        paths = (Path(parent, name) for name in sorted(names))
        files |= {key(path.relative_to(folder).as_posix()): path for path in paths}
    stems = Counter(key(PurePosixPath(name).name) for name in scan_names)
    for name in scan_names:
        stem = key(PurePosixPath(name).name)
        tried = (
            start + end for start in (key(name), *[stem] * (stems[stem] == 1)) for end in ENDINGS
        )
        if path := next(
            (files[n] for n in tried if n in files and not may_be_scan(files[n])), None
        ):
            found[name] = path
    return found


def read_landmarks(path: Path, known: tuple[str, ...]) -> dict[str, HostArray]:
    """Return the positions (3,) of those landmarks whose names are `known`, in the file's unit.

    Names match whatever their case and punctuation, and may be cut short if that is unambiguous.
    """
    keys, found = {_key(name): name for name in known}, dict[str, HostArray]()
    for given, value in _rows(path):
        key = _key(given)
        matches = [keys[key]] if key in keys else [n for k, n in keys.items() if k.startswith(key)]
        if len(matches) != 1 or not key or (position := _position(path, given, value)) is None:
            continue
        if not np.array_equal(found.setdefault(matches[0], position), position):
            raise InputError(f"{path}: '{matches[0]}' is given twice, in different places")
    if not found:
        example = f", such as '{known[0]}'" if known else ""
        raise InputError(f"{path}: none of its points has a name that the template has{example}")
    return found


def read_points(path: Path) -> list[tuple[str, HostArray]]:
    """Return every point (3,) that a file places, with its name."""
    points = [(name, _position(path, name, value)) for name, value in _rows(path)]
    if not (placed := [(name, point) for name, point in points if point is not None]):
        raise InputError(f"{path}: holds no points")
    return placed


def _rows(path: Path) -> list[tuple[str, Any]]:
    readers = {".json": _read_json, ".csv": _read_csv, ".lnd": _read_lnd, ".pp": _read_pp}
    if path.suffix.lower() not in readers:
        raise InputError(f"{path}: points are read from {', '.join(readers)} files")
    return readers[path.suffix.lower()](path)


def _position(path: Path, name: str, value: Any) -> HostArray | None:
    if value is None:
        return None
    try:
        if isinstance(value, dict):
            value = [{key.lower(): each for key, each in value.items()}[axis] for axis in "xyz"]
        if not isinstance(value, list) or len(value) != 3:
            raise ValueError
        position = np.array([as_number(each) for each in value])
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError(f"{path}: '{name}' is {value!r:.60}, not three numbers") from None
    return position if np.isfinite(position).all() else None


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name)).casefold()


def _read_json(path: Path) -> list[tuple[str, Any]]:
    content = read_json(path)
    if "people" not in content:
        return list(content.items())
    people = content["people"]
    if not isinstance(people, list) or len(people) != 1 or not isinstance(people[0], dict):
        raise InputError(f"{path}: OpenPose's 'people' must list exactly one person")
    if not people[0].get("pose_keypoints_3d"):
        raise InputError(
            f"{path}: has no 'pose_keypoints_3d', and pixels cannot be placed without their camera;"
            " leave out --landmarks, or use --init keypoints"
        )
    try:
        rows = np.array(people[0]["pose_keypoints_3d"], float).reshape(25, 4)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{path}: 'pose_keypoints_3d' must hold BODY_25's 100 numbers") from None
    pairs = (pair for names in _BODY_25 for pair in zip(names, _BODY_25[names], strict=True))
    return [(name, rows[at, :3].tolist()) for name, at in pairs if rows[at, 3] > 0]


def _read_csv(path: Path) -> list[tuple[str, Any]]:
    return [(name, xyz) for _, (name, *xyz) in read_table(path, (NAME_COLUMN, "x", "y", "z"))]


def _read_lnd(path: Path) -> list[tuple[str, Any]]:
    lines = [line.strip() for line in read_text(path).splitlines()]
    marks = [re.sub(r"\s", "", line) for line in lines]
    if "AUX=" not in marks or "END=" not in marks[marks.index("AUX=") :]:
        raise InputError(f"{path}: no rows between 'AUX =' and 'END ='")
    first, points = marks.index("AUX=") + 1, []
    for row in (
        line.split(maxsplit=7) for line in lines[first : marks.index("END=", first)] if line
    ):
        if len(row) < 8:
            raise InputError(f"{path}: the row '{' '.join(row):.60}' has fewer than eight fields")
        if "-999" not in row[1:3] and any(number.strip("+-0.") for number in row[4:7]):
            points.append((row[7], row[4:7]))
    return points


def _read_pp(path: Path) -> list[tuple[str, Any]]:
    text = read_text(path)
    if "<!ENTITY" in text:
        raise InputError(f"{path}: defines XML entities, which picked points never do")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    active = (point for point in root.iter("point") if point.get("active") != "0")
    return [(point.get("name", ""), [point.get(axis, "?") for axis in "xyz"]) for point in active]
