"""Landmark files: JSON, CSV, CAESAR's .lnd, MeshLab's .pp, and OpenPose's 3D keypoints."""

import os
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

import numpy as np

from coreg.errors import InputError, note
from coreg.io.landmark_names import match_names, match_notes
from coreg.io.numbers import as_number, thousands_separator
from coreg.io.scans import may_be_scan
from coreg.io.text import SAVE_AS_UTF8, is_code_page_guessed, read_json, read_table, read_text
from coreg.linalg.backend import HostArray

Landmarks = Path | dict[str, HostArray]
"""A file, or positions (3,) by name."""
ENDINGS = (
    *("_landmarks.json", "_landmarks.csv", ".lnd", "_picked_points.pp", ".pp"),
    *("_keypoints.json", ".json", ".csv"),
)
NAME_COLUMN = "name|landmark|label|point|id"
_MAX_TABLE_BYTES = 100_000  # a larger table is not one scan's landmarks
# Left and right indices in OpenPose's BODY_25 of the markers that the template has.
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
    """Find each scan's landmark file by the scan's full name, or by its stem if that is unique."""

    def key(name: str) -> str:
        return unicodedata.normalize("NFC", name).casefold()

    files, found = dict[str, Path](), {}
    for parent, _, names in os.walk(folder):
        paths = (Path(parent, name) for name in sorted(names))
        files |= {key(path.relative_to(folder).as_posix()): path for path in paths}
    stems = Counter(key(PurePosixPath(name).name) for name in scan_names)
    for name in scan_names:
        stem = key(PurePosixPath(name).name)
        candidates = (
            start + end for start in (key(name), *[stem] * (stems[stem] == 1)) for end in ENDINGS
        )
        if path := next(
            (files[n] for n in candidates if n in files and not may_be_scan(files[n])), None
        ):
            found[name] = path
    return found


def is_landmark_table(path: Path) -> bool:
    """Return whether a CSV file holds named points, or has the file name of a landmark table."""
    if path.name.lower().endswith("_landmarks.csv"):
        return True
    with suppress(InputError):
        if path.suffix.lower() == ".csv" and path.stat().st_size <= _MAX_TABLE_BYTES:
            return any(re.match(r"[^\W\d]", name) for name, _ in _points(path, (), strict=False))
    return False


def read_landmarks(path: Path, known: tuple[str, ...]) -> dict[str, HostArray]:
    """Return the landmarks that `match_landmarks` finds, and show its notes to the user."""
    found, notes = match_landmarks(path, known)
    for line in notes:
        note(f"{path}: {line}")
    return found


def match_landmarks(
    source: Landmarks, known: tuple[str, ...]
) -> tuple[dict[str, HostArray], list[str]]:
    """Return the positions (3,), in their own unit, of those landmarks whose names are `known`.

    Also returns notes on the names that were ignored, or matched only in part.
    """
    if isinstance(source, Path):
        path, points = str(source), _points(source, known, strict=False)
    else:
        path, points = "landmarks", list(source.items())
    given = list(dict.fromkeys(name for name, _ in points))
    if not (matches := match_names(given, known)):
        raise InputError(f"{path}: {_no_match_reason(given, known)}")
    found = dict[str, HostArray]()
    for name, position in ((matches[name], xyz) for name, xyz in points if name in matches):
        if not np.array_equal(found.setdefault(name, position), position):
            raise InputError(f"{path}: '{name}' is given twice, in different places")
    return found, match_notes(given, matches, known)


def _no_match_reason(given: list[str], known: tuple[str, ...]) -> str:
    if not given:
        return "holds no points"
    example = f", such as '{known[-1]}'" if known else ""
    numbered = all(name.isdecimal() for name in given)
    cause = "they are only numbered, so name them" if numbered else f"one is '{given[0]:.60}'"
    return f"none of its points has a name that the template has{example}; {cause}"


def read_points(path: Path) -> list[tuple[str, HostArray]]:
    """Return the name and position (3,) of every point in a file."""
    if not (points := _points(path, (), strict=True)):
        raise InputError(f"{path}: holds no points")
    if (non_ascii := [n for n, _ in points if not n.isascii()]) and is_code_page_guessed(path):
        note(f"{path}: names such as '{non_ascii[0]}' may be garbled; {SAVE_AS_UTF8}")
    return points


def _points(path: Path, known: tuple[str, ...], strict: bool) -> list[tuple[str, HostArray]]:
    """An entry that is not a point raises an error if its name is `known`, or if `strict`."""
    readers = {".json": _read_json, ".csv": _read_csv, ".lnd": _read_lnd, ".pp": _read_pp}
    if path.suffix.lower() not in readers:
        raise InputError(f"{path}: points are read from {', '.join(readers)} files")
    rows = [row for row in readers[path.suffix.lower()](path, known) if row[1] is not None]
    try:
        thousands = thousands_separator(cell for _, value in rows for cell in _coordinates(value))
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    points, needed = [], match_names([name for name, _ in rows], known)
    for name, value in rows:
        try:
            x, y, z = (as_number(cell, thousands) for cell in _coordinates(value))
        except (TypeError, ValueError, OverflowError):
            if strict or name in needed:
                raise InputError(f"{path}: '{name}' is {value!r:.60}, not three numbers") from None
        else:
            points.append((name, np.array([x, y, z])))
    return [(name, position) for name, position in points if np.isfinite(position).all()]


def _coordinates(value: Any) -> list[Any]:
    if isinstance(value, dict):
        by_axis = {key.lower(): cell for key, cell in value.items()}
        return [by_axis[axis] for axis in "xyz" if axis in by_axis]
    return value if isinstance(value, list) else []


def _read_json(path: Path, known: tuple[str, ...]) -> list[tuple[str, Any]]:
    content = read_json(path, known)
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
    return [(name, rows[row, :3].tolist()) for name, row in pairs if rows[row, 3] > 0]


def _read_csv(path: Path, known: tuple[str, ...]) -> list[tuple[str, Any]]:
    rows = read_table(path, (NAME_COLUMN, "x", "y", "z"), known, numeric=True)
    return [(name, xyz) for _, (name, *xyz) in rows]


def _read_lnd(path: Path, known: tuple[str, ...]) -> list[tuple[str, Any]]:
    lines = [line.strip() for line in read_text(path, known).splitlines()]
    compact = [re.sub(r"\s", "", line) for line in lines]
    if "AUX=" not in compact or "END=" not in compact[compact.index("AUX=") :]:
        raise InputError(f"{path}: no rows between 'AUX =' and 'END ='")
    first, points = compact.index("AUX=") + 1, []
    for row in (
        line.split(maxsplit=7) for line in lines[first : compact.index("END=", first)] if line
    ):
        if len(row) < 8:
            raise InputError(f"{path}: the row '{' '.join(row):.60}' has fewer than eight fields")
        if "-999" not in row[1:3] and any(number.strip("+-0.") for number in row[4:7]):
            points.append((row[7], row[4:7]))
    return points


def _read_pp(path: Path, known: tuple[str, ...]) -> list[tuple[str, Any]]:
    text = read_text(path, known)
    if "<!ENTITY" in text:
        raise InputError(f"{path}: defines XML entities, which picked points never do")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    active = (point for point in root.iter("point") if point.get("active") != "0")
    return [
        (point.get("name", ""), [point.get(axis, f"no {axis}") for axis in "xyz"])
        for point in active
    ]
