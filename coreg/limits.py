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

MOST_POINTS = 30_000_000
MOST_FACES = 2 * MOST_POINTS
MOST_BYTES = 2_000_000_000
"""Of a file, and of what it decompresses to."""
MOST_TEXT_BYTES = 100_000_000
"""Of landmarks, tables, settings and motion."""
MOST_DECODER_BYTES = 8_000_000_000
"""Of memory, for the process in which another maker's library decodes a file."""
MOST_PIXELS = 2**27
"""Of one image of a texture."""
_CHUNK = 1 << 22
_Header = tuple[tuple[int, ...], bool, np.dtype]


def check_counts(points: int, faces: int = 0) -> None:
    for count, most, what in ((points, MOST_POINTS, "points"), (faces, MOST_FACES, "faces")):
        if count < 0:
            raise ValueError(f"it announces {count} {what}")
        if count > most:
            raise ValueError(f"it announces {count:,} {what}, over the limit of {most:,}")


def check_bytes(size: int) -> None:
    if not 0 <= size <= MOST_BYTES:
        raise ValueError(f"it expands to {size:,} bytes, over the limit of {MOST_BYTES:,}")


def check_size(path: Path, most: int | None = None) -> None:
    most = most or MOST_BYTES
    try:
        size = path.stat().st_size
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if not path.is_file():
        raise InputError(f"{path}: is not a file")
    if size > most:
        raise InputError(f"{path}: has {size:,} bytes, over the limit of {most:,}")


def read_bytes(path: Path, most: int | None = None) -> bytes:
    """Return a file's content, decompressed if its name ends in `.gz`."""
    most = most or MOST_BYTES
    check_size(path, most)
    try:
        if path.suffix.lower() != ".gz":
            return path.read_bytes()
        with path.open("rb") as file:
            return gunzipped(file, most)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from error
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: not a readable gzip file: {one_line(error)}") from error
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def gunzipped(file: IO[bytes], most: int | None = None) -> bytes:
    """The size in a gzip file's trailer can be wrong, so it is counted first, keeping nothing."""
    most = most or MOST_BYTES
    with gzip.open(file) as stream:
        while stream.read(_CHUNK):
            if stream.tell() > most:
                raise ValueError(f"decompresses to over the limit of {most:,} bytes")
        size = stream.tell()
        stream.seek(0)
        return stream.read(size)


def array_shape(stream: IO[bytes] | BufferedIOBase, size: int) -> tuple[int, ...]:
    """Return the shape in an `.npy` header, once it is sure that `size` bytes hold that much."""
    return array_header(stream, size)[0]


def array_header(stream: IO[bytes] | BufferedIOBase, size: int) -> _Header:
    """As `array_shape`, with whether the order is Fortran's, and the type. The data comes next."""
    old = np.lib.format.read_magic(stream) == (1, 0)
    length = stream.read(2 if old else 4)
    text = stream.read(min(int.from_bytes(length, "little"), _CHUNK))
    shape, by_columns, dtype = _parsed(length + text, old)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded")
    if math.prod(shape) * max(dtype.itemsize, 1) > size:
        raise ValueError(f"an array's header announces the shape {shape}, more than is there")
    return shape, by_columns, dtype


@lru_cache(maxsize=256)  # parsing takes longer than reading a small array
def _parsed(header: bytes, old: bool) -> _Header:
    read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    return read(BytesIO(header))
