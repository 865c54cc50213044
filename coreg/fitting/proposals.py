"""Other poses for a subtree, from which a descent may reach a lower energy."""

from dataclasses import replace
from itertools import cycle, product

import numpy as np

from coreg.body.fingers import PER_HAND
from coreg.body.parameters import Parameters
from coreg.fitting.subtree import Subtree
from coreg.linalg.backend import HostArray

_SWINGS = 24  # the most poses that are drawn from a joint's range
_BASIN = 0.7  # radians: a narrow range gets one pose for each cell of this width
_EVEN_STEPS = 1.2207440846 ** -np.arange(1.0, 4)  # their multiples fill a cube evenly (Roberts)


def _posed(subtree: Subtree, state: Parameters, angles: HostArray, grip: HostArray) -> Parameters:
    """Return `state` with these `angles` (K, 3), of which the last are replaced by a `grip`."""
    pose = subtree.skeleton.pose_from_angles(np.vstack([angles[: len(angles) - len(grip)], grip]))
    return replace(state, pose=np.vstack([state.pose[:1], pose[1:]]))


def _few_grips(subtree: Subtree) -> HostArray:
    """Return a spread hand, a curled one and a fist, or one empty grip if there are no fingers."""
    return subtree.fingers.grips[[0, -4, -1]] if subtree.fingers else np.zeros((1, 0, 3))


def present(subtree: Subtree, state: Parameters) -> list[Parameters]:
    """The pose that the subtree has, with a few grips if its fingers have not been fitted yet."""
    own = subtree.skeleton.angles(state.pose)
    tried = [own[-PER_HAND:]] if subtree.has_grip else _few_grips(subtree)
    return [_posed(subtree, state, own, grip) for grip in tried]


def swings(subtree: Subtree, _: Parameters) -> list[Parameters]:
    """The joint's range, and more of its and its parent's twist, with the joints below at rest."""
    low, high = np.moveaxis(subtree.skeleton.ranges, 2, 0) * np.array([1, 1, 1.5])
    angles, found = subtree.prior.mean.copy(), []
    widths = np.append((high - low)[2], subtree.parent_twists * (high - low)[1, 2])
    count = min(round(np.prod(1 + widths / _BASIN)), _SWINGS)
    for number, grip in zip(range(count), cycle(_few_grips(subtree))):
        drawn = low + (0.5 + number * _EVEN_STEPS) % 1 * (high - low)
        angles[2], angles[1, 2] = drawn[2], (drawn if subtree.parent_twists else angles)[1, 2]
        found.append(_posed(subtree, subtree.start, angles, grip))
    return found


def grips(subtree: Subtree, state: Parameters) -> list[Parameters]:
    """All typical grips; a straight thumb in other places; and each finger on its neighbour."""
    if (fingers := subtree.fingers) is None:
        return []
    own, (low, high) = subtree.skeleton.angles(state.pose), fingers.ranges[-3].T
    found = [_posed(subtree, state, own, grip) for grip in fingers.grips]
    for place in product((1 / 8, 2 / 3), (1 / 8, 2 / 3), [1 / 2]):
        thumb = np.array([low + place * (high - low), np.zeros(3), np.zeros(3)])
        found.append(_posed(subtree, state, own, thumb))
    for sideways, grip in product(subtree.skeleton.ranges[2, 1] / 3, fingers.grips[:2]):
        turned = own.copy()
        turned[2, 1] += sideways
        found.append(_posed(subtree, state, turned, grip))
    return found
