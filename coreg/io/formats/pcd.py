"""PCD, of the Point Cloud Library: ASCII, binary or compressed. Points that are NaN are kept."""

import io
import re
from typing import NamedTuple

import lzf
import numpy as np

from coreg.io.formats.mesh import Scan
from coreg.limits import check_bytes, check_counts
from coreg.linalg.backend import HostArray

_MAX_HEADER_BYTES = 1 << 16
_TYPES = {(kind, size): f"<{kind.lower()}{size}" for kind in "IU" for size in "1248"}
_TYPES |= {("F", "4"): "<f4", ("F", "8"): "<f8"}
_LZF_MAX_RATIO = 88  # three bytes expand to at most 264


class _Field(NamedTuple):
    dtype: np.dtype
    column: int
    """The field's index among the values of a point."""
    offset: int
    """The field's offset in bytes from the start of a point."""


class _Header(NamedTuple):
    fields: dict[str, _Field]
    """x, y and z, and rgb if there is a packed colour."""
    points: int
    point_bytes: int


def parse_pcd(data: bytes) -> Scan:
    end = re.search(rb"(?im)^DATA[ \t]+(\w+)[ \t]*\r?(?:\n|\Z)", data[:_MAX_HEADER_BYTES])
    if end is None:
        raise ValueError("it has no header that ends with a DATA line")
    header, storage = _parse_header(data[: end.start()].decode("latin-1")), end[1].decode().lower()
    readers = {"ascii": _read_ascii, "binary": _read_binary, "binary_compressed": _read_compressed}
    if storage not in readers:
        raise ValueError(f"its DATA is '{storage}', not one of {', '.join(readers)}")
    if not header.points:
        return Scan(np.zeros((0, 3)))
    columns = readers[storage](header, data[end.end() :])
    colours = None
    if "rgb" in columns:  # blue is the lowest byte
        colours = np.ascontiguousarray(columns["rgb"]).view(np.uint8).reshape(-1, 4)[:, 2::-1]
    return Scan(np.column_stack([columns[axis] for axis in "xyz"]).astype(float), colours=colours)


def _parse_header(text: str) -> _Header:
    lines = (line.upper().split() for line in text.split("\n"))
    entries = {words[0]: words[1:] for words in lines if words}
    names = [name.lower() for name in entries.get("FIELDS", entries.get("COLUMNS", []))]
    kinds, sizes, counts = (
        entries.get(key, [default] * len(names))
        for key, default in (("TYPE", "F"), ("SIZE", "4"), ("COUNT", "1"))
    )
    if not {"x", "y", "z"} <= set(names):
        raise ValueError("x, y and z are not among its FIELDS")
    if not len(names) == len(kinds) == len(sizes) == len(counts):
        raise ValueError("its FIELDS, SIZE, TYPE and COUNT differ in length")
    fields, column, offset = {}, 0, 0
    for name, kind, size, count in zip(names, kinds, sizes, counts, strict=True):
        is_axis = name in ("x", "y", "z")
        if (kind, size) not in _TYPES or not count.isdecimal() or (is_axis and int(count) != 1):
            raise ValueError(f"its field '{name}' has TYPE {kind}, SIZE {size} and COUNT {count}")
        if is_axis or (name in ("rgb", "rgba") and (size, count) == ("4", "1")):
            fields[name[:3]] = _Field(np.dtype(_TYPES[kind, size]), column, offset)
        column, offset = column + int(count), offset + int(count) * int(size)

    def number(key: str, default: str = "") -> int:
        if not (word := " ".join(entries.get(key, [default]))).isdecimal():
            raise ValueError(f"its header has no count for {key}")
        return int(word)

    points = number("POINTS") if "POINTS" in entries else number("WIDTH") * number("HEIGHT", "1")
    check_counts(points)
    return _Header(fields, points, offset)


def _read_ascii(header: _Header, body: bytes) -> dict[str, HostArray]:
    rows = sum(1 for line in io.BytesIO(body) if line.strip())
    if rows != header.points:
        raise ValueError(f"it announces {header.points:,} points, but holds {rows:,}")
    used = [field.column for field in header.fields.values()]
    table = np.loadtxt(io.BytesIO(body), usecols=used, ndmin=2, comments=None)
    columns = dict(zip(header.fields, table.T, strict=True))
    if (packed := columns.get("rgb")) is not None:
        # A colour's four bytes are printed as a float or as an integer, whatever its TYPE says.
        is_integer = (packed == packed.round()) & (np.abs(packed) < 2**32)
        as_floats = packed.astype("<f4").view("<u4")
        columns["rgb"] = np.where(is_integer, packed, as_floats).astype(np.int64).astype("<u4")
    return columns


def _read_binary(header: _Header, body: bytes) -> dict[str, HostArray]:
    """The points may be followed by padding."""
    if header.points * header.point_bytes > len(body):
        raise ValueError(f"it is cut short: its header announces {header.points:,} points")
    return {
        name: np.ndarray(header.points, field.dtype, body, field.offset, header.point_bytes)
        for name, field in header.fields.items()
    }


def _read_compressed(header: _Header, body: bytes) -> dict[str, HostArray]:
    """Two lengths are followed by LZF, which holds the fields one after another."""
    packed, size = (int.from_bytes(body[i : i + 4], "little") for i in (0, 4))
    check_bytes(size)
    if size != header.points * header.point_bytes or size > _LZF_MAX_RATIO * packed:
        raise ValueError(f"it announces {header.points:,} points, which is not what it holds")
    if 8 + packed > len(body):
        raise ValueError(f"it is cut short: it announces {packed:,} compressed bytes")
    plain = lzf.decompress(body[8 : 8 + packed], size)
    if plain is None or len(plain) != size:
        raise ValueError("its compressed points are damaged")
    return {
        name: np.frombuffer(plain, field.dtype, header.points, header.points * field.offset)
        for name, field in header.fields.items()
    }
