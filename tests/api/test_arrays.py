"""Wrong arrays for `coreg.register_arrays`."""

import numpy as np
import pytest

import coreg


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([np.zeros((3, 200))], r"vertices must be numbers of shape \(n, 3\)"),
        ([np.zeros((200, 3)), [[0, 1, 200]]], "from 0 to 199"),
        ([np.zeros((200, 3)), [[0.5, 1, 2]]], "faces must be integers"),
        ([np.zeros((200, 3))], "not a body"),
    ],
)
def test_bad_arrays_are_named(given, cause):
    with pytest.raises(coreg.InputError, match=cause):
        coreg.register_arrays(*given)
