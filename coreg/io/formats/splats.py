"""Gaussian splats: the PLY of 3DGS, PlayCanvas's compressed PLY, and Niantic's SPZ.

A splat becomes a point cloud of its Gaussians' centres, without the nearly transparent ones. Their
colours are the constant terms of their spherical harmonics, which are already sRGB.
"""

import gzip
import io
import struct
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from coreg.io.formats.isolated import require
from coreg.io.formats.mesh import Scan
from coreg.limits import check_counts, gunzip

_MIN_OPACITY = 0.03  # fainter Gaussians are haze; a trained surface has many that are little denser
_CONSTANT_HARMONIC = 0.5 / np.pi**0.5
_COLOUR_TERMS = ("f_dc_0", "f_dc_1", "f_dc_2")
_CHUNK_SIZE = 256  # successive Gaussians of a compressed file share their bounds
_POSITION_BITS, _COLOUR_BITS = (11, 10, 11), (8, 8, 8, 8)
_SPZ_MAGIC, _GZIP_MAGIC = b"NGSP", b"\x1f\x8b"
_SPZ_HEADER = struct.Struct("<4sIIxBxx")  # magic, version, count, bits after the binary point
_SPZ_COLOUR_SCALE = 0.15  # a harmonic term of 1 is this fraction of a byte's range

Properties = Mapping[str, NDArray]
"""A PLY element's values (n,), by the name of the property."""


def _splat_scan(centres: NDArray, opacities: NDArray, colours: NDArray) -> Scan:
    """Return the visible `centres` (n, 3). `opacities` (n,) and `colours` (n, 3) run to 1."""
    visible = opacities >= _MIN_OPACITY
    if len(visible) and not visible.any():
        raise ValueError("all its Gaussians are transparent")
    rgb = (255 * np.nan_to_num(colours[visible]).clip(0, 1)).round().astype(np.uint8)
    return Scan(centres[visible].astype(float), colours=rgb)


def _harmonic_colours(terms: NDArray) -> NDArray:
    """Return colours (n, 3), from 0 to about 1, for the harmonics' constant terms (n, 3)."""
    return 0.5 + _CONSTANT_HARMONIC * terms


def is_splat(vertex: Properties) -> bool:
    return {"opacity", *_COLOUR_TERMS} <= vertex.keys()


def plain_splat(vertex: Properties) -> Scan:
    """Read 3DGS's properties, whose `opacity` is a logit."""
    opacities = 0.5 + 0.5 * np.tanh(vertex["opacity"] / 2)
    terms = np.column_stack([vertex[name] for name in _COLOUR_TERMS])
    centres = np.column_stack([vertex[axis] for axis in "xyz"])
    return _splat_scan(centres, opacities, _harmonic_colours(terms))


def compressed_splat(vertex: Properties, chunk: Properties) -> Scan:
    """Read PlayCanvas's properties: bit fields that are fractions of their chunks' ranges."""
    positions = _bit_fields(vertex["packed_position"], _POSITION_BITS)
    rgba = _bit_fields(vertex["packed_color"], _COLOUR_BITS)
    colours = _in_ranges(rgba[:, :3], chunk, "rgb") if "min_r" in chunk else rgba[:, :3]
    return _splat_scan(_in_ranges(positions, chunk, "xyz"), rgba[:, 3], colours)


def _bit_fields(words: NDArray, widths: tuple[int, ...]) -> NDArray:
    """Split 32-bit words (n,), from the highest bits down, into fractions (n, fields) up to 1."""
    shifts, largest = 32 - np.cumsum(widths), 2 ** np.array(widths) - 1
    return (words.astype(np.int64)[:, None] >> shifts & largest) / largest


def _in_ranges(fractions: NDArray, chunk: Properties, names: str) -> NDArray:
    low, high = (np.column_stack([chunk[end + n] for n in names]) for end in ("min_", "max_"))
    if len(fractions) > _CHUNK_SIZE * len(low):
        raise ValueError(f"its {len(low):,} chunks are too few for {len(fractions):,} Gaussians")
    rows = np.arange(len(fractions)) // _CHUNK_SIZE
    return low[rows] + fractions * (high - low)[rows]


def parse_spz(data: bytes) -> Scan:
    """Read versions 1 to 4, which begin with an array each of positions, opacities and colours.

    Up to version 3 the whole file is gzipped. In version 4 each array is a Zstandard stream.
    """
    if data.startswith(_GZIP_MAGIC):
        try:
            data = gunzip(io.BytesIO(data))
        except (gzip.BadGzipFile, EOFError) as error:
            raise ValueError(f"it is damaged or cut short: {error}") from None
    if not data.startswith(_SPZ_MAGIC) or len(data) < _SPZ_HEADER.size:
        raise ValueError("it has no header that begins with 'NGSP'")
    _, version, count, fraction_bits = _SPZ_HEADER.unpack_from(data)
    if not 1 <= version <= 4:
        raise ValueError(f"it has version {version}, and only 1 to 4 are read; convert it to PLY")
    check_counts(count)
    sizes = [count * (6 if version == 1 else 9), count, 3 * count]
    body = _spz_streams(data, sizes) if version == 4 else memoryview(data)[_SPZ_HEADER.size :]
    if len(body) < sum(sizes):
        raise ValueError(f"it is cut short: its header announces {count:,} Gaussians")
    positions, opacities, colours, _ = np.split(np.frombuffer(body, np.uint8), np.cumsum(sizes))
    centres = positions.view("<f2") if version == 1 else _int24(positions) / 2.0**fraction_bits
    terms = (colours.reshape(-1, 3) / 255 - 0.5) / _SPZ_COLOUR_SCALE
    return _splat_scan(centres.reshape(-1, 3), opacities / 255, _harmonic_colours(terms))


def _int24(data: NDArray) -> NDArray:
    """Return the signed little-endian numbers (n,) in bytes (3 n,)."""
    low, middle, high = data.reshape(-1, 3).T
    return high.view(np.int8).astype(np.int32) << 16 | middle.astype(np.int32) << 8 | low


def _spz_streams(data: bytes, sizes: list[int]) -> bytes:
    """Return the first streams of version 4, joined. Each is read up to its size in bytes."""
    require("zstandard")
    import zstandard

    stream_count, table = data[15], int.from_bytes(data[16:20], "little")
    start, arrays = table + 16 * stream_count, []
    if stream_count < len(sizes) or start > len(data):
        raise ValueError("its table of streams is incomplete")
    for number, size in enumerate(sizes):
        (length,) = struct.unpack_from("<Q", data, table + 16 * number)
        with zstandard.ZstdDecompressor().stream_reader(data[start : start + length]) as stream:
            arrays.append(stream.read(size))
        start += length
    return b"".join(arrays)
