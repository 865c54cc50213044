"""The one exception that callers need to handle."""


class InputError(ValueError):
    """A file or argument cannot be used. The message is one line that names it and the cause."""


def one_line(error: BaseException) -> str:
    """Return a library's exception as text that fits in an `InputError`."""
    return " ".join(str(error).split())[:200] or type(error).__name__
