"""Atomic writes, and `.npz` archives of plain arrays that carry a kind and a format version."""

import errno
import os
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import takewhile
from pathlib import Path
from typing import IO, Any

import numpy as np

from coreg.errors import InputError, one_line
from coreg.limits import MAX_BYTES, array_header, check_size

FORMAT_VERSION = 1
PARTIAL = ".partial"
_CHUNK_BYTES = 1 << 17  # read at a time: few enough to stay in the processor's cache
_WRITE_FAILURE_NOTE = "coreg could not write this file"
_TEMPORARY_FOLDER = ContextVar[Path | None]("drafts", default=None)


@contextmanager
def temporary_files_in(folder: Path | None) -> Iterator[None]:
    """Make this thread's `atomic_write` keep temporary files in `folder`, or fail if it is gone."""
    token = _TEMPORARY_FOLDER.set(folder)
    try:
        yield
    finally:
        _TEMPORARY_FOLDER.reset(token)


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that replaces `path` only once it is complete and on the disk."""
    temporary_folder = _TEMPORARY_FOLDER.get()
    partial = (temporary_folder or path.parent) / f".{uuid.uuid4().hex}{PARTIAL}"
    try:
        if temporary_folder:
            temporary_folder.stat()  # raises if it is gone, before any folder is created
        make_folder(path.parent)
        with partial.open("wb") as file:
            yield file
            file.flush()
            _fsync(file.fileno())
        _move_into_place(partial, path)
        sync_folder(path.parent)
    except OSError as error:
        error_with_path = OSError(error.errno, error.strerror, str(path))
        error_with_path.add_note(_WRITE_FAILURE_NOTE)
        raise error_with_path from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _move_into_place(partial: Path, path: Path) -> None:
    try:
        partial.replace(path)
    except OSError as error:
        if error.errno != errno.EXDEV or partial.parent == path.parent:
            raise
        # A folder of the run may be a link to another disk.
        with temporary_files_in(None), partial.open("rb") as original, atomic_write(path) as copy:
            shutil.copyfileobj(original, copy)
            partial.stat()  # raises if the temporary folder was deleted during the copy


def is_write_failure(error: BaseException) -> bool:
    """Return whether `atomic_write` raised this error, so that the disk is at fault."""
    return _WRITE_FAILURE_NOTE in getattr(error, "__notes__", ())


def make_folder(path: Path) -> None:
    """Create a folder and its parents, and flush them to disk to survive a power cut."""
    missing = list(takewhile(lambda folder: not folder.is_dir(), (path, *path.parents)))
    path.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        sync_folder(folder.parent)


def sync_folder(path: Path) -> None:
    """Flush a folder's list of files to disk."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:  # Windows cannot open a folder
        return
    try:
        _fsync(descriptor)
    finally:
        os.close(descriptor)


def _fsync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems have no fsync
            raise


def check_version(path: Path, version: Any, newest: int = FORMAT_VERSION) -> None:
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{path}: its format version is {version!r:.40}, not a number from 1 up")
    if version > newest:
        raise InputError(
            f"{path}: format version {version} is newer than this coreg reads "
            f"({newest}); upgrade coreg"
        )


def write_archive(path: Path, kind: str, arrays: Mapping[str, Any], compress: bool = False) -> None:
    """Write the same file as `numpy.savez`, which does not offer this fast compression level."""
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", method, compresslevel=1) as archive:
        for name, array in {"kind": kind, "format_version": FORMAT_VERSION, **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_arrays(path: Path, names: tuple[str, ...] | None = None) -> dict[str, np.ndarray]:
    """Return the arrays of an `.npz` file: all, or those of `names`. Pickles are refused."""
    check_size(path)
    try:
        with path.open("rb") as file:
            if not zipfile.is_zipfile(file):
                raise ValueError("it is no zip archive, or it is cut short")
            with zipfile.ZipFile(file) as archive:
                members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
                if sum(info.file_size for info in members.values()) > MAX_BYTES:
                    raise ValueError(f"it decompresses to over the limit of {MAX_BYTES:,} bytes")
                wanted = [name for name in members if names is None or name in names]
                return {name: _read_member(archive, members[name]) for name in wanted}
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or one_line(error)}") from error
    except (ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: not a readable .npz file: {one_line(error)}") from error


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:
        shape, fortran_order, dtype = array_header(stream, member.file_size)
        array = np.empty(shape[::-1] if fortran_order else shape, dtype)
        data = array.reshape(-1).view(np.uint8).data
        for offset in range(0, len(data), _CHUNK_BYTES):
            if stream.readinto(part := data[offset : offset + _CHUNK_BYTES]) < len(part):  # type: ignore[attr-defined]
                raise ValueError(f"the array {member.filename} is cut short")
    return array.T if fortran_order else array


def read_archive(path: Path, kind: str) -> dict[str, np.ndarray]:
    """Return the arrays given to `write_archive`."""
    arrays = read_arrays(path)
    if str(arrays.pop("kind", "")) != kind or "format_version" not in arrays:
        raise InputError(f"{path}: not a coreg {kind} file")
    check_version(path, arrays.pop("format_version").tolist())
    return arrays
