"""The layout of the report's energy plots."""

import numpy as np
import pytest

from coreg.report.energy import energy_plots


def step(iteration, before, after, block="shape", stage=1, **more):
    return dict(block=block, stage=stage, iteration=iteration, before=before, after=after, **more)


@pytest.mark.parametrize("scale", [1e-14, 1e-6, 7e-3, 1e8])
@pytest.mark.parametrize("count", [2, 8, 50])
def test_the_axes_give_each_points_values_back(scale, count):
    iterations = np.arange(1, count + 1)
    steps = [step(n, 3 * scale / n, 2 * scale / n) for n in iterations.tolist()]
    (plot,) = energy_plots(steps)["plots"]
    (line,) = plot["lines"]
    x_axis, y_axis = (np.array(plot[ticks], float).T for ticks in ("x_ticks", "y_ticks"))
    assert 2 <= len(x_axis.T) <= 7 and 3 <= len(y_axis.T) <= 7
    for when, factor in (("before", 3), ("after", 2)):
        x, y = np.transpose(line[when])
        np.testing.assert_allclose(np.polyval(np.polyfit(*x_axis, 1), x), iterations, atol=0.05)
        energies = np.polyval(np.polyfit(*y_axis, 1), y) / (1e6 * scale)
        np.testing.assert_allclose(energies, factor / iterations, atol=0.01)


def test_a_stage_has_one_colour_in_all_blocks():
    steps = [step(1, 2, 1), step(2, 2, 1, round=2), step(3, 2, 1, "weights", stage=0)]
    found = energy_plots([*steps, step(2, 2, 1, "weights", round=2)])
    assert list(found["legend"]) == ["stage 1", "stage 1 of round 2", "single steps"]
    first, second, single = found["legend"].values()
    colours = {plot["block"]: [line["colour"] for line in plot["lines"]] for plot in found["plots"]}
    assert colours == {"shape": [first, second], "weights": [second, single]}
    assert len({first, second, single}) == 3


def test_no_step_one_step_and_no_energy_can_be_drawn():
    assert energy_plots([])["plots"] == []
    (plot,) = energy_plots([step(0, 0, 0), step(1, np.inf, np.nan)])["plots"]
    assert plot["lines"][0]["after"] == [(plot["x_ticks"][0][0], plot["y_ticks"][0][0])]
