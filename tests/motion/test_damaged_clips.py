"""Seeded property tests of the reader of BVH clips."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from coreg import InputError
from coreg.motion.motion_file import read_motion
from tests.support.motions import write_bvh
from tests.support.scan_files import damaged, seeded


@seeded
@given(data=st.data())
def test_a_damaged_clip_is_motion_or_a_named_error(starter, tmp_path, data):
    path = write_bvh(tmp_path / "a.bvh", [{}, {"LeftArm": [10, 20, 30]}])
    path.write_bytes(damaged(data.draw, path.read_bytes()))
    try:
        motion = read_motion(path, starter)
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
    else:
        assert np.isfinite(motion.poses).all() and np.isfinite(motion.translations).all()
