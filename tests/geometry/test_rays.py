"""Rays hit the same with embreex and with libigl."""

import numpy as np
import pytest

from coreg.geometry import rays
from coreg.geometry.rays import RayCaster


@pytest.fixture
def both_ways(monkeypatch):
    """Run a function with embreex, and without."""
    pytest.importorskip("embreex")

    def run(function):
        expected = function()
        with monkeypatch.context() as patch:
            patch.setattr(rays, "rtcore_scene", None)
            return expected, function()

    return run


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_rays_hit_the_same_without_embreex(both_ways, starter, rng, scale):
    vertices = scale * starter.mean
    origins = rng.uniform(vertices.min(axis=0), vertices.max(axis=0), (5000, 3))
    directions = rng.normal(size=origins.shape) * 10 ** rng.uniform(-3, 1, (len(origins), 1))
    expected, found = both_ways(
        lambda: RayCaster(vertices, starter.faces).hits(origins, scale * directions)
    )
    assert 0.1 < (expected[0] >= 0).mean() < 0.9
    np.testing.assert_array_equal(found[0], expected[0])
    np.testing.assert_allclose(found[1], expected[1], atol=2e-3)


def test_libigl_takes_one_direction_read_only_rays_and_none(monkeypatch):
    monkeypatch.setattr(rays, "rtcore_scene", None)
    caster = RayCaster(np.eye(3), np.array([[0, 1, 2]]))
    origins, up = np.array([[0.2, 0.3, 0], [2, 2, 0]], np.float32), np.array([0.0, 0, 1])
    origins.flags.writeable = False
    corners, weights = caster.cast(origins, up)
    assert corners.tolist() == [[0, 1, 2], [-1, -1, -1]]
    np.testing.assert_allclose(weights, [[0.2, 0.3, 0.5], [0, 0, 0]], atol=1e-6)
    assert caster.cast(origins[:0], up)[1].shape == (0, 3)
    assert caster.hits(origins, 0 * up)[0].tolist() == [-1, -1]
