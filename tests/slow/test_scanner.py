"""The simulated scanner, on a whole person."""

import numpy as np
import pytest

from coreg.geometry import rays
from coreg.synthetic.scanner import scan_mesh


def test_the_scanner_sees_the_same_without_embreex(starter, monkeypatch):
    pytest.importorskip("embreex")
    expected = scan_mesh(starter.mean, starter.faces, np.random.default_rng(0))
    monkeypatch.setattr(rays, "rtcore_scene", None)
    found = scan_mesh(starter.mean, starter.faces, np.random.default_rng(0))
    np.testing.assert_array_equal(found[1], expected[1])
    np.testing.assert_allclose(found[0], expected[0], atol=1e-5)
