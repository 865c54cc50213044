"""Fitting an expression, to samples of a synthetic head whose pose is a little off."""

import numpy as np
import pytest

from coreg.body.model import posed_mesh
from coreg.body.parameters import Parameters
from coreg.fitting.face import fit_expression
from coreg.fitting.nonrigid import refine
from coreg.fitting.settings import SurfaceSettings
from coreg.io.scans import Scan
from coreg.scan.cloud import sample_scan
from coreg.scan.markers import NO_MARKERS
from coreg.synthetic.people import Person, population


def fitted(starter, strengths, points=30_000):
    """Return the units that were found, by name, and the face's error before and after."""
    rng, people = np.random.default_rng(1), population()
    state = Parameters(rng.normal(0, 0.2, (24, 3)), np.zeros(3), rng.normal(0, 0.5, 50))
    person = Person(*starter(betas=state.betas))
    truth = people.posed(people.with_expression(person, strengths), state.pose) + 0.002
    cloud = sample_scan(Scan(truth, starter.faces[starter.template.exposed]), points, rng)
    found, mesh = fit_expression(starter, state, posed := posed_mesh(starter, state), cloud)
    face = starter.expressions.vertices[starter.expressions.offsets.any(axis=(1, 2))]
    errors = [np.linalg.norm(each - truth, axis=1)[face].mean() for each in (posed, mesh)]
    units = zip(starter.expression_names, found.expression, strict=True)
    return {name: strength for name, strength in units if strength}, *errors


@pytest.mark.parametrize("strengths", [{"jawOpen": 0.6}, {"cheekPuff": 0.8}, {"jawLeft": 0.9}])
def test_a_clear_expression_is_found(starter, strengths):
    units, before, after = fitted(starter, strengths)
    assert units == pytest.approx(strengths, abs=0.15)
    assert after < min(0.0015, before / 2)


def test_a_neutral_face_gets_its_pose_and_no_unit(starter):
    units, before, after = fitted(starter, {})
    assert not units and after < before / 2


def test_a_coarse_face_is_left_as_it_is(starter):
    units, before, after = fitted(starter, {"jawOpen": 0.6}, 3000)
    assert not units and after == before


def test_a_beard_neither_parts_the_lips_nor_drags_the_nose(starter, rng):
    template, mean, state = starter.template, starter.mean, Parameters.zero(24, 80)
    head = starter.weights[:, starter.joint_names.index("head")] > 0.5
    nose = mean[head][mean[head, 2].argmax()]
    chin = np.exp(-(((mean - nose - [0, -0.075, -0.03]) / [0.06, 0.025, 0.05]) ** 2).sum(axis=1))
    bearded = mean + chin[:, None] * [0, -0.03, 0.015]
    cloud = sample_scan(Scan(bearded, starter.faces[template.exposed]), 30_000, rng)
    found, guide = fit_expression(starter, state, mean, cloud)
    mesh, unguided = (
        refine(template, each, cloud, NO_MARKERS, SurfaceSettings(), 4) for each in (guide, mean)
    )
    rims = np.intersect1d(starter.faces[template.exposed], starter.faces[~template.exposed])
    lips = rims[np.linalg.norm(mean[rims] - nose - [0, -0.035, -0.02], axis=1) < 0.02]
    gaps = [np.ptp((each - mean)[lips, 1]) for each in (mesh, unguided)]
    assert len(lips) > 10 and max(gaps) < 0.002
    assert not found.expression[starter.expression_names.index("jawOpen")]
    assert np.linalg.norm((mesh - mean)[np.linalg.norm(mean - nose, axis=1).argmin()]) < 0.003
