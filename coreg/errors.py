"""The one exception that callers need to handle, and warnings (notes) for the user."""

import logging

LOG = logging.getLogger("coreg")


class InputError(ValueError):
    """A file or argument cannot be used. The message is one line that names it and the cause."""


def one_line(error: BaseException) -> str:
    """Return a library's exception as text that fits in an `InputError`."""
    return " ".join(str(error).split())[:200] or type(error).__name__


def out_of_memory(error: MemoryError) -> str:
    """Say which memory ran out, and what to do about it."""
    if type(error).__module__.startswith("cupy"):
        return "the GPU is out of memory; use fewer --jobs, or --device cpu"
    return "out of memory; use fewer --jobs"


def note(text: str) -> None:
    """Warn the user of a problem that does not stop the work. A run also logs the line."""
    LOG.warning("note: %s", printable(text))


def printable(text: str) -> str:
    """Escape control characters, which file names may hold."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
