"""Grips, and distances on the hands."""

import numpy as np

from coreg.body.parts import part_weight

FLAT, CURLED, FIST = 1, 4, 7


def grip(model, left, right):
    return model.fingers.hand_pose(model.fingers.grips[[left, right]])


def on_hands(model):
    return part_weight(model, ["left_hand", "right_hand"]) > 0.5


def mean_miss(first, second, chosen):
    return np.linalg.norm(first - second, axis=1)[chosen].mean()
