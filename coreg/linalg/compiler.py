"""The decorator `kernel`, which compiles a function with Numba and caches the result on disk.

Numba's own cache notices only a change to the kernel's own file, and raises an error or runs wrong
code when a file is damaged. So each entry is stored with a checksum of its content and of all that
the kernel was compiled from. An entry that does not match is compiled again.
"""

import hashlib
import inspect
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np

from coreg.linalg.caches import private_folder

_NUMBA: Any = numba.config
JIT_ENABLED = not _NUMBA.DISABLE_JIT
# Numba executes cached code, and by default uses any writable folder, so give it a private one.
_FOLDER = private_folder("kernels", _NUMBA.CACHE_DIR)
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` on its first call. It checks no index, unless NUMBA_BOUNDSCHECK=1.

    It must name the kernels and constants that it uses directly, not as attributes of a module.
    """
    if not JIT_ENABLED:
        return np.errstate(all="ignore")(function)  # compiled code does not warn either
    if _FOLDER:
        previous, _NUMBA.CACHE_DIR = _NUMBA.CACHE_DIR, str(_FOLDER)
        try:
            compiled: Any = numba.njit(function, cache=True, **_OPTIONS)
            compiled._cache._cache_file = _CheckedCache(compiled._cache._cache_file, function)
            steps = numba.core.runtime.rtsys.initialize, compiled._cache._load_overload
            compiled._cache.load_overload = partial(_load_quickly, *steps)
            return compiled
        except (AttributeError, RuntimeError):  # another Numba's internals, or no usable folder
            pass
        finally:
            _NUMBA.CACHE_DIR = previous
    return numba.njit(function, **_OPTIONS)


def _load_quickly(start_runtime: Any, load: Any, signature: Any, context: Any) -> Any:
    """Load a cached kernel. Numba would first import its whole compiler, which a hit never uses."""
    start_runtime(context)
    return load(signature, context)


class _CheckedCache:
    """Numba's cache files for one kernel. A damaged file or a full disk only causes a recompile."""

    def __init__(self, files: Any, function: Callable[..., Any]) -> None:
        self._files, self._function, self.flush = files, function, files.flush

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            checksum, content = self._files.load(key)
            if checksum == self._checksum(key, content):
                return pickle.loads(content)
        return None

    def save(self, key: Any, compiled: Any) -> None:
        with suppress(Exception):
            content = numba.core.serialize.dumps(compiled)
            entry = self._checksum(key, content), content
            try:
                self._files.save(key, entry)
            except Exception:
                self.flush()  # replaces a damaged index by an empty one
                self._files.save(key, entry)

    def _checksum(self, key: Any, content: bytes) -> bytes:
        digest = hashlib.sha256(repr((key, _NUMBA.BOUNDSCHECK)).encode() + content)
        for source in (_file_digest(__file__), *_sources(self._function)):
            digest.update(source)
        return digest.digest()


def _sources(function: Callable[..., Any]) -> Iterator[bytes]:
    """Yield what is compiled into a kernel: its file, its constants, and those of its callees."""
    yield _file_digest(inspect.getfile(function))
    for name in function.__code__.co_names:
        value: Any = function.__globals__.get(name)
        if isinstance(value, int | float | tuple | np.ndarray):
            yield pickle.dumps(value)
        elif inspect.isfunction(callee := getattr(value, "__wrapped__", None)):
            yield from _sources(callee)


@cache
def _file_digest(path: str) -> bytes:
    return hashlib.sha256(Path(path).read_bytes()).digest()
