"""Wavefront OBJ: vertices, polygons, and where they lie in their materials' images."""

from array import array
from collections.abc import Callable

import numpy as np

from coreg.io.formats.mesh import Mapping, Scan, colour_bytes, partly_coloured, triangles
from coreg.io.formats.mtl import DiffuseMap, joined_lines, library_names, material_name
from coreg.limits import check_counts
from coreg.linalg.backend import HostArray


def parse_obj(data: bytes) -> Scan:
    check_counts(data.count(b"\nv "), data.count(b"\nf "))
    positions, colours, corners, counts = array("d"), array("d"), array("q"), array("q")
    coloured = bytearray()
    for number, line in enumerate(joined_lines(data), 1):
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
    shades = colour_bytes(np.array(colours).reshape(-1, 3))
    return partly_coloured(scan, np.frombuffer(coloured, bool), shades)


def obj_mapping(data: bytes, read_maps: Callable[[str], dict[bytes, DiffuseMap]]) -> Mapping | None:
    """`read_maps` reads a material file by its name."""
    if b"mtllib" not in data or b"vt" not in data:
        return None
    uv, owners, materials = _texture_lines(data)
    maps = {k: each for name in library_names(data) for k, each in read_maps(name).items()}
    if len(materials) == len(set(maps.values())) == 1:  # some scanners write no `usemtl`
        maps[b""] = next(iter(maps.values()))
    images = {image: n for n, image in enumerate(dict.fromkeys(m.image for m in maps.values()))}
    # What follows a `#` is a comment if only the rest is a material's name.
    used = [maps.get(name) or maps.get(name.partition(b"#")[0].strip()) for name in materials]
    numbers = np.array([images[each.image] if each else -1 for each in used])
    scales = np.array([each.scale if each else (1, 1) for each in used])[owners, None]
    offsets = np.array([each.offset if each else (0, 0) for each in used])[owners, None]
    return Mapping(uv * scales + offsets, numbers[owners], list(images))


def obj_uv(data: bytes) -> HostArray:
    """Return (m, 3, 2) for the triangles of `parse_obj`; NaN for a corner that has none."""
    return _texture_lines(data)[0]


def _texture_lines(data: bytes) -> tuple[HostArray, HostArray, list[bytes]]:
    """Return the triangles' UVs and materials' numbers, and the materials."""
    points, corners, counts, owners = array("d", (np.nan, np.nan)), *(array("q") for _ in range(3))
    materials, material = {b"": 0}, 0
    for line in joined_lines(data):
        match line.partition(b"#")[0].split():
            case [b"vt", u, *rest]:
                points.extend((float(u), float(rest[0]) if rest else 0.0))
            case [b"f", *words]:
                indices = [int((word + b"//").split(b"/")[1] or 0) for word in words]
                corners.extend([i if i >= 0 else len(points) // 2 + i for i in indices])
                counts.append(len(indices))
                owners.extend([material] * (len(indices) - 2))
            case [b"usemtl", *_]:
                material = materials.setdefault(material_name(line), len(materials))
    uv = np.array(points).reshape(-1, 2)[triangles(np.array(corners), np.array(counts))]
    return uv, np.array(owners), list(materials)


def with_positions(data: bytes, vertices: HostArray) -> bytes:
    """Return an OBJ file with its vertices moved. Polygons and UVs stay; stale normals go."""
    lines, rows = [], iter(vertices.tolist())
    for line in joined_lines(data):
        words = line.partition(b"#")[0].split()
        if words[:1] == [b"v"]:
            line = b" ".join([b"v %.10g %.10g %.10g" % tuple(next(rows)), *words[4:]])
        elif words[:1] == [b"f"]:
            line = b" ".join(b"/".join(word.split(b"/")[:2]).rstrip(b"/") for word in words)
        if words[:1] != [b"vn"]:
            lines.append(line)
    return b"\n".join([*lines, b""])
