"""Disk caches for results that are slow to compute. They work without a writable home folder."""

import hashlib
import os
import stat
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

from numpy.typing import NDArray
from platformdirs import user_cache_path

from coreg.archive import read_archive, write_archive
from coreg.errors import InputError

_USER = os.getuid() if hasattr(os, "getuid") else None
_MOST_KEPT = 16  # training with the starter's mesh needs about ten, of 120 MB in all


def is_writable(folder: Path, mode: int = 0o777) -> bool:
    """Create the folder if it is missing, and return whether a file can be written in it."""
    if not folder.is_absolute():  # as "~/.cache" is, for a user without a home
        return False
    try:
        folder.mkdir(mode, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def private_folder(name: str, preferred: str = "") -> Path | None:
    """Return a writable folder that no other user can put files in, or None if there is none.

    It is made in `preferred`, the user's cache or the temporary folder, tried in that order.
    """
    bases: list[Callable[[], str | Path]] = [lambda: user_cache_path("coreg"), tempfile.gettempdir]
    if preferred:
        bases.insert(0, Path(preferred).absolute)
    for base in bases:
        with suppress(OSError, RuntimeError):  # there is no temporary folder, or no home
            if (parent := Path(base())).is_absolute():
                folder = parent.resolve() / f"coreg-{name}-{_USER or 0}"
                if is_writable(folder, stat.S_IRWXU) and _is_private(folder):
                    return folder
    return None


def disk_cached(inputs: Iterable[NDArray], make: Callable[[], list[NDArray]]) -> list[NDArray]:
    """Return the arrays that `make` computes, cached on disk under a hash of `inputs`.

    A cache that is missing, damaged or full costs only time. The oldest files are dropped.
    """
    if (folder := private_folder("factors")) is None:
        return make()
    digest = hashlib.sha256()
    for array in inputs:
        digest.update(array.tobytes())
    path = folder / f"{digest.hexdigest()}.npz"
    with suppress(InputError):
        return list(read_archive(path, "cache").values())
    arrays = make()
    with suppress(OSError):
        write_archive(path, "cache", {f"{number}": each for number, each in enumerate(arrays)})
        for old in sorted(folder.iterdir(), key=os.path.getmtime)[:-_MOST_KEPT]:
            old.unlink()
    return arrays


def _is_private(folder: Path) -> bool:
    """Return whether only this user can enter the folder, or replace any part of its path."""
    if _USER is None:  # Windows gives each user a cache and a temporary folder of their own
        return True
    trusted = _USER, 0, Path(folder.anchor).stat().st_uid  # in a user namespace, root is not 0
    for part in (*reversed(folder.parents), folder):
        status = part.lstat()
        shared = status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
        if status.st_uid not in trusted or (shared and not status.st_mode & stat.S_ISVTX):
            return False
        if not status.st_mode & (stat.S_IRWXG | stat.S_IRWXO):
            return True
    return False
