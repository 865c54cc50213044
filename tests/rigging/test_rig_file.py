"""Templates in NumPy's archives."""

import numpy as np
import pytest

from coreg import InputError
from coreg.rigging.rig_file import load_template


@pytest.mark.parametrize(
    ("key", "spoil", "cause"),
    [
        ("joints", lambda joints: joints + 1, "outside the mesh"),
        ("parents", lambda parents: parents[::-1], "'parents' must"),
        ("faces", lambda faces: faces + 1, "numbered from 0"),
        ("vertices", lambda vertices: vertices[:, :2], "'vertices' must"),
    ],
)
def test_a_bad_template_is_named(tubes, tmp_path, key, spoil, cause):
    arrays = dict(np.load(tubes / "template.npz"))
    np.savez(tmp_path / "rig.npz", **arrays | {key: spoil(arrays[key])})
    with pytest.raises(InputError, match=f"rig.npz: .*{cause}"):
        load_template(tmp_path / "rig.npz")
