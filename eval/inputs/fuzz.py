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

_GUIDING = ("coreg.io", "coreg.limits", "coreg.runs", "coreg.anthropometry")
# The limits are lowered, so that a small input can reach them, and the memory with them.
_LIMITS = {
    "MOST_POINTS": 100_000,
    "MOST_FACES": 200_000,
    "MOST_BYTES": 5_000_000,
    "MOST_PIXELS": 1_000_000,
}
_MOST_MEMORY_BYTES = 300_000_000
_MOST_CPU_S = 5
_LONGEST_INPUT_BYTES = 16_000
_NUMBER = re.compile(rb"-?\d+(?:\.\d+)?")
_EXTREMES = b"0 1 -1 3 255 65536 99999 4294967295 99999999999999999999 1e308 1e-320 NaN".split()


class _TooSlow(BaseException):
    """No reader catches this."""


def _stop(*_: object) -> NoReturn:
    raise _TooSlow


def _mutated(data: bytes, most: int, seed: int) -> bytes:
    """Changes of single bytes seldom make a count extreme or a line repeat, so this does."""
    rng = random.Random(seed)
    choice = rng.random()
    if choice < 0.2 and (numbers := list(_NUMBER.finditer(data))):
        start, end = rng.choice(numbers).span()
        return (data[:start] + rng.choice(_EXTREMES) + data[end:])[:most]
    if choice > 0.98 and data:
        start = rng.randrange(len(data))
        piece = data[start : start + rng.randint(1, 40)]
        return (data[:start] + piece * rng.randint(2, most // len(piece)) + data[start:])[:most]
    return atheris.Mutate(data, most)


def _checked(read: Callable[[Path], Any], path: Path) -> None:
    """The limit on memory is set anew for each input, as the instrumented process keeps growing."""
    held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (held + _MOST_MEMORY_BYTES, resource.RLIM_INFINITY))
    signal.setitimer(signal.ITIMER_VIRTUAL, _MOST_CPU_S)
    try:
        read(path)
    except InputError as error:
        if not str(error).startswith(str(path)) or len(str(error).splitlines()) != 1:
            raise AssertionError(f"not one line that names the file: {error!r}") from error
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


def _trial(target: Target, folder: Path, findings: Path) -> Callable[[bytes], None]:
    def trial(data: bytes) -> None:
        for suffix, read in target.readers:
            (path := folder / f"input{suffix}").write_bytes(data)
            try:
                _checked(read, path)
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
        suits = path.suffix.lower() in target.seeds and path.is_file()
        if suits and path.stat().st_size <= _LONGEST_INPUT_BYTES:
            data = path.read_bytes()
            (corpus / hashlib.sha1(data).hexdigest()).write_bytes(data)


def _instrument() -> None:
    """Atheris's import hook takes a whole package, and Numba cannot compile what it has changed."""
    for each in gc.get_objects():
        if type(each) is FunctionType and str(each.__module__).startswith(_GUIDING):
            atheris.instrument_func(each)


def _restrict() -> None:
    load_model()  # is kept, and would be over the limit
    vars(limits).update(_LIMITS)
    signal.signal(signal.SIGVTALRM, _stop)
    warnings.simplefilter("error")
    logging.disable()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("seeds", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--seconds", type=int, default=600)
    given = parser.parse_args()
    target, work = TARGETS[given.target], given.work / given.target
    for name in ("corpus", "findings"):
        (work / name).mkdir(parents=True, exist_ok=True)
    _gather_seeds(target, given.seeds, work / "corpus")
    flags = [f"-max_total_time={given.seconds}", f"-max_len={_LONGEST_INPUT_BYTES}"]
    flags += [f"-artifact_prefix={work / 'findings'}/", "-print_final_stats=1", "-timeout=60"]
    _instrument()
    with tempfile.TemporaryDirectory() as folder:
        trial = _trial(target, Path(folder), work / "findings")
        atheris.Setup([sys.argv[0], str(work / "corpus"), *flags], trial, custom_mutator=_mutated)
        _restrict()
        atheris.Fuzz()


if __name__ == "__main__":
    main()
