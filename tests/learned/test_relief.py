"""The evidence of cloth that is read from a scan."""

import numpy as np
import pytest

from coreg.body.parameters import Parameters
from coreg.geometry.surface import vertex_normals
from coreg.io.scans import Scan
from coreg.learned import relief
from coreg.learned.clothing import estimate_clothing
from coreg.learned.skin_patches import Overlay, skin_patches
from coreg.linalg.backend import normalised
from coreg.scan.cloud import sample_scan


def overlay_of(model, body, rng):
    cloud = sample_scan(Scan(body, model.faces[model.template.exposed]), 10_000, rng)
    return Overlay.of(Parameters.zero(24, model.components), model.mean, cloud)


def test_a_cylinder_curves_around_its_axis_and_not_along_it(rng):
    angles, heights = rng.uniform(-0.3, 0.3, 24), rng.uniform(-1.5, 1.5, 24)
    normals = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    points = 4 * normals + heights[:, None] * [0, 1, 0]
    axis = normalised(np.array([[0, 1, 0.3]]))
    terms, left = relief._fit_cells(points, normals, np.arange(24)[None], axis)
    np.testing.assert_allclose(terms[0, 1:3, 1:], [[0, 0], [0, 1 / 4]], atol=0.01)
    assert left.max() < 0.02  # the ridge alone leaves 0.016


def test_a_body_that_the_model_misses_by_centimetres_is_bare(starter, rng):
    x, y, _ = starter.mean.T
    fat = 0.04 * np.exp(-((y / 0.3) ** 2) - (x / 0.3) ** 4)
    body = starter.mean + fat[:, None] * vertex_normals(starter.mean, starter.faces)
    assert estimate_clothing(overlay_of(starter, body, rng), None, False).chance < 0.3


@pytest.mark.parametrize("skin", [[235, 190, 165], [95, 60, 40]], ids=["light", "dark"])
def test_colours_count_against_the_persons_own_skin(starter, skin):
    shirt = (np.abs(starter.mean[skin_patches().centres] - [0, 0.25, 0]) < 0.2).all(axis=1)
    colours = np.where(shirt[:, None], [60.0, 90, 170], skin)
    colours[0] = np.nan
    known, hue, _ = relief.colour_features(colours).T
    assert (
        known[1:].all() and not known[0] and hue[~shirt].max() == 0 < 2 < hue[1:][shirt[1:]].min()
    )
