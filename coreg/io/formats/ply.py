"""PLY: ASCII or binary in either byte order, with any properties and polygons, or a splat."""

import os
import re
from dataclasses import dataclass, field

import numpy as np

from coreg.io.formats.mesh import ImageUse, Mapping, Scan, colour_bytes, triangles
from coreg.io.formats.splats import compressed_splat, is_splat, plain_splat
from coreg.limits import check_counts
from coreg.linalg.backend import HostArray

SYNTHETIC_COMMENT = b"comment synthetic scan made by coreg\n"
ESTIMATE_COMMENT = b"comment body estimated by coreg\n"
_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_CODES = ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8")
_OLD_NAMES = ("char", "uchar", "short", "ushort", "int", "uint", "float", "double")
_TYPES = dict(zip(_OLD_NAMES, _CODES, strict=True))
_TYPES |= {np.dtype(code).name: code for code in (*_CODES, "i8", "u8")}
_MAX_HEADER_BYTES = 1 << 20
_UV_NAMES = ("s", "t"), ("u", "v"), ("texture_u", "texture_v")
_Columns = dict[str, tuple[HostArray, HostArray]]
"""For each property, its concatenated values and, for a list property, each list's length."""


@dataclass(frozen=True)
class _Element:
    name: str
    count: int
    properties: list[tuple[str, np.dtype, np.dtype | None]] = field(default_factory=list)
    """Name, type, and for a list the type of its count."""

    def truncation_error(self) -> ValueError:
        announced = f"{self.count:,} of the element '{self.name}'"
        return ValueError(f"it is cut short: its header announces {announced}")


def _parse_elements(data: bytes) -> tuple[dict[str, _Columns], bytes]:
    """Return the columns of each element, and the header."""
    elements, order, start = _parse_header(data)
    counts = {element.name: element.count for element in elements}
    check_counts(counts.get("vertex", 0), counts.get("face", 0))
    body = memoryview(data)[start:]
    if not order:
        for element in elements:
            if 2 * element.count * len(element.properties) > len(body) + 1:
                raise element.truncation_error()
        body = _parse_numbers(data[start:]).view(np.uint8).data
    parsed = {}
    for element in elements:
        parsed[element.name], used = _read_element(element, body)
        body = body[used:]
    if len(body) > (2 if order else 0) and bytes(body[:64]).strip():
        raise ValueError("it holds more than its header announces")
    return parsed, data[:start]


def parse_ply(data: bytes) -> Scan:
    parsed, header = _parse_elements(data)
    vertex, faces = _values(parsed, "vertex"), _faces(parsed)
    if "packed_position" in vertex:
        return compressed_splat(vertex, _values(parsed, "chunk"))
    if not {"x", "y", "z"} <= vertex.keys():
        raise ValueError("it has no vertex element with x, y and z")
    if is_splat(vertex) and not len(faces):
        return plain_splat(vertex)
    colours = None
    for prefix in ("", "diffuse_"):
        if (names := [prefix + c for c in ("red", "green", "blue")]) and set(names) <= set(vertex):
            colours = colour_bytes(np.column_stack([vertex[name] for name in names]))
    vertices = np.column_stack([vertex[axis] for axis in "xyz"]).astype(float)
    return Scan(vertices, faces, SYNTHETIC_COMMENT in header, colours)


def _values(parsed: dict[str, _Columns], element: str) -> dict[str, HostArray]:
    return {name: values for name, (values, _) in parsed.get(element, {}).items()}


def image_names(data: bytes) -> list[bytes]:
    head = data[:_MAX_HEADER_BYTES].partition(b"end_header")[0]
    return re.findall(rb"(?i)comment +TextureFile +([^\r\n]*\S)", head)


