"""The compiled searches against comparing all pairs."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from coreg.geometry.neighbours import Neighbours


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


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 120),
    width=st.integers(3, 7),
    scale=st.sampled_from([1e-300, 1e-30, 1, 1e300]),
    zeros=st.sampled_from([0, 0.5, 0.99]),
    count=st.integers(1, 5),
)
def test_the_nearest_points_among_zeros_and_repeats(seed, size, width, scale, zeros, count):
    rng, count = np.random.default_rng(seed), min(count, size)
    points, queries = (
        rng.normal(size=(n, width)).round(1) * (rng.random((n, width)) > zeros) for n in (size, 19)
    )
    found = Neighbours(scale * points).nearest(scale * queries, count).reshape(19, count)
    gaps = cdist(queries, points)
    expected = np.sort(gaps, axis=1)[:, :count]
    np.testing.assert_allclose(np.take_along_axis(gaps, found, 1), expected, rtol=1e-5)


def test_a_point_beyond_single_precision_is_found(rng):
    points = np.vstack([rng.normal(size=(500, 3)), [[1e60, 0, 0]]])
    assert Neighbours(points).nearest(points[[500, 7]]).tolist() == [500, 7]


@pytest.mark.parametrize("entry", [np.nan, np.inf])
@pytest.mark.parametrize("count", [1, 2])
def test_points_and_queries_that_are_not_finite_are_refused(entry, count):
    for points, queries in permutations([np.diag([1, 1, entry]), np.eye(3)]):
        with pytest.raises(ValueError, match="not finite"):
            Neighbours(points).nearest(queries, count)


def test_more_neighbours_than_points_are_an_error():
    with pytest.raises(ValueError, match="for 4 of 3 points"):
        Neighbours(np.eye(3)).nearest(np.eye(3), 4)


def test_no_queries_are_fine_and_no_points_are_not():
    assert Neighbours(np.eye(3)).nearest(np.zeros((0, 3))).shape == (0,)
    with pytest.raises(ValueError, match="cannot search"):
        Neighbours(np.zeros((0, 3))).nearest(np.eye(3))
    with pytest.raises(ValueError, match="do not match"):
        Neighbours(np.eye(3)).nearest(np.eye(6))


@pytest.mark.parametrize("shift", [0, 50])
def test_both_ways_at_once_give_what_two_searches_do(rng, shift):
    points, others = rng.normal(size=(300, 6)), rng.normal(size=(70, 6)) + shift
    forth, back = Neighbours(points).nearest_both_ways(others)
    distances = cdist(others, points)
    np.testing.assert_array_equal(forth, distances.argmin(axis=1))
    np.testing.assert_array_equal(back, distances.argmin(axis=0))
