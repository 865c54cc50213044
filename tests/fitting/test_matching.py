"""The mixture under which samples are matched to a scan."""

import numpy as np
import pytest

from coreg.fitting.matching import Kind, Skin, match
from coreg.scan.cloud import Cloud

GRID = np.mgrid[:20, :20, :1].reshape(3, -1).T / 20
UP = np.tile([0, 0, 1.0], (400, 1))
NOISE = 0.01


def sheets(*heights):
    """Level sheets that are far apart in the rest pose, as a hand and a thigh are."""
    points = np.vstack([GRID + height * UP for height in heights])
    rest = np.vstack([GRID + 10 * n * UP for n in range(len(heights))])
    return Skin(points, np.tile(UP, (len(heights), 1)), rest, len(heights))


def test_the_misfit_runs_from_zero_to_one():
    near, off, far = (match(Cloud(GRID, UP, 1.0), sheets(h), NOISE, NOISE) for h in (0, NOISE, 9))
    assert near.misfit == pytest.approx(0, abs=1e-9) and far.misfit == pytest.approx(1, abs=1e-3)
    assert 0.1 < off.misfit < 0.4
    np.testing.assert_allclose(off.matches.targets, GRID, atol=1e-12)
    assert near.scanned.min() > 0.99 and far.scanned.max() < 0.01


def test_skin_that_the_scan_lacks_gains_nothing_by_lying_on_other_skin():
    cloud = Cloud(GRID, UP, 1.0)
    lying, away = (match(cloud, sheets(0, height), NOISE, NOISE) for height in (0.002, 0.5))
    assert lying.misfit == pytest.approx(away.misfit, abs=1e-3)
    assert lying.scanned[400:].max() < 0.01 and lying.matches.weights[400:].max() < 1e-6


def test_a_point_is_skin_cover_or_clutter():
    points = np.vstack([GRID, GRID + 0.1 * UP, GRID + 0.2 * UP])
    cloud = Cloud(points, np.tile(UP, (3, 1)), 3.0, np.repeat([0.8, 0.1, 0.8], 400))
    kinds = match(cloud, sheets(0), NOISE, NOISE).kinds
    np.testing.assert_array_equal(kinds, np.repeat([Kind.SKIN, Kind.COVER, Kind.CLUTTER], 400))


def test_a_point_that_other_skin_explains_better_does_not_pull():
    found = match(Cloud(GRID, UP, 1.0), sheets(NOISE), NOISE, NOISE, claimed=np.ones(400))
    assert not found.matches.weights.any()


def test_a_scanned_segment_pays_for_sticking_out_and_a_missing_one_does_not():
    cloud, skin = Cloud(GRID, UP, 1.0), sheets(0, 0.1)
    plain = match(cloud, skin, NOISE, NOISE).misfit
    one, two = (
        match(cloud, skin._replace(segments=np.repeat([0, n], 400)), NOISE, NOISE) for n in (0, 1)
    )
    assert one.misfit > plain + 0.1 and two.misfit == pytest.approx(plain, abs=1e-3)
