"""Exit statuses, shared by every command."""

import argparse
import io
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from coreg.errors import InputError, out_of_memory

DONE, INCOMPLETE, USAGE_ERROR, INTERRUPTED = 0, 1, 2, 130


def launch(
    program: str, build: Callable[[], argparse.ArgumentParser], argv: Sequence[str] | None = None
) -> int:
    """Build the parser with Ctrl-C postponed, since that does the slow imports, then `dispatch`."""
    try:
        with _postpone_ctrl_c():
            parser = build()
        return dispatch(parser, argv)
    except KeyboardInterrupt:
        return _report_interrupt(program)


@contextmanager
def _postpone_ctrl_c() -> Iterator[None]:
    """Libraries that are interrupted while they load raise other errors, or swallow the signal."""
    default = signal.default_int_handler
    if (
        threading.current_thread() != threading.main_thread()
        or signal.getsignal(signal.SIGINT) != default
    ):
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, default)
        if received:
            raise KeyboardInterrupt


def _report_interrupt(program: str) -> int:
    print(f"\n{program}: interrupted", file=sys.stderr)
    return INTERRUPTED


def dispatch(parser: argparse.ArgumentParser, argv: Sequence[str] | None) -> int:
    """Call the parsed `handler` with the other arguments, and report errors in one line."""
    for stream in (sys.stdout, sys.stderr):  # whose encoding may lack the letters of a file's name
        if isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")
    arguments = vars(parser.parse_args(_join_flag_values(sys.argv[1:] if argv is None else argv)))
    try:
        return arguments.pop("handler")(**arguments)
    except (InputError, OSError) as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return USAGE_ERROR if isinstance(error, InputError) else INCOMPLETE
    except MemoryError as error:
        print(f"{parser.prog}: error: {out_of_memory(error)}", file=sys.stderr)
        return INCOMPLETE
    except KeyboardInterrupt:
        return _report_interrupt(parser.prog)


def _join_flag_values(words: Sequence[str]) -> list[str]:
    """Rewrite `--up -z` as `--up=-z`, since argparse would read the value as a flag."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1] in ("--up", "--frames"):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined
