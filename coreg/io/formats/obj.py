"""Wavefront OBJ: vertices and polygons, and the diffuse maps of its materials."""

import os
import re
from array import array
from collections.abc import Callable

import numpy as np

from coreg.io.formats.mesh import Mapping, Scan, colour_bytes, triangles
from coreg.limits import check_counts
from coreg.linalg.backend import HostArray

_MAP_OPTIONS = re.compile(rb"^(?:-[a-z]+(?:\s+(?:[-+.\d]+|on|off)(?=\s))*\s+)*")


def _lines(data: bytes) -> list[bytes]:
    whole = data.removeprefix(b"\xef\xbb\xbf").replace(b"\\\r\n", b" ").replace(b"\\\n", b" ")
    return whole.splitlines()


def parse_obj(data: bytes) -> Scan:
    check_counts(data.count(b"\nv "), data.count(b"\nf "))
    positions, colours, corners, counts = array("d"), array("d"), array("q"), array("q")
    for number, line in enumerate(_lines(data), 1):
        words = line.partition(b"#")[0].split()
        try:
            if words[:1] == [b"v"]:
                x, y, z, *rest = map(float, words[1:])
                positions.extend((x, y, z))
                colours.extend(rest[:3] if len(rest) >= 3 else ())
            elif words[:1] == [b"f"]:
                # A negative index counts back from the vertices read so far.
                indices = [int(word.partition(b"/")[0]) for word in words[1:]]
                corners.extend([i - 1 if i >= 0 else len(positions) // 3 + i for i in indices])
                counts.append(len(indices))
        except (ValueError, OverflowError):
            raise ValueError(f"line {number} is {line.decode('latin-1')!r:.60}") from None
    coloured = len(colours) == len(positions) > 0
    return Scan(
        np.array(positions).reshape(-1, 3),
        triangles(np.array(corners), np.array(counts)),
        colours=colour_bytes(np.array(colours).reshape(-1, 3)) if coloured else None,
    )


def obj_mapping(data: bytes, neighbour: Callable[[str], bytes]) -> Mapping | None:
    """`neighbour` reads the material files by their names."""
    if b"mtllib" not in data or b"vt" not in data:
        return None
    uv, owners, materials = _texture_lines(data)
    maps = diffuse_maps(b"\n".join(map(neighbour, library_names(data))))
    sources = list(dict.fromkeys(maps.values()))
    if len(materials) == len(sources) == 1:  # some scanners write no `usemtl`
        maps[b""] = sources[0]
    numbers = np.array([sources.index(maps[name]) if name in maps else -1 for name in materials])
    return Mapping(uv, numbers[owners], sources)


def obj_uv(data: bytes) -> HostArray:
    """Return (m, 3, 2) for the triangles of `parse_obj`; NaN for a corner that has none."""
    return _texture_lines(data)[0]


def _texture_lines(data: bytes) -> tuple[HostArray, HostArray, list[bytes]]:
    """Return the triangles' UVs and materials' numbers, and the materials."""
    points, corners, counts, owners = array("d", (np.nan, np.nan)), *(array("q") for _ in range(3))
    materials, material = {b"": 0}, 0
    for line in _lines(data):
        match line.partition(b"#")[0].split():
            case [b"vt", u, *rest]:
                points.extend((float(u), float(rest[0]) if rest else 0.0))
            case [b"f", *words]:
                indices = [int((word + b"//").split(b"/")[1] or 0) for word in words]
                corners.extend([i if i >= 0 else len(points) // 2 + i for i in indices])
                counts.append(len(indices))
                owners.extend([material] * (len(indices) - 2))
            case [b"usemtl", *words]:
                material = materials.setdefault(b" ".join(words), len(materials))
    uv = np.array(points).reshape(-1, 2)[triangles(np.array(corners), np.array(counts))]
    return uv, np.array(owners), list(materials)


def library_names(data: bytes) -> list[str]:
    """Return the material files that an OBJ names."""
    names = []
    for words in map(bytes.split, re.findall(rb"mtllib[ \t]+([^#\r\n]*)", data)):
        names += words if all(w.lower().endswith(b".mtl") for w in words) else [b" ".join(words)]
    return list(map(os.fsdecode, dict.fromkeys(names)))


def diffuse_maps(library: bytes) -> dict[bytes, str]:
    maps, material = {}, b""
    for line in _lines(library):
        match line.strip().split(None, 1):
            case [b"newmtl", name]:
                material = b" ".join(name.split())
            case [word, name] if word.lower() == b"map_kd":
                maps[material] = os.fsdecode(_MAP_OPTIONS.sub(b"", name).strip(b'"'))
    return maps


def with_positions(data: bytes, vertices: HostArray) -> bytes:
    """Return an OBJ file with its vertices moved. Polygons and UVs stay; stale normals go."""
    lines, rows = [], iter(vertices.tolist())
    for line in _lines(data):
        words = line.partition(b"#")[0].split()
        if words[:1] == [b"v"]:
            line = b" ".join([b"v %.10g %.10g %.10g" % tuple(next(rows)), *words[4:]])
        elif words[:1] == [b"f"]:
            line = b" ".join(b"/".join(word.split(b"/")[:2]).rstrip(b"/") for word in words)
        if words[:1] != [b"vn"]:
            lines.append(line)
    return b"\n".join([*lines, b""])
