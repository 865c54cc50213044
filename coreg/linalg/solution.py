"""What every iterative solver returns: its result, the work done, and why it stopped."""

from dataclasses import dataclass
from typing import Generic, Literal, TypeVar

Value = TypeVar("Value")
Stop = Literal["converged", "step limit", "no descent"]
"""The solver's `tolerance` was met; its `max_steps` were used up; or no step lowered the cost."""


@dataclass(frozen=True)
class Solution(Generic[Value]):
    """Whatever the reason for stopping, `value` is no worse than the start."""

    value: Value
    steps: int
    stopped: Stop
    costs: tuple[float, ...] = ()
    """The cost at the start and after each step, if the solver evaluates it."""
