"""The range of values that a numeric setting may take, declared beside it with `Annotated`.

Ranges are much wider than what is useful. They keep out values that would overflow, underflow,
make a system singular or never finish.
"""

from dataclasses import dataclass
from typing import Annotated


@dataclass(frozen=True)
class Range:
    """Both ends are included."""

    least: float
    most: float

    def __contains__(self, value: float) -> bool:
        return self.least <= value <= self.most

    def __str__(self) -> str:
        ends = (f"{end:,}" if isinstance(end, int) else f"{end:g}" for end in vars(self).values())
        return " to ".join(ends)


Weight = Annotated[float, Range(1e-12, 1e9)]
WeightOrZero = Annotated[float, Range(0, 1e9)]
Length = Annotated[float, Range(1e-9, 1000)]
"""A fraction of the template's size."""
Smoothing = Annotated[float, Range(0, 10)]
"""A length whose square or fourth power weights a smoothness term. Zero turns the term off."""
Stretch = Annotated[float, Range(1e-9, 10)]
"""Like `Smoothing`, for a term that must stay on."""
Slide = Annotated[float, Range(0, 1000)]
"""The weight of a distance along a surface, where the distance across it has weight 1."""
Repeats = Annotated[int, Range(1, 1_000_000)]
RepeatsOrZero = Annotated[int, Range(0, 1_000_000)]
LimitOrZero = Annotated[int, Range(0, 1_000_000_000)]
"""An upper limit on a count. It may exceed the number that is available."""
