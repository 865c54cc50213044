"""Each cut removes what it is named after, and no more."""

import numpy as np
import pytest

from coreg.synthetic.cuts import CUTS

# How many of the heads, the hands, the upper thighs and the feet are gone.
GONE = {
    "lower half": (0, None, 2, 2),
    "lower half but the hands": (0, 0, 2, 2),
    "upper half": (1, 2, 0, 0),
    "upper half but the hands": (1, None, 0, 0),
    "one side": (None, 1, None, 1),
    "lower legs": (0, 0, 0, 2),
    "feet": (0, 0, 0, 2),
    "head": (1, 0, 0, 0),
    "an arm": (0, 1, 0, 0),
    "a hand": (0, 1, 0, 0),
    "a leg": (0, 0, None, 1),
    "a foot": (0, 0, 0, 1),
}


@pytest.mark.parametrize("name", CUTS)
def test_a_cut_removes_its_parts(starter, rng, name):
    names, joints = starter.joint_names, starter.joint_regressor @ starter.mean
    probes = joints.copy()
    probes[names.index("head"), 1] += 0.14
    probes[[names.index("left_hip"), names.index("right_hip")], 1] -= 0.2
    gone = CUTS[name].removes(starter.template.skeleton, joints, probes, np.arange(24), rng)
    for kind, count in zip(("head", "hand", "hip", "foot"), GONE[name], strict=True):
        assert count in (None, gone[[each.endswith(kind) for each in names]].sum()), kind


def test_furniture_goes_with_half_a_body_but_not_with_a_limb(starter, rng):
    skeleton, joints = starter.template.skeleton, starter.joint_regressor @ starter.mean
    below = np.array([[0.0, -1.0, 0.0]]), np.array([len(joints)])
    assert CUTS["lower half"].removes(skeleton, joints, *below, rng).all()
    assert not CUTS["a leg"].removes(skeleton, joints, *below, rng).any()
