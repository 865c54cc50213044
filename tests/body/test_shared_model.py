"""All callers share the starter, so none may write into it."""

from dataclasses import fields, is_dataclass

import numpy as np
import pytest

import coreg
from coreg.body.model_file import save_model


def arrays_in(value):
    if isinstance(value, np.ndarray):
        yield value
    elif is_dataclass(value):
        for field in fields(value):
            yield from arrays_in(getattr(value, field.name))


def test_every_array_of_the_starter_is_read_only():
    arrays = list(arrays_in(coreg.load_model()))
    assert len(arrays) > 25 and not any(array.flags.writeable for array in arrays)
    with pytest.raises(ValueError, match="read-only"):
        coreg.load_model().mean[0] = 0


def test_a_posed_body_and_a_model_from_a_file_are_the_callers_own(starter, tube, tmp_path):
    starter().vertices[:] = 0
    assert starter().vertices.any()
    save_model(tube, tmp_path / "tube.npz")
    coreg.load_model(tmp_path / "tube.npz").mean[:] = 0
    np.testing.assert_array_equal(coreg.load_model(tmp_path / "tube.npz").mean, tube.mean)
