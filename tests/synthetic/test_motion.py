"""Poses from captured motion."""

import numpy as np
import pytest

from coreg.synthetic.motion import captured_angles
from tests.support.paths import REAL_DATA

MOTION = REAL_DATA / "motion"


@pytest.mark.skipif(not MOTION.is_dir(), reason="the CMU clips are not here")
def test_captured_poses_are_human(starter):
    skeleton = starter.template.skeleton
    seen, unseen = (captured_angles(MOTION, skeleton, held_out) for held_out in (False, True))
    assert len(seen) > 2 * len(unseen) > 0
    assert not {frame.tobytes() for frame in seen} & {frame.tobytes() for frame in unseen}
    knees = np.degrees(seen[:, skeleton.names.index("left_knee"), 0])
    assert 10 < np.median(knees) < 50
