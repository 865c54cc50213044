"""STL and OFF."""

import re

import numpy as np

from coreg.io.formats.mesh import Scan, triangles
from coreg.limits import check_counts

_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_HEADER_BYTES = 84


def parse_stl(data: bytes) -> Scan:
    """Each triangle has its own three vertices. A binary file may begin with "solid" too."""
    count = int.from_bytes(data[_HEADER_BYTES - 4 : _HEADER_BYTES], "little")
    excess = len(data) - _HEADER_BYTES - count * _FACET.itemsize
    if excess and b"solid" in data[:80].lower() and b"\0" not in data[80:1000]:
        text = data.lower()
        check_counts(0, text.count(b"endfacet"))
        if b"endsolid" not in text[-1000:]:
            raise ValueError("it is cut short: 'endsolid' is missing")
        rows = re.findall(rb"\bvertex\s+(\S+)\s+(\S+)\s+(\S+)", text)
        vertices = np.array(rows, float).reshape(-1, 3)
        if len(vertices) % 3:
            raise ValueError("a facet does not have three vertices")
    else:
        check_counts(0, count)
        if not 0 <= excess < _FACET.itemsize:
            raise ValueError(
                f"its header announces {count:,} triangles, which is not what it holds"
            )
        vertices = np.frombuffer(data, _FACET, count, _HEADER_BYTES)["corners"].reshape(-1, 3)
    return Scan(vertices.astype(float), np.arange(len(vertices)).reshape(-1, 3))


def parse_off(data: bytes) -> Scan:
    text = re.sub(rb"#.*", b"", data)
    head = re.match(rb"\W*(?:ST)?C?N?OFF\s*(\d+)\s+(\d+)[^\r\n]*", text)
    if head is None:
        raise ValueError("it does not begin with 'OFF' and its counts")
    points, polygons = int(head[1]), int(head[2])
    check_counts(points, polygons)
    lines = [line for line in text[head.end() :].splitlines() if line.strip()]
    if len(lines) != points + polygons:
        announced = f"{points:,} vertices and {polygons:,} faces"
        raise ValueError(f"its header announces {announced}, but {len(lines):,} lines follow")
    if not points:
        return Scan(np.zeros((0, 3)))
    rows = [line.split() for line in lines[points:]]
    counts = [int(row[0]) for row in rows]
    if any(not 0 <= count < len(row) for count, row in zip(counts, rows, strict=True)):
        raise ValueError("a face has fewer corners than it announces")
    corners = [int(word) for n, row in zip(counts, rows, strict=True) for word in row[1 : n + 1]]
    vertices = np.loadtxt(lines[:points], usecols=(0, 1, 2), ndmin=2)
    return Scan(vertices, triangles(np.array(corners, np.int64), np.array(counts)))
