"""Intervals follow a scan's expected errors, and covered girths are also taken over the cloth."""

from dataclasses import replace

import numpy as np
import pytest

from coreg.anthropometry.intervals import COVERED_ERROR_SCALE, ErrorModel
from coreg.anthropometry.measurements import Tape
from coreg.anthropometry.rest_shape import RestShape
from coreg.anthropometry.table import Person
from coreg.body.parameters import Parameters
from coreg.body.parts import part_weight
from coreg.geometry.rotations import Similarity
from coreg.runs.finished import RegisteredScan
from tests.support.poses import pose_of, swollen


@pytest.fixture(scope="module")
def person(starter):
    """Makes the mean body's `Person` from a record, and from changes to its scan."""
    errors, body = ErrorModel(starter), Tape(starter).template
    fit = Parameters(pose_of(starter, {}), np.zeros(3), np.zeros(0))
    same = Similarity(1.0, np.eye(3), np.zeros(3))
    plain = RegisteredScan(starter, starter.mean, fit, same, None, starter.mean)

    def make(record=None, degrees=None, scale=None, **changes):
        scan, shape = (
            replace(plain, **changes),
            RestShape(*starter(), pose_of(starter, degrees or {})),
        )
        return Person(scan, record or {}, shape, body, errors.of(scan, record or {}, shape), scale)

    return make


def test_an_uncertain_trunk_widens_only_its_own_girths(starter, person):
    bare, errors = person(), 0.01 * part_weight(starter, ["trunk"])
    from_record = person({"covered": {"trunk": "cloth"}, "body_mm": 10})
    whole = 2 * np.pi * 0.01 * COVERED_ERROR_SCALE  # if the skin were wrong alike all round
    for covered in person(skin_errors=errors, uncertainty=errors), from_record:
        assert 0.5 * whole < covered.sigma("waist") < whole
        assert covered.sigma("calf") == pytest.approx(bare.sigma("calf"))
    assert person(skin_errors=errors / 11).sigma("waist") == pytest.approx(bare.sigma("waist"))


def test_sliding_moves_landmarks_but_hardly_the_volume(starter, person):
    bare, loose = person(), person(uncertainty=np.full(len(starter.mean), 0.03))
    assert loose.sigma("shoulder_width") > 3 * bare.sigma("shoulder_width")
    assert loose.sigma("volume") < 1.2 * bare.sigma("volume")


def test_a_bent_hip_widens_the_hip_and_a_given_height_has_no_error(person):
    bare, sitting = person(), person(degrees={"left_hip": [-80, 0, 0], "right_hip": [-80, 0, 0]})
    assert sitting.sigma("hip") > 2 * bare.sigma("hip")
    assert sitting.sigma("wrist") == pytest.approx(bare.sigma("wrist"), rel=0.02)
    assert person(scale=1.0).sigma("stature") < 1e-9 < bare.sigma("stature")


def test_a_girth_over_cloth_goes_round_the_scans_points(starter, person):
    cloth = swollen(starter, starter.mean, 0.02 * part_weight(starter, ["trunk"]))
    covered = {"trunk": "cloth", "left_leg": "skirt", "right_leg": "skirt"}
    dressed = person({"covered": covered, "body_mm": 5}, points=cloth)
    more = dressed.over_cloth("waist") - dressed.value("waist")
    assert more == pytest.approx(2 * np.pi * 0.02, abs=0.01)
    assert np.isnan([dressed.over_cloth(name) for name in ("wrist", "thigh", "stature")]).all()
