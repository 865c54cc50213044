"""The starter's skin: how it slides."""

import numpy as np
import pytest
import trimesh

from coreg.geometry.membrane import membrane_stiffness
from coreg.geometry.surface import Surface
from coreg.rigging.skin_motion import skin_correctives


def test_a_membrane_resists_stretch_and_not_turning():
    mesh = trimesh.creation.icosphere(2)
    surface = Surface(np.array(mesh.vertices), np.array(mesh.faces))
    stiffness, places = membrane_stiffness(surface), surface.vertices
    grown, turned = 0.1 * places.ravel(), (np.cross([1, 2, 3], places) + 5).ravel()
    assert grown @ stiffness @ grown == pytest.approx(2 * 0.1**2 * surface.area)
    np.testing.assert_allclose(stiffness @ turned, 0, atol=1e-9)


def test_the_shipped_correctives_are_those_of_the_rig(starter):
    np.testing.assert_allclose(starter.correctives, skin_correctives(starter), atol=1e-3)


def test_the_skin_of_the_back_goes_down_as_the_arms_rise(starter):
    pose = np.zeros((24, 3))
    pose[[13, 16], 2], pose[[14, 17], 2] = 0.6, -0.6
    offsets = starter.correctives @ pose[1:].ravel()
    x, y, z = starter.mean.T
    upper = (np.abs(np.abs(x) - 0.08) < 0.03) & (np.abs(y - 0.4) < 0.05)
    assert offsets[upper & (z < 0), 1].mean() < -0.003 < 0.003 < offsets[upper & (z > 0), 1].mean()
