"""Poses from the table of postures look like what their names say."""

import numpy as np
import pytest

from coreg.synthetic.poses import KINDS, PoseSampler
from coreg.synthetic.postures import POSTURES


def drawn(starter, kind, rng, supple=False):
    """Yield a few bodies' joints by name, and their vertices."""
    sampler = PoseSampler(starter, np.zeros((1, 24, 3)), supple)
    for _ in range(8):
        body = starter(pose=sampler.sample(rng, kind))
        yield dict(zip(starter.joint_names, body.joints, strict=True)), body.vertices


@pytest.mark.parametrize("kind", POSTURES)
def test_postures_are_varied_and_within_the_ranges(starter, rng, kind):
    sampler, skeleton = PoseSampler(starter, np.zeros((1, 24, 3))), starter.template.skeleton
    angles = np.array([skeleton.angles(sampler.sample(rng, kind)) for _ in range(5)])
    assert kind in KINDS
    assert np.abs(skeleton.beyond_range(angles)).max() < 1e-6
    assert angles.std(axis=0).max() > 0.2


@pytest.mark.parametrize("supple", [False, True])
def test_crossed_legs_have_the_ankles_swapped_and_the_seat_on_the_floor(starter, rng, supple):
    for joints, vertices in drawn(starter, "cross-legged", rng, supple):
        assert joints["left_knee"][0] > joints["right_knee"][0]
        assert joints["left_ankle"][0] < joints["right_ankle"][0]
        assert joints["pelvis"][1] - vertices[:, 1].min() < 0.25


def test_a_kneeling_person_has_a_knee_on_the_floor(starter, rng):
    for joints, _ in drawn(starter, "kneeling", rng):
        lowest = min(joint[1] for joint in joints.values())
        assert min(joints["left_knee"][1], joints["right_knee"][1]) < lowest + 0.07


def test_folded_arms_have_the_hands_swapped(starter, rng):
    for joints, _ in drawn(starter, "arms folded", rng):
        across = joints["left_shoulder"] - joints["right_shoulder"]
        assert (joints["left_hand"] - joints["right_hand"]) @ across < 0


def test_a_hand_is_at_the_face(starter, rng):
    gaps = [
        min(np.linalg.norm(joints[f"{side}_hand"] - joints["head"]) for side in ("left", "right"))
        for joints, _ in drawn(starter, "hands at face", rng)
    ]
    assert max(gaps) < 0.22


def test_a_lying_person_is_level_or_reclines(starter, rng):
    for joints, vertices in drawn(starter, "lying", rng):
        assert -0.1 < joints["spine1"][1] - joints["pelvis"][1] < 0.11
        assert np.ptp(vertices[:, 2]) > 1.2 * np.ptp(vertices[:, 1])
