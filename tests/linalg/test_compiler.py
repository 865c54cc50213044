"""The cache of compiled kernels follows their sources, and heals."""

import errno
import runpy
import sys

import numba
import numpy as np
import pytest

from coreg.linalg import compiler, lanes

pytestmark = pytest.mark.skipif(not compiler.JIT_ENABLED, reason="nothing is compiled")
KERNEL = "from coreg.linalg.compiler import kernel\n"
FILES = {
    "limit": "LIMIT = 1\n",
    "callee": KERNEL + "from limit import LIMIT\n@kernel\ndef inner(x):\n    return x + LIMIT\n",
    "caller": KERNEL
    + "from callee import inner\n@kernel\ndef outer(x):\n    return 2 * inner(x)\n",
}


@pytest.fixture
def call(tmp_path, monkeypatch):
    """Import the kernels anew. Return the outer one's result, and whether it was in the cache."""
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(compiler, "_FOLDER", tmp_path / "cache")

    def imported_anew():
        compiler._file_digest.cache_clear()
        outer = __import__("caller").outer
        result = outer(1), bool(outer.stats.cache_hits)
        for name in FILES:
            del sys.modules[name]
        return result

    return imported_anew


@pytest.mark.parametrize(
    ("name", "old", "new"), [("limit", "1", "5"), ("callee", "x +", "5 * x +")]
)
def test_a_change_in_another_file_is_noticed(call, tmp_path, name, old, new):
    assert [call(), call()] == [(4, False), (4, True)]
    (tmp_path / f"{name}.py").write_text(FILES[name].replace(old, new))
    assert [call(), call()] == [(12, False), (12, True)]


def flipped(content):
    return content[:1000] + bytes(byte ^ 255 for byte in content[1000:1010]) + content[1010:]


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.nbi", lambda _: b""),
        ("*.nbi", lambda content: content[:-9]),
        ("*.nbc", lambda _: b""),
        ("*.nbc", flipped),
    ],
)
def test_a_damaged_file_is_compiled_again(call, tmp_path, pattern, damage):
    call()
    for path in tmp_path.rglob(pattern):
        path.write_bytes(damage(path.read_bytes()))
    assert [call(), call()] == [(4, False), (4, True)]


def test_a_full_disk_costs_only_time(call, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(numba.core.caching.IndexDataCacheFile, "_open_for_write", full)
        assert call() == (4, False)
    assert [call(), call()] == [(4, False), (4, True)]


def test_code_without_bounds_checks_is_not_reused_for_a_run_with_them(call, monkeypatch):
    call()
    monkeypatch.setattr(numba.config, "BOUNDSCHECK", not numba.config.BOUNDSCHECK)
    assert call() == (4, False)


def test_bounds_checks_cover_the_lanes():
    from coreg.linalg.llvm_lanes import four, store

    copy = numba.njit(lambda values, at: store(values, 0, four(values, at)), boundscheck=True)
    values = np.arange(6.0)
    copy(values, 2)
    assert values.tolist() == [2, 3, 4, 5, 4, 5]
    with pytest.raises(IndexError):
        copy(values, 3)


def test_the_vector_instructions_are_used_with_this_numba():
    assert lanes._lanes.__name__ == "coreg.linalg.llvm_lanes"


def test_plain_lanes_take_over_with_a_note(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "coreg.linalg.llvm_lanes", None)
    assert runpy.run_path(lanes.__file__)["four"].__module__ == "coreg.linalg.plain_lanes"
    assert "coreg will be slow" in caplog.text
