"""Matching within limbs."""

import numpy as np

from coreg.fitting.matching import match
from coreg.scan.cloud import Cloud


def test_labels_keep_matches_within_a_limb():
    grid = np.mgrid[:10, :10, :1].reshape(3, -1).T / 10
    points, up = np.vstack([grid, grid + np.array([0, 0, 0.1])]), np.tile([0, 0, 1.0], (200, 1))
    samples = grid + np.array([0, 0, 0.02]), up[:100], 0.3, 0.01
    labelled = match(Cloud(points, up, 2.0, np.repeat([0, 1], 100)), *samples, np.ones(100, int))
    np.testing.assert_allclose(labelled.targets[:, 2], 0.1)
    assert match(Cloud(points, up, 2.0), *samples).targets[:, 2].max() < 0.03
