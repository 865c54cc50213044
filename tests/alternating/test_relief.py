"""Relief as evidence of where skin lies."""

from dataclasses import replace

import numpy as np
import pytest

from coreg.alternating.initial import initial_shared
from coreg.alternating.relief import mean_difference, relief_of, solve_relief
from coreg.alternating.settings import AppearanceSettings, ReliefSettings
from coreg.geometry.anchors import Anchors
from coreg.geometry.surface import vertex_normals
from tests.support.tubes import posed_scans, subject_of

SETTINGS = ReliefSettings()


def slid(model, rng, shifts, bare=1.0, held=None):
    """Slide scans of a ridged tube, whose model lacks the ridges, from `shifts` along it.

    Returns each registration's mean distance from its true place in mm, before and after.
    """
    ridges = 0.003 * np.sin(35 * model.mean[:, :1]) * vertex_normals(model.mean, model.faces)
    person, faces = replace(model, mean=model.mean + ridges), model.faces
    shared, subject = initial_shared(model), subject_of(model, model.mean)
    truths, scans = posed_scans(person, len(shifts), rng, spread=0.1), []
    for truth, shift in zip(truths, shifts, strict=True):
        along = shift * np.cos(2.5 * model.mean[:, :1]).clip(0) * [1, 0, 0]
        places = Anchors.closest(person.mean + along, person.mean, faces)
        scans.append(replace(truth, vertices=places.on(truth.vertices), held=held))
    # Only the relief may move them, and not the pull towards the model.
    priors, mass = AppearanceSettings(stretch=1e-3, coupling=1e-6), model.template.surface.mass

    def errors():
        pairs = zip(scans, truths, strict=True)
        return [1000 * mass @ np.linalg.norm(s.vertices - t.vertices, axis=1) for s, t in pairs]

    before = errors()
    for _ in range(3):
        reliefs = [relief_of(shared, subject, x, bare + 0 * mass, SETTINGS) for x in scans]
        common = mean_difference(reliefs)
        for n, (truth, relief) in enumerate(zip(truths, reliefs, strict=True)):
            solved = solve_relief(shared, subject, scans[n], relief, common, priors)
            assert solved.after <= solved.before
            places = Anchors.closest(solved.value.vertices, truth.vertices, faces)
            scans[n] = replace(solved.value, vertices=places.on(truth.vertices))
    return np.array(before), np.array(errors())


def test_a_known_slide_is_recovered(fine, rng):
    before, after = slid(fine, rng, [0.01, -0.01])
    assert (before > 5).all() and (after < before / 3).all()


def test_relief_that_the_model_lacks_in_all_scans_moves_none(fine, rng):
    assert slid(fine, rng, [0, 0])[1].max() < 1


@pytest.mark.parametrize("kind", ["covered", "held by colour"])
def test_skin_stays_where_it_is(fine, rng, kind):
    how = {"bare": 0.0} if kind == "covered" else {"held": np.ones(len(fine.mean))}
    np.testing.assert_allclose(*slid(fine, rng, [0.01, -0.01], **how), atol=1e-6)
