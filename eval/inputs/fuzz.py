"""Coverage-guided fuzzing of the file parsers. It needs `pip install atheris`.

    python -m eval.inputs.fuzz TARGET SEEDS WORK [--seconds 600]

SEEDS is a folder of the files that the tests make, as `pytest --basetemp SEEDS` leaves them. A
reader may return a sound result, or raise an `InputError` of one line that names the file. All else
is a finding: another exception, a warning, too much memory or too much time. The first input of
each kind is kept in WORK/TARGET/findings, and the search goes on.
"""

import argparse
import gc
import hashlib
import logging
import random
import re
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, NoReturn

import atheris

from coreg import limits, load_model
from coreg.errors import InputError
from eval.inputs.fuzz_targets import TARGETS, Target

_PARSER_MODULES = "io", "limits", "runs", "anthropometry", "motion", "rigging.bone_names"
_INSTRUMENTED = tuple(f"coreg.{name}" for name in _PARSER_MODULES)
# Lowered limits: a small input can reach them, and reading up to them takes little memory.
_LIMITS = {
    "MAX_POINTS": 100_000,
    "MAX_FACES": 200_000,
    "MAX_BYTES": 5_000_000,
    "MAX_PIXELS": 1_000_000,
}
_MAX_MEMORY_BYTES = 300_000_000
_MAX_CPU_S = 5
_MAX_INPUT_BYTES = 16_000
_NUMBER = re.compile(rb"-?\d+(?:\.\d+)?")
_EXTREMES = b"0 1 -1 3 255 65536 99999 4294967295 99999999999999999999 1e308 1e-320 NaN".split()


class _TooSlow(BaseException):
    """Raised at the time limit. It is not an `Exception`, so that no reader catches it."""


def _raise_too_slow(*_: object) -> NoReturn:
    raise _TooSlow


def _mutate(data: bytes, limit: int, seed: int) -> bytes:
    """Mutate the input. Beyond Atheris's byte changes, make numbers extreme and repeat pieces."""
    rng = random.Random(seed)
    choice = rng.random()
    if choice < 0.2 and (numbers := list(_NUMBER.finditer(data))):
        start, end = rng.choice(numbers).span()
        return (data[:start] + rng.choice(_EXTREMES) + data[end:])[:limit]
    if choice > 0.98 and data:
        start = rng.randrange(len(data))
        piece = data[start : start + rng.randint(1, 40)]
        return (data[:start] + piece * rng.randint(2, limit // len(piece)) + data[start:])[:limit]
    return atheris.Mutate(data, limit)


def _read_within_limits(read: Callable[[Path], Any], path: Path) -> None:
    """The limit on memory is set anew for each input, as the instrumented process keeps growing."""
    used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + _MAX_MEMORY_BYTES, resource.RLIM_INFINITY))
    signal.setitimer(signal.ITIMER_VIRTUAL, _MAX_CPU_S)
    try:
        read(path)
    except InputError as error:
        if not str(error).startswith(str(path)) or len(str(error).splitlines()) != 1:
            raise AssertionError(f"not one line that names the file: {error!r}") from error
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _make_trial(target: Target, folder: Path, findings: Path) -> Callable[[bytes], None]:
    def trial(data: bytes) -> None:
        for suffix, read in target.readers:
            (path := folder / f"input{suffix}").write_bytes(data)
            try:
                _read_within_limits(read, path)
            except (Exception, _TooSlow) as error:
                frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
                last = [frame for frame in frames if "coreg" in frame.filename][-1:] or frames[-1:]
                name = f"{type(error).__name__}-{Path(last[0].filename).stem}-{last[0].lineno}"
                if not (kept := findings / f"{name}{suffix}").exists():
                    kept.write_bytes(data)
                    print(f"finding {kept}: {error!r:.300}", flush=True)

    return trial


def _gather_seeds(target: Target, seeds: Path, corpus: Path) -> None:
    for path in seeds.rglob("*"):
        suitable = path.suffix.lower() in target.seeds and path.is_file()
        if suitable and path.stat().st_size <= _MAX_INPUT_BYTES:
            data = path.read_bytes()
            (corpus / hashlib.sha1(data).hexdigest()).write_bytes(data)


def _instrument() -> None:
    """Instrument function by function: the import hook would also break Numba's kernels."""
    for each in gc.get_objects():
        if type(each) is FunctionType and str(each.__module__).startswith(_INSTRUMENTED):
            atheris.instrument_func(each)


def _apply_limits() -> None:
    load_model()  # cache the starter now: it exceeds the lowered limits
    vars(limits).update(_LIMITS)
    signal.signal(signal.SIGVTALRM, _raise_too_slow)
    warnings.simplefilter("error")
    logging.disable()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("seeds", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--seconds", type=int, default=600)
    args = parser.parse_args()
    target, work = TARGETS[args.target], args.work / args.target
    for name in ("corpus", "findings"):
        (work / name).mkdir(parents=True, exist_ok=True)
    _gather_seeds(target, args.seeds, work / "corpus")
    flags = [f"-max_total_time={args.seconds}", f"-max_len={_MAX_INPUT_BYTES}"]
    flags += [f"-artifact_prefix={work / 'findings'}/", "-print_final_stats=1", "-timeout=60"]
    _instrument()
    with tempfile.TemporaryDirectory() as folder:
        trial = _make_trial(target, Path(folder), work / "findings")
        atheris.Setup([sys.argv[0], str(work / "corpus"), *flags], trial, custom_mutator=_mutate)
        _apply_limits()
        atheris.Fuzz()


if __name__ == "__main__":
    main()
