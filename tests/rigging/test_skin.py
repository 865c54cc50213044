"""The starter's skin: how it slides, and how a scan's navel places it."""

import numpy as np
import pytest
import trimesh

from coreg.fitting.navel import slide_to_navel
from coreg.geometry.membrane import membrane_stiffness
from coreg.geometry.surface import Surface, vertex_normals
from coreg.rigging.skin_motion import skin_correctives
from coreg.scan.cloud import Cloud

NAVEL = np.array([0, 0.128, 0.136])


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


def belly(starter, relief):
    """The mean's smooth belly as a scan, with `relief` (x, y) cut into it."""
    x, y = (0.007 * (np.indices((31, 41)) - np.array([[[15]], [[20]]]))).reshape(2, -1)

    def depth(x, y):
        return -2.5 * x**2 - relief(x, y)

    slopes = [(depth(x + a, y + b) - depth(x - a, y - b)) / 2e-4 for a, b in 1e-4 * np.eye(2)]
    normals = np.column_stack([-slopes[0], -slopes[1], np.ones(len(x))])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return Cloud(NAVEL + np.column_stack([x, y, depth(x, y)]), normals, 0.06)


def groove(y, height):
    return 0.008 * np.exp(-((y - height) ** 2) / (2 * 0.009**2))


@pytest.mark.parametrize("height", [-0.03, 0.04])
def test_the_belly_slides_to_a_navel_and_not_to_a_waistband(starter, height):
    vertex = np.linalg.norm(starter.mean - NAVEL, axis=1).argmin()
    both = belly(starter, lambda x, y: groove(np.hypot(x, y - height), 0) + groove(y, 0.01))
    moves = slide_to_navel(starter, starter.mean, both) - starter.mean
    assert moves[vertex, 1] == pytest.approx(height, abs=0.008)
    across = (moves * vertex_normals(starter.mean, starter.faces)).sum(axis=1)
    assert np.abs(across).max() < 1e-9 and np.abs(moves[starter.mean[:, 1] > 0.55]).max() < 1e-4
    band = belly(starter, lambda x, y: groove(y, height))
    np.testing.assert_array_equal(slide_to_navel(starter, starter.mean, band), starter.mean)
