"""Point clouds: XYZ, PTS, ASC, TXT and CSV tables, and NPY arrays."""

import csv
import io
import re
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from coreg.io.formats.mesh import Scan
from coreg.io.numbers import as_number, check_unsplit, thousands_separator
from coreg.io.text import decode_text
from coreg.limits import array_shape, check_counts

HEAD_BYTES = 1 << 18
_MAX_HEADER_LINES = 30
_SAMPLED_ROWS = 1000  # rows from all over the file, from which the number format is detected


@dataclass(frozen=True)
class Layout:
    """How a table of points is written."""

    skipped: int
    """Lines before the first point."""
    delimiter: str | None
    columns: tuple[int, ...]
    announced: int | None
    """The count on a line of its own, as in PTS."""
    titled: bool
    """Whether the columns have names, and x, y and z are not among them."""
    named: bool
    """Whether a header names the columns x, y and z."""

    def position(self, line: str) -> list[float] | None:
        """Return the point in a line, or None if it holds none."""
        cells = _split(line, self.delimiter)
        try:
            return [as_number(cells[column]) for column in self.columns]
        except (ValueError, IndexError):
            return None


def _is_number(word: str, may_be_missing: bool) -> bool:
    try:
        value = as_number(word)
    except ValueError:
        return False
    return not word.endswith(",") and (
        may_be_missing or word.lower() == "nan" or not np.isnan(value)
    )


def _split(line: str, delimiter: str | None) -> list[str]:
    cells = line.split(delimiter)
    if delimiter and '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip(' "') for cell in cells]


def table_layout(head: str) -> Layout | None:
    """Find the first line with three numbers, and the columns that a header calls x, y and z."""
    lines = head.splitlines()[:_MAX_HEADER_LINES]
    for i, line in enumerate(lines):
        above = ["", *filter(None, map(str.strip, lines[:i]))]
        for delimiter in (";", "\t", None, ","):
            cells = _split(line, delimiter)
            if line.startswith(("#", "/")) or len(cells) < 3:
                continue
            count = int(word) if i and (word := lines[i - 1].strip()).isdecimal() else None
            header = next(text for text in reversed(above) if not text.isdecimal())
            titles = re.sub(r"\s*[(\[][^()[\]]*[)\]]", "", header.lower().lstrip("#/ "))  # no units
            names = [re.sub(r"\W", "", title) for title in titles.split(delimiter)]
            named = {"x", "y", "z"} <= set(names)
            columns = tuple(map(names.index, "xyz")) if named else (0, 1, 2)
            if max(columns) < len(cells) and all(
                _is_number(cells[column], named) for column in columns
            ):
                titled = not named and len(names) == len(cells) and header[0] not in "#/"
                return Layout(i, delimiter, columns, count, titled, named)
    return None


def parse_table(data: bytes) -> Scan:
    layout = table_layout(decode_text(data[:HEAD_BYTES]))
    if layout is None:
        raise ValueError("none of its first lines has three numbers")
    check_counts(max(data.count(b"\n") - layout.skipped, layout.announced or 0))
    lines = decode_text(data).splitlines()[layout.skipped :]
    if layout.announced is not None:  # PTS may hold several blocks, each after its count
        announced = layout.announced + sum(int(line) for line in lines if line.strip().isdecimal())
        lines = [line for line in lines if line.strip() and not line.strip().isdecimal()]
        if len(lines) != announced:
            raise ValueError(f"it announces {announced:,} points, but holds {len(lines):,}")
    rows = [line for line in lines if line.strip(" \t,;") and not line.startswith(("#", "/"))]
    load = partial(
        np.loadtxt, delimiter=layout.delimiter, usecols=layout.columns, quotechar='"', ndmin=2
    )
    if not (thousands := _sample_separator(rows, layout)):
        with suppress(ValueError):
            plain = rows if layout.delimiter == "," else (row.replace(",", ".") for row in rows)
            return Scan(load(plain))
    # This slower path also reads grouped thousands, and empty cells, which pandas writes for NaN.
    return Scan(load(rows, converters=partial(as_number, thousands=thousands)))


def _sample_separator(rows: list[str], layout: Layout) -> str:
    sample = [_split(row, layout.delimiter) for row in rows[:: len(rows) // _SAMPLED_ROWS + 1]]
    if layout.delimiter == ",":
        width = max(min(map(len, sample), default=0), max(layout.columns) + 1)
        for cells in sample:
            check_unsplit(cells, width, layout.columns)
    return thousands_separator(row[i] for row in sample for i in layout.columns if i < len(row))


def parse_npy(data: bytes) -> Scan:
    """The array is (n, 3 or more), (3, n), or a range camera's (height, width, 3)."""
    shape = array_shape(io.BytesIO(data), len(data))
    if not is_point_shape(shape):
        raise ValueError(f"its array has the shape {shape}, not (points, 3)")
    check_counts(point_count(shape))
    array = np.load(io.BytesIO(data), allow_pickle=False)
    if array.dtype.kind not in "fiu":
        raise ValueError(f"its array holds {array.dtype}, not numbers")
    array = array.T if _is_transposed(shape) else array
    return Scan(array.reshape(-1, array.shape[-1])[:, :3].astype(float))


def _is_transposed(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and shape[0] == 3 and shape[1] > 16


def is_point_shape(shape: tuple[int, ...]) -> bool:
    return _is_transposed(shape) or (len(shape) in (2, 3) and 3 <= shape[-1] <= 16)


def point_count(shape: tuple[int, ...]) -> int:
    return shape[1] if _is_transposed(shape) else int(np.prod(shape[:-1]))
