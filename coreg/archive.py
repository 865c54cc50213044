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
from coreg.limits import MOST_BYTES, array_header, check_size

FORMAT_VERSION = 1
PARTIAL = ".partial"
_CHUNK = 1 << 17  # bytes read at a time, which stay in the processor's cache
_WRITING = "coreg could not write this file"
_DRAFTS = ContextVar[Path | None]("drafts", default=None)


@contextmanager
def drafts_in(folder: Path | None) -> Iterator[None]:
    """Have this thread's `atomic_write` draft in `folder`, and so fail once that is gone."""
    token = _DRAFTS.set(folder)
    try:
        yield
    finally:
        _DRAFTS.reset(token)


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Yield a file that replaces `path` only once it is complete and on the disk."""
    drafts = _DRAFTS.get()
    partial = (drafts or path.parent) / f".{uuid.uuid4().hex}{PARTIAL}"
    try:
        if drafts:
            drafts.stat()  # without it, not even a folder is made
        make_folder(path.parent)
        with partial.open("wb") as file:
            yield file
            file.flush()
            _sync(file.fileno())
        _put_in_place(partial, path)
        sync_folder(path.parent)
    except OSError as error:
        named = OSError(error.errno, error.strerror, str(path))
        named.add_note(_WRITING)
        raise named from error
    finally:
        with suppress(OSError):
            partial.unlink()


def _put_in_place(partial: Path, path: Path) -> None:
    try:
        partial.replace(path)
    except OSError as error:
        if error.errno != errno.EXDEV or partial.parent == path.parent:
            raise
        # A folder of the run may be a link to another disk.
        with drafts_in(None), partial.open("rb") as draft, atomic_write(path) as copy:
            shutil.copyfileobj(draft, copy)
            partial.stat()  # the drafts' folder may have gone meanwhile


def failed_to_write(error: BaseException) -> bool:
    """Return whether `atomic_write` raised this: then the disk is at fault, and no input."""
    return _WRITING in getattr(error, "__notes__", ())


def make_folder(path: Path) -> None:
    """Create a folder and those above it, so that they outlast a power cut."""
    missing = list(takewhile(lambda folder: not folder.is_dir(), (path, *path.parents)))
    path.mkdir(parents=True, exist_ok=True)
    for folder in missing:
        sync_folder(folder.parent)


def sync_folder(path: Path) -> None:
    """Put a folder's names on the disk."""
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder
        return
    try:
        _sync(descriptor)
    finally:
        os.close(descriptor)


def _sync(descriptor: int) -> None:
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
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
    """Write what `numpy.savez` would. That has no quick level of compression, which this uses."""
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
                members = {each.filename.removesuffix(".npy"): each for each in archive.infolist()}
                if sum(each.file_size for each in members.values()) > MOST_BYTES:
                    raise ValueError(f"it decompresses to over the limit of {MOST_BYTES:,} bytes")
                wanted = [name for name in members if names is None or name in names]
                return {name: _member(archive, members[name]) for name in wanted}
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or one_line(error)}") from error
    except (ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"{path}: not a readable .npz file: {one_line(error)}") from error


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as stream:
        shape, by_columns, dtype = array_header(stream, member.file_size)
        array = np.empty(shape[::-1] if by_columns else shape, dtype)
        data = array.reshape(-1).view(np.uint8).data
        for at in range(0, len(data), _CHUNK):
            if stream.readinto(part := data[at : at + _CHUNK]) < len(part):  # type: ignore[attr-defined]
                raise ValueError(f"the array {member.filename} is cut short")
    return array.T if by_columns else array


def read_archive(path: Path, kind: str) -> dict[str, np.ndarray]:
    """Return the arrays given to `write_archive`."""
    arrays = read_arrays(path)
    if str(arrays.pop("kind", "")) != kind or "format_version" not in arrays:
        raise InputError(f"{path}: not a coreg {kind} file")
    check_version(path, arrays.pop("format_version").tolist())
    return arrays
