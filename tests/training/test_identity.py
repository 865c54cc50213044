"""Scans of one person stay together in any pose, and those of plainly different people part."""

from dataclasses import replace

import numpy as np
import pytest

from coreg.body.parameters import Parameters
from coreg.fitting.known_points import fit_registration
from coreg.geometry.surface import vertex_normals
from coreg.settings import Settings
from coreg.training.identity import distances, group_people, signature


def posed_signature(model, rest, rng, sized=True):
    """Return that of a body in a random pose, fitted with the model's own shapes."""
    pose, shift = rng.normal(0, 0.2, (len(model.parents), 3)), rng.normal(size=3)
    vertices = replace(model, mean=rest)(pose=pose, translation=shift).vertices
    start = Parameters(pose, shift, np.zeros(model.components))
    fitted = fit_registration(model, vertices, start, Settings().fit)
    return signature(model, vertices, fitted, sized)


@pytest.fixture(params=["starter", "tube"])
def model(request):
    return request.getfixturevalue(request.param)


def test_the_pose_hardly_matters(model, rng):
    assert distances([posed_signature(model, model.mean, rng) for _ in range(4)]).max() < 0.25


def test_a_stouter_stranger_stands_alone_even_without_a_unit(model, rng):
    stout = model.mean + 0.02 * vertex_normals(model.mean, model.faces)
    bodies = stout, model.mean, model.mean, model.mean
    found = [posed_signature(model, rest, rng, sized=False) for rest in bodies]
    assert group_people(found) == [[1, 2, 3], [0]]


@pytest.mark.parametrize(
    ("factor", "sized", "groups"),
    [(1.02, True, [[0, 1]]), (1.1, True, [[0], [1]]), (1.1, False, [[0, 1]])],
)
def test_size_counts_where_it_is_plain_and_known(model, rng, factor, sized, groups):
    other = posed_signature(model, factor * model.mean, rng, sized)
    assert group_people([posed_signature(model, model.mean, rng), other]) == groups


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_only_the_length_depends_on_the_scale(tube, scale):
    still = Parameters(np.zeros((5, 3)), np.zeros(3), np.zeros(tube.components))
    usual, scaled = (signature(tube, size * tube.mean, still, True) for size in (1, scale))
    np.testing.assert_allclose(scaled - usual, np.log(scale) * np.eye(7)[0], atol=1e-9)


def test_groups_are_ordered_by_size_and_then_by_their_first_scan():
    a, b, c = np.eye(3)
    assert group_people([c, b, a, a, b, a, c]) == [[2, 3, 5], [0, 6], [1, 4]]
    assert group_people([a]) == [[0]]
    assert group_people([]) == []
