"""Landmark files: JSON, CAESAR's .lnd and MeshLab's .pp."""

import re
from pathlib import Path, PurePosixPath
from typing import Any
from xml.etree import ElementTree

import numpy as np

from coreg.errors import InputError
from coreg.io.text import read_json, read_text
from coreg.linalg.backend import HostArray

ENDINGS = ("_landmarks.json", ".json", ".lnd", ".LND", "_picked_points.pp", ".pp")


def find_landmarks(folder: Path, scan_name: str) -> Path | None:
    """Look for a scan's landmarks under its whole name, then under its stem."""
    stems = (scan_name, PurePosixPath(scan_name).name)
    paths = (folder / f"{stem}{ending}" for stem in stems for ending in ENDINGS)
    return next((path for path in paths if path.is_file()), None)


def read_landmarks(path: Path, known: tuple[str, ...]) -> dict[str, HostArray]:
    """Return the positions (3,) of those landmarks whose names are `known`, in the file's unit.

    Names match whatever their case and punctuation, and may be cut short if that is unambiguous.
    """
    readers = {".json": read_json, ".lnd": _read_lnd, ".pp": _read_pp}
    keys, found = {_key(name): name for name in known}, {}
    for given, value in readers[path.suffix.lower()](path).items():
        key = _key(given)
        matches = [keys[key]] if key in keys else [n for k, n in keys.items() if k.startswith(key)]
        if len(matches) != 1 or value is None:
            continue
        try:
            position = np.array(value, float).reshape(3)
        except (TypeError, ValueError):
            raise InputError(f"{path}: '{given}' is {value!r:.60}, not three numbers") from None
        if np.isfinite(position).all():
            found[matches[0]] = position
    if not found:
        example = f", such as '{known[0]}'" if known else ""
        raise InputError(f"{path}: none of its names is a landmark of the template{example}")
    return found


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _read_lnd(path: Path) -> dict[str, Any]:
    section = re.search(r"^\s*AUX\s*=(.*?)^\s*END\s*=", read_text(path), re.DOTALL | re.MULTILINE)
    if section is None:
        raise InputError(f"{path}: no rows between 'AUX =' and 'END ='")
    points = {}
    for row in filter(None, (line.split(maxsplit=7) for line in section[1].splitlines())):
        if len(row) < 8:
            raise InputError(f"{path}: the row '{' '.join(row)}' has fewer than eight fields")
        if "-999" not in row[1:3] and any(number.strip("+-0.") for number in row[4:7]):
            points[row[7]] = row[4:7]
    return points


def _read_pp(path: Path) -> dict[str, Any]:
    try:
        root = ElementTree.fromstring(read_text(path))
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    active = (point for point in root.iter("point") if point.get("active") != "0")
    return {point.get("name", ""): [point.get(axis, "") for axis in "xyz"] for point in active}
