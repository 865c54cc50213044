"""Atomic writes, and `.npz` archives of plain arrays that carry a kind and a format version."""

import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from coreg.errors import InputError, one_line

FORMAT_VERSION = 1


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that replaces `path` only once it is complete."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: format version {version} is newer than this coreg reads "
            f"({FORMAT_VERSION}); upgrade coreg"
        )


def write_archive(path: Path, kind: str, arrays: Mapping[str, Any], compress: bool = False) -> None:
    """Write what `numpy.savez` would. That has no quick level of compression, which this uses."""
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", method, compresslevel=1) as archive:
        for name, array in {"kind": kind, "format_version": FORMAT_VERSION, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Return every array of an `.npz` file. Pickled objects are refused."""
    try:
        with path.open("rb") as file:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is no zip archive, or it is cut short")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return dict(archive)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or one_line(error)}") from error
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: not a readable .npz file: {one_line(error)}") from error


def read_archive(path: Path, kind: str) -> dict[str, np.ndarray]:
    """Return the arrays given to `write_archive`."""
    arrays = read_arrays(path)
    if str(arrays.pop("kind", "")) != kind or "format_version" not in arrays:
        raise InputError(f"{path}: not a coreg {kind} file")
    check_version(path, int(arrays.pop("format_version")))
    return arrays
