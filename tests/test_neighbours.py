"""The compiled searches against comparing all pairs."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from coreg.fitting.hand_matching import _partners
from coreg.linalg.backend import Neighbours


def assert_nearest(points, queries, found, within=1e-5):
    gaps = cdist(queries, points)
    np.testing.assert_allclose(gaps[np.arange(len(queries)), found], gaps.min(axis=1), rtol=within)


@pytest.mark.parametrize("width", [3, 6, 7])
@pytest.mark.parametrize("count", [1, 7, 25, 2000])
@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
def test_the_nearest_point_at_any_scale_and_far_from_the_origin(rng, width, count, scale):
    points, queries = (scale * (1e6 + rng.normal(size=(n, width))) for n in (count, 301))
    assert_nearest(points, queries, Neighbours(points).nearest(queries))


def test_strays_and_repeated_points_mislead_no_search(rng):
    points = np.vstack([[[1e12, 0, 0]], rng.normal(size=(500, 3)), np.ones((100, 3))])
    queries = np.vstack([rng.normal(size=(200, 3)), [[2e12, 0, 0], [-50, 0, 0]]])
    assert_nearest(points, queries, Neighbours(points).nearest(queries))


@pytest.mark.parametrize("entry", [np.nan, np.inf])
def test_points_that_are_not_finite_are_refused(entry):
    with pytest.raises(ValueError, match="not finite"):
        Neighbours(np.diag([1, 1, entry])).nearest(np.eye(3))


def test_no_queries_are_fine_and_no_points_are_not():
    assert Neighbours(np.eye(3)).nearest(np.zeros((0, 3))).shape == (0,)
    with pytest.raises(ValueError, match="cannot search"):
        Neighbours(np.zeros((0, 3))).nearest(np.eye(3))
    with pytest.raises(ValueError, match="do not match"):
        Neighbours(np.eye(3)).nearest(np.eye(6))


def test_a_hands_partners(rng):
    hand, scan, obstacles = (rng.normal(size=(count, 6)) for count in (43, 70, 19))
    (ahead, back), lengths = _partners(hand, scan, obstacles, 0.5), np.repeat([1, 0.5], 3)
    assert_nearest(scan * lengths, hand * lengths, ahead[0, :43], 1e-4)
    assert_nearest(scan[:, :3], hand[:, :3], ahead[1, :43], 1e-4)
    assert_nearest(obstacles[:, :3], hand[:, :3], ahead[2, :43], 1e-4)
    assert_nearest(hand * lengths, scan * lengths, back, 1e-4)
