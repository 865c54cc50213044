"""`coreg stats`: the measurements of a group of people, and bodies that are typical of it.

The bodies enter only through sums, so memory does not grow with their number.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from coreg.anthropometry.measurements import Tape
from coreg.anthropometry.table import Measurer, Selection
from coreg.linalg.backend import HostArray

PERCENTILES = 1, 5, 25, 50, 75, 95, 99
COLUMNS = ("people", "mean", "sd", "min", *(f"p{p}" for p in PERCENTILES), "max")
_ROUNDS = 4  # that correct a body until it measures as asked
_MAX_CORRECTION = 3  # in the group's standard deviations


@dataclass
class Group:
    """Sums over people, each of whom is the mean of their scans."""

    of: int
    """The index of the measurement on which the bodies are regressed."""
    sizes: list[HostArray] = field(default_factory=list)
    """Each person's measurements (m,)."""
    sums: Any = 0.0
    """(2, V + K, 3): the sums of the rest vertices and joints, plain and times that measurement."""

    def add_person(self, measurer: Measurer, scans: Sequence[str]) -> None:
        sizes, points = [], np.zeros(())
        for person in map(measurer.person, scans):
            sizes.append([person.value(name) for name in measurer.selection.names])
            rest = person.body.figure("rest")
            points = points + (np.vstack([rest.vertices, rest.joints]) - rest.joints[0]) / len(
                scans
            )
        self.sizes.append(mean := np.ma.masked_invalid(sizes).mean(axis=0).filled(np.nan))
        if np.isfinite(mean[self.of]):
            self.sums = self.sums + np.array([points, mean[self.of] * points])

    def add_group(self, other: "Group") -> None:
        self.sizes += other.sizes
        self.sums = self.sums + other.sums

    def values(self, index: int) -> HostArray:
        """Return one measurement of all the people who have it."""
        values = np.array([sizes[index] for sizes in self.sizes])
        return values[np.isfinite(values)]

    def summary(self, selection: Selection) -> dict[str, dict[str, Any]]:
        """Return the `COLUMNS` of each measurement that someone has, by its column's name."""
        rows = {}
        for index, each in enumerate(selection):
            if len(values := self.values(index)):
                spread = values.std(ddof=1) if len(values) > 1 else np.nan
                numbers = values.mean(), spread, *np.percentile(values, [0, *PERCENTILES, 100])
                cells = len(values), *map(each.in_unit, numbers)
                rows[each.column] = dict(zip(COLUMNS, cells, strict=True))
        return rows

    def average_body(self, tape: Tape) -> HostArray:
        """Return (V, 3), at rest."""
        return self.sums[0, : len(tape.model.mean)] / len(self.values(self.of))

    def body_at(self, percentile: float, tape: Tape, name: str) -> HostArray:
        """Return (V, 3): the expected body of those who are at a percentile of the measurement."""
        values, count = self.values(self.of), len(tape.model.mean)
        if values.std() <= 1e-6 * values.mean():
            return self.average_body(tape)
        mean, moment = self.sums / len(values)
        slope = (moment - values.mean() * mean) / values.var()
        target, limit = np.percentile(values, percentile), _MAX_CORRECTION * values.std()
        step = target - values.mean()
        for _ in range(_ROUNDS):
            body = mean + step * slope
            found = tape.on(body[:count], body[count:]).value(name)
            step = np.clip(step + np.nan_to_num(target - found), -limit, limit)
        return (mean + step * slope)[:count]
