"""Distinguish point clouds from other text files, tables and arrays by their content."""

import gzip
from contextlib import nullcontext, suppress
from pathlib import Path, PurePath
from typing import IO

import numpy as np

from coreg.io.formats import points
from coreg.io.scan_names import scan_format
from coreg.io.text import decode_text
from coreg.limits import array_shape

MIN_POINTS = 500
AMBIGUOUS_FORMATS = ("csv", "npy", "asc", "txt")
"""Formats whose extension does not show whether the file is a scan."""
_MAX_COLUMNS = 40  # position, colour, normal and scalar fields; a raster or a pose has more
_SAMPLED_ROWS = 100


def holds_points(file: IO[bytes], name: PurePath, any_titles: bool = False) -> bool:
    """Return whether an NPY array, or any text file, begins like a point cloud."""
    kind = scan_format(name)
    with gzip.open(file) if name.suffix.lower() == ".gz" else nullcontext(file) as stream:
        try:
            if kind == "npy":
                shape = array_shape(stream, np.iinfo(np.int64).max)
                return points.is_point_shape(shape) and points.point_count(shape) >= MIN_POINTS
            head = decode_text(stream.read(points.HEAD_BYTES))
        except ValueError:
            return False
    layout, lines = points.table_layout(head), head.splitlines()
    if layout is None or len(lines) < MIN_POINTS:
        return False
    if kind == "csv":
        return any_titles or not layout.titled
    is_landmarks = "landmark" in name.name.lower()
    return not (is_landmarks or layout.titled) and _rows_are_points(lines[layout.skipped :], layout)


def has_number_rows(path: Path) -> bool:
    """Return whether a text file starts with a table of numbers."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return points.table_layout(decode_text(file.read(points.HEAD_BYTES))) is not None
    return False


def _rows_are_points(lines: list[str], layout: points.Layout) -> bool:
    """Rule out prose, logs and rasters, whose lines may also start with three numbers."""
    rows = [line for line in lines if line.strip()][:_SAMPLED_ROWS]
    positions = [position for row in rows if (position := layout.position(row))]
    if len(positions) < 0.9 * _SAMPLED_ROWS:
        return False
    if layout.named:
        return True
    steps = np.diff([position[0] for position in positions])
    with np.errstate(all="ignore"):  # a column of row numbers or times rises evenly throughout
        last = layout.position(lines[-2]) or positions[0]
        rise = (last[0] - positions[0][0]) / (len(lines) * steps.mean())
        counts_up = steps.std() < 0.5 * steps.mean() and rise > 0.5
    return not counts_up and len(rows[0].split(layout.delimiter)) <= _MAX_COLUMNS
