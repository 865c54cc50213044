"""Lay out the plots of each block's energy by iteration, which the report's page draws as SVG."""

import math
from itertools import cycle
from typing import Any

import numpy as np

from coreg.runs.folder import Record

# Where the ends of the axes lie in the page's view box of 400 by 260.
_X_ENDS, _Y_ENDS = (70, 376), (220, 32)
_MAX_INTERVALS = 6  # between an axis's ticks
_COLOURS = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"
_ENERGY_KEYS = "before", "after"


def energy_plots(steps: list[Record]) -> dict[str, Any]:
    """Return the `plots`, one for each block of a history, and the `legend` of their colours."""
    steps = [step for step in steps if all(math.isfinite(step[key]) for key in _ENERGY_KEYS)]
    legend = dict(zip(dict.fromkeys(map(_stage_name, steps)), cycle(_COLOURS)))
    blocks = dict.fromkeys(step["block"] for step in steps)
    plots = [_plot([step for step in steps if step["block"] == name], legend) for name in blocks]
    return {"plots": plots, "legend": legend}


def _stage_name(step: Record) -> str:
    name = f"stage {step['stage']}" if step["stage"] else "single steps"
    return f"{name} of round {step['round']}" if step.get("round", 1) > 1 else name


def _plot(steps: list[Record], legend: dict[str, str]) -> dict[str, Any]:
    """Return one block's ticks as (position, label), and a line of (x, y) for each stage."""
    iterations = [step["iteration"] for step in steps]
    first, last = min(iterations), max(iterations)
    x_ends = (first, last) if first < last else (first - 1, last + 1)
    x_step = round(_tick_step(max(last - first, _MAX_INTERVALS)))
    highest = 1e6 * max(step[key] for step in steps for key in _ENERGY_KEYS)
    y_step = _tick_step(highest if highest > 0 else 1)
    y_ticks = y_step * np.arange(max(math.ceil(highest / y_step), 1) + 1)

    def x(iteration: int) -> float:
        return round(float(np.interp(iteration, x_ends, _X_ENDS)), 1)

    def y(square_mm: float) -> float:
        return round(float(np.interp(square_mm, (0, y_ticks[-1]), _Y_ENDS)), 1)

    lines = []
    for stage, colour in legend.items():
        if staged := [step for step in steps if _stage_name(step) == stage]:
            points = {w: [(x(s["iteration"]), y(1e6 * s[w])) for s in staged] for w in _ENERGY_KEYS}
            lines.append({"colour": colour, **points})
    return {
        "block": steps[0]["block"],
        "x_ticks": [(x(tick), tick) for tick in range(first + -first % x_step, last + 1, x_step)],
        "y_ticks": [(y(tick), f"{tick:g}") for tick in y_ticks],
        "lines": lines,
    }


def _tick_step(span: float) -> float:
    """Return the least of 1, 2 or 5 times a power of ten that cuts `span` into few intervals."""
    power = 10.0 ** math.floor(math.log10(span / _MAX_INTERVALS))
    return next(n * power for n in (1, 2, 5, 10, 20) if n * power * _MAX_INTERVALS >= span)
