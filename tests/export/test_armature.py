"""The bones that are exported."""

import numpy as np

from coreg.export.armature import Armature


def test_the_armature_hangs_digits_from_hand_and_wrist(starter):
    armature = Armature.of(starter)
    parents = {n: armature.names[p] for n, p in zip(armature.names, armature.parents, strict=True)}
    assert [parents[f"right_{n}"] for n in ("index1", "thumb1", "ring3")] == [
        "right_hand",
        "right_wrist",
        "right_ring2",
    ]
    assert np.allclose(armature.weights.sum(axis=1), 1) and armature.weights.min() >= 0