def ply_mapping(data: bytes) -> Mapping | None:
    """MeshLab's convention: comments name the images, and faces or vertices have coordinates."""
    if not (names := image_names(data)):
        return None
    parsed = _parse_elements(data)[0]
    vertex, face, faces = parsed["vertex"], parsed.get("face", {}), _faces(parsed)
    numbers, pairs = np.zeros(len(faces), int), [p for p in _UV_NAMES if set(p) <= set(vertex)]
    if "texcoord" in face:
        values, counts = face["texcoord"]
        uv = values.reshape(-1, 2)[triangles(np.arange(len(values) // 2), counts // 2)]
        if "texnumber" in face:
            numbers = np.repeat(face["texnumber"][0], np.maximum(counts // 2 - 2, 0).astype(int))
    elif pairs:
        uv = np.column_stack([vertex[name][0] for name in pairs[0]])[faces]
    else:
        raise ValueError("it has no texture coordinates")
    return Mapping(uv, numbers, [ImageUse(os.fsdecode(name)) for name in names])


def _parse_numbers(text: bytes) -> HostArray:
    try:
        return np.fromstring(text, sep=" ") if text.strip() else np.zeros(0)
    except (ValueError, DeprecationWarning):
        raise ValueError("it holds words that are not numbers") from None


def _parse_header(data: bytes) -> tuple[list[_Element], str, int]:
    """Return the elements, the byte order and the body's offset. ASCII values are all doubles."""
    head = data[:_MAX_HEADER_BYTES]
    end = re.search(rb"(?:^|[\r\n])end_header[ \t]*(?:\r\n|\n|\r)", head)
    if end is None or not head.lstrip(b"\xef\xbb\xbf").lower().startswith(b"ply"):
        raise ValueError("it has no header from 'ply' to 'end_header'")
    elements: list[_Element] = []
    order = None

    def kind(word: str) -> np.dtype:
        return np.dtype(order + _TYPES[word] if order else "f8")

    for line in head[: end.start()].splitlines():
        try:
            match line.decode("latin-1").split():
                case ["format", name, *_]:
                    order = _BYTE_ORDERS[name]
                case ["element", name, count] if int(count) >= 0:
                    elements.append(_Element(name, int(count)))
                case ["property", "list", counter, item, name]:
                    elements[-1].properties.append((name, kind(item), kind(counter)))
                case ["property", item, name]:
                    elements[-1].properties.append((name, kind(item), None))
                case ["element" | "property", *_]:
                    raise ValueError
        except (KeyError, IndexError, ValueError):
            raise ValueError(f"its header has the line {line.decode('latin-1')!r:.80}") from None
    if order is None:
        raise ValueError("its header has no format line")
    return elements, order, end.end()


def _read_element(element: _Element, body: memoryview) -> tuple[_Columns, int]:
    """Return an element's columns and its size in bytes. Rows of equal layout are read at once."""
    if not element.count or not element.properties:
        empty = np.zeros(0), np.zeros(0, int)
        return {name: empty for name, _, _ in element.properties}, 0
    min_row_bytes = sum((counter or item).itemsize for _, item, counter in element.properties)
    if element.count * min_row_bytes > len(body):
        raise element.truncation_error()
    first, size = _read_row(element, body, 0)
    if element.count * size <= len(body):
        columns, offset = {}, 0
        for (name, item, counter), values in zip(element.properties, first, strict=True):
            counts = np.ones(0)
            if counter is not None:
                counts = np.ndarray(element.count, counter, body, offset, size)
                offset += counter.itemsize
            if (counts != len(values)).any():
                break
            shape, strides = (element.count, len(values)), (size, item.itemsize)
            columns[name] = np.ndarray(shape, item, body, offset, strides).ravel(), counts
            offset += values.nbytes
        else:
            return columns, element.count * size
    rows, offset = [], 0
    for _ in range(element.count):
        row, offset = _read_row(element, body, offset)
        rows.append(row)
    named = zip(element.properties, zip(*rows, strict=True), strict=True)
    return {p[0]: (np.concatenate(v), np.array(list(map(len, v)))) for p, v in named}, offset


def _read_row(element: _Element, body: memoryview, offset: int) -> tuple[list[HostArray], int]:
    row = []
    for _, item, counter in element.properties:
        count = 1.0
        if counter is not None and offset + counter.itemsize <= len(body):
            count = float(np.frombuffer(body, counter, 1, offset)[0])
        offset += 0 if counter is None else counter.itemsize
        if not 0 <= count * item.itemsize <= len(body) - offset:
            raise element.truncation_error()
        row.append(np.frombuffer(body, item, int(count), offset))
        offset += row[-1].nbytes
    return row, offset


def _faces(parsed: dict[str, _Columns]) -> HostArray:
    for name in ("vertex_indices", "vertex_index"):
        if name in parsed.get("face", {}):
            return triangles(*parsed["face"][name])
        if name in parsed.get("tristrips", {}):
            return _strip_triangles(parsed["tristrips"][name][0].astype(np.int64))
    return np.zeros((0, 3), np.int64)


def _strip_triangles(corners: HostArray) -> HostArray:
    """Strips end with -1, and every other triangle of one is reversed."""
    indices = np.arange(len(corners))
    index_in_strip = indices - np.maximum.accumulate(np.where(corners < 0, indices, -1)) - 1
    last = indices[index_in_strip >= 2]
    odd = index_in_strip[last] % 2
    return corners[np.column_stack([last - 2 + odd, last - 1 - odd, last])]
