"""How large an input may be. Each limit is checked before anything of that size is allocated."""

import gzip
import math
import zlib
from functools import lru_cache
from io import BufferedIOBase, BytesIO
from pathlib import Path
from typing import IO

import numpy as np

from coreg.errors import InputError, one_line

MAX_POINTS = 30_000_000
MAX_FACES = 2 * MAX_POINTS
MAX_BYTES = 2_000_000_000
"""The size of a file, and of its content after decompression."""
MAX_TEXT_BYTES = 100_000_000
"""The size of a file of landmarks, tables, settings or motion."""
MAX_DECODER_BYTES = 8_000_000_000
"""The memory of the process in which a third-party library decodes a file."""
MAX_PIXELS = 2**27
"""The size of one texture image."""
_CHUNK_BYTES = 1 << 22
_Header = tuple[tuple[int, ...], bool, np.dtype]


def check_counts(points: int, faces: int = 0) -> None:
    for count, limit, what in ((points, MAX_POINTS, "points"), (faces, MAX_FACES, "faces")):
        if count < 0:
            raise ValueError(f"it announces {count} {what}")
        if count > limit:
            raise ValueError(f"it announces {count:,} {what}, over the limit of {limit:,}")


def check_bytes(size: int) -> None:
    if not 0 <= size <= MAX_BYTES:
        raise ValueError(f"it expands to {size:,} bytes, over the limit of {MAX_BYTES:,}")


def check_size(path: Path, limit: int | None = None) -> None:
    limit = limit or MAX_BYTES
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if not path.is_file():
        raise InputError(f"{path}: is not a file")
    if size > limit:
        raise InputError(f"{path}: has {size:,} bytes, over the limit of {limit:,}")


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """Return a file's content, decompressed if its name ends in `.gz`."""
    limit = limit or MAX_BYTES
    check_size(path, limit)
    try:
        if path.suffix.lower() != ".gz":
            return path.read_bytes()
        with path.open("rb") as file:
            return gunzip(file, limit)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: not a readable gzip file: {one_line(error)}") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def gunzip(file: IO[bytes], limit: int | None = None) -> bytes:
    """Decompress a gzip file. Its trailer may give a wrong size, so a first pass measures it."""
    limit = limit or MAX_BYTES
    with gzip.open(file) as stream:
        while stream.read(_CHUNK_BYTES):
            if stream.tell() > limit:
                raise ValueError(f"decompresses to over the limit of {limit:,} bytes")
        size = stream.tell()
        stream.seek(0)
        return stream.read(size)


def array_shape(stream: IO[bytes] | BufferedIOBase, size: int) -> tuple[int, ...]:
    """Return the shape in an `.npy` header, after checking that it fits in `size` bytes."""
    return array_header(stream, size)[0]


def array_header(stream: IO[bytes] | BufferedIOBase, size: int) -> _Header:
    """Read an `.npy` header: the shape, whether the order is Fortran's, and the data type."""
    is_v1 = np.lib.format.read_magic(stream) == (1, 0)
    length = stream.read(2 if is_v1 else 4)
    text = stream.read(min(int.from_bytes(length, "little"), _CHUNK_BYTES))
    shape, fortran_order, dtype = _parse_header(length + text, is_v1)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    if math.prod(shape) * max(dtype.itemsize, 1) > size:
        raise ValueError(f"an array's header announces the shape {shape}, more than is there")
    return shape, fortran_order, dtype


@lru_cache(maxsize=256)  # parsing takes longer than reading a small array
def _parse_header(header: bytes, is_v1: bool) -> _Header:
    read = np.lib.format.read_array_header_1_0 if is_v1 else np.lib.format.read_array_header_2_0
    return read(BytesIO(header))
