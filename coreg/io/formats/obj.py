"""Wavefront OBJ: vertices, polygons, texture coordinates and materials."""

from array import array
from collections.abc import Callable

import numpy as np

from coreg.io.formats.mesh import Mapping, Scan, colour_bytes, partly_coloured, triangles
from coreg.io.formats.mtl import DiffuseMap, library_names, logical_lines, material_name
from coreg.limits import check_counts
from coreg.linalg.backend import HostArray


def parse_obj(data: bytes) -> Scan:
    check_counts(data.count(b"\nv "), data.count(b"\nf "))
    positions, colours, corners, counts = array("d"), array("d"), array("q"), array("q")
    coloured = bytearray()
    for number, line in enumerate(logical_lines(data), 1):
        words = line.partition(b"#")[0].split()
        try:
            if words[:1] == [b"v"]:
                x, y, z, *rest = map(float, words[1:])
                positions.extend((x, y, z))
                colours.extend(rest[:3] if len(rest) >= 3 else ())
                coloured.append(len(rest) >= 3)
            elif words[:1] == [b"f"]:
                # A negative index counts back from the vertices read so far.
                indices = [int(word.partition(b"/")[0]) for word in words[1:]]
                corners.extend([i - 1 if i >= 0 else len(positions) // 3 + i for i in indices])
                counts.append(len(indices))
        except (ValueError, OverflowError):
            raise ValueError(f"line {number} is {line.decode('latin-1')!r:.60}") from None
    scan = Scan(np.array(positions).reshape(-1, 3), triangles(np.array(corners), np.array(counts)))
    rgb = colour_bytes(np.array(colours).reshape(-1, 3))
    return partly_coloured(scan, np.frombuffer(coloured, bool), rgb)


def obj_mapping(data: bytes, read_maps: Callable[[str], dict[bytes, DiffuseMap]]) -> Mapping | None:
    """`read_maps` reads a material file by its name."""
    if b"mtllib" not in data or b"vt" not in data:
        return None
    uv, slots, materials = _parse_uv(data)
    maps = {k: diffuse for name in library_names(data) for k, diffuse in read_maps(name).items()}
    if len(materials) == len(set(maps.values())) == 1:  # some scanners write no `usemtl`
        maps[b""] = next(iter(maps.values()))
    images = {image: n for n, image in enumerate(dict.fromkeys(m.image for m in maps.values()))}
    # A `#` in a name starts a comment if only the text before it names a material.
    used = [maps.get(name) or maps.get(name.partition(b"#")[0].strip()) for name in materials]
    numbers = np.array([images[diffuse.image] if diffuse else -1 for diffuse in used])
    scales = np.array([diffuse.scale if diffuse else (1, 1) for diffuse in used])[slots, None]
    offsets = np.array([diffuse.offset if diffuse else (0, 0) for diffuse in used])[slots, None]
    return Mapping(uv * scales + offsets, numbers[slots], list(images))


def obj_uv(data: bytes) -> HostArray:
    """Return UVs (m, 3, 2) for the triangles of `parse_obj`; NaN for a corner that has none."""
    return _parse_uv(data)[0]


def _parse_uv(data: bytes) -> tuple[HostArray, HostArray, list[bytes]]:
    """Return each triangle's UVs, each triangle's material number, and the materials' names."""
    points, corners, counts, numbers = array("d", (np.nan, np.nan)), *(array("q") for _ in range(3))
    materials, material = {b"": 0}, 0
    for line in logical_lines(data):
        match line.partition(b"#")[0].split():
            case [b"vt", u, *rest]:
                points.extend((float(u), float(rest[0]) if rest else 0.0))
            case [b"f", *words]:
                indices = [int((word + b"//").split(b"/")[1] or 0) for word in words]
                corners.extend([i if i >= 0 else len(points) // 2 + i for i in indices])
                counts.append(len(indices))
                numbers.extend([material] * (len(indices) - 2))
            case [b"usemtl", *_]:
                material = materials.setdefault(material_name(line), len(materials))
    uv = np.array(points).reshape(-1, 2)[triangles(np.array(corners), np.array(counts))]
    return uv, np.array(numbers), list(materials)


def with_positions(data: bytes, vertices: HostArray) -> bytes:
    """Return an OBJ file with its vertices moved. Polygons and UVs stay; stale normals go."""
    lines, rows = [], iter(vertices.tolist())
    for line in logical_lines(data):
        words = line.partition(b"#")[0].split()
        if words[:1] == [b"v"]:
            line = b" ".join([b"v %.10g %.10g %.10g" % tuple(next(rows)), *words[4:]])
        elif words[:1] == [b"f"]:
            line = b" ".join(b"/".join(word.split(b"/")[:2]).rstrip(b"/") for word in words)
        if words[:1] != [b"vn"]:
            lines.append(line)
    return b"\n".join([*lines, b""])
