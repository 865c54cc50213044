"""The prior of a hand: on its wrist's angles and position, its size and its grip."""

import math
from typing import NamedTuple

import numpy as np

from coreg.body.fingers import Fingers
from coreg.fitting.hands.model import RIGID, HandState
from coreg.linalg.backend import HostArray
from coreg.linalg.compiler import kernel

_ALONG_SPREAD, _ACROSS_SPREAD = 0.015, 0.007  # of the wrist's position, in template sizes
_GROWTH_SPREAD = 0.04  # of the hand's log scale, relative to the body's fit
_RANGE_SPREAD = 0.08  # radians beyond a joint's range that count as one standard deviation
_SWING_SPREAD, _TWIST_SPREAD = 0.5, 0.6  # of the wrist, in radians


class HandPrior(NamedTuple):
    wrist: HostArray
    """(3,): its position in the body's fit."""
    straight: HostArray
    frame: HostArray
    """Both (3, 3): the wrist's axes in the world, with no bend or twist, and in the rest pose."""
    ranges: HostArray
    """(3 + 45, 2): the limits of the wrist's angles, then of the fingers'."""
    mean: HostArray
    directions: HostArray
    """(45,) and (45, D): the fingers' angles are  mean + directions @ grip."""
    size: float

    @classmethod
    def of(
        cls,
        fingers: Fingers,
        wrist: HostArray,
        forearm: HostArray,
        frame: HostArray,
        wrist_range: HostArray,
        size: float,
    ) -> "HandPrior":
        ranges = np.vstack([wrist_range, fingers.ranges.reshape(-1, 2)])
        grip = fingers.grip_mean.ravel(), fingers.grip_directions.reshape(len(ranges) - 3, -1)
        # Copies, as Numba would compile `_rows` a second time for the starter's read-only arrays.
        return cls(*map(np.ndarray.copy, (wrist, forearm @ frame, frame, ranges, *grip)), size)  # type: ignore[call-arg, arg-type]

    def wrist_angles(self, state: HandState) -> HostArray:
        """Return (3,): the wrist's swing, about the palm's axes, and the twist before it."""
        return self._angles(state.rotation @ self.frame)

    def _angles(self, palm: HostArray) -> HostArray:
        (xx, xy, x), (yx, yy, y), (_, _, z) = (palm.T @ self.straight).tolist()
        sine = math.hypot(x, y)
        per_length = math.atan2(sine, z) / (sine + 1e-30)
        return np.array([y * per_length, -x * per_length, math.atan2(xy - yx, xx + yy)])

    def rows(self, state: HandState) -> HostArray:
        """Return (m, 7 + D + 1): derivatives by a step, then residuals, in standard deviations."""
        palm, offset = state.rotation @ self.frame, (state.wrist - self.wrist) / self.size
        current = palm, self._angles(palm), offset, state.log_scale, state.grip
        return _rows(*current, self.straight, self.ranges, self.mean, self.directions, self.size)


@kernel
def _rows(
    palm: HostArray,
    angles: HostArray,
    offset: HostArray,
    growth: float,
    grip: HostArray,
    straight: HostArray,
    ranges: HostArray,
    mean: HostArray,
    directions: HostArray,
    size: float,
) -> HostArray:
    last = count = RIGID + len(grip)
    rows = np.zeros((last + len(ranges), last + 1))
    for a in range(3):
        angle_spread = _TWIST_SPREAD if a == 2 else _SWING_SPREAD
        offset_spread = _ALONG_SPREAD if a == 2 else _ACROSS_SPREAD
        rows[a, last] = angles[a] / angle_spread
        for b in range(3):
            rows[a, b] = (straight[b, a] if a == 2 else palm[b, a]) / angle_spread
            rows[3 + a, 3 + b] = straight[b, a] / (offset_spread * size)
            rows[3 + a, last] += straight[b, a] * offset[b] / offset_spread
        excess = angles[a] - min(max(angles[a], ranges[a, 0]), ranges[a, 1])
        if excess != 0:
            for b in range(3):
                rows[count, b] = rows[a, b] * angle_spread / _RANGE_SPREAD
            rows[count, last] = excess / _RANGE_SPREAD
            count += 1
    rows[6, 6], rows[6, last] = 1 / _GROWTH_SPREAD, growth / _GROWTH_SPREAD
    for d in range(len(grip)):
        rows[RIGID + d, RIGID + d], rows[RIGID + d, last] = 1.0, grip[d]
    for a in range(len(mean)):
        angle = mean[a]
        for d in range(len(grip)):
            angle += directions[a, d] * grip[d]
        excess = angle - min(max(angle, ranges[3 + a, 0]), ranges[3 + a, 1])
        if abs(excess) > 1e-9:
            for d in range(len(grip)):
                rows[count, RIGID + d] = directions[a, d] / _RANGE_SPREAD
            rows[count, last] = excess / _RANGE_SPREAD
            count += 1
    return rows[:count]
