"""Why the work on one scan gave no result."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from coreg.archive import is_write_failure
from coreg.errors import InputError, one_line, out_of_memory

MEMORY_ADVICE = "if memory ran out, use fewer --jobs"


@dataclass(frozen=True)
class Failure:
    reason: str
    temporary: bool
    """Whether another attempt with the same input may succeed."""
    trace: str = ""

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        if isinstance(error, InputError):
            return cls(str(error), _is_system_error(error))
        trace = "".join(traceback.format_exception(error))
        if isinstance(error, ValueError | ArithmeticError):
            return cls(f"no fit: {one_line(error)}", False, trace)
        if isinstance(error, MemoryError):
            return cls(out_of_memory(error), True, trace)
        return cls(f"{type(error).__name__}: {one_line(error)}", True, trace)

    def record(self) -> dict[str, Any]:
        flag = {"temporary": True} if self.temporary else {}
        return {"status": "failed", "reason": self.reason, **flag}


class Crash(Failure):
    """The worker process died, even when it ran this task alone."""

    @classmethod
    def by(cls, signal: str = "") -> "Crash":
        return cls(f"its worker died{signal and f' of {signal}'}; {MEMORY_ADVICE}", True)


def try_call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return the function's result or its `Failure`. A failure to write a file is still raised."""
    try:
        return function(*arguments)
    except Exception as error:
        if is_write_failure(error):
            raise
        return Failure.of(error)


def _is_system_error(error: BaseException | None) -> bool:
    while error is not None:
        if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno):
            return True
        error = error.__cause__ or error.__context__
    return False
