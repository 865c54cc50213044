"""Fit one hand to its surroundings from many twists and grips.

Keypoints say little about which way a palm faces, and neither a hand that starts a quarter turn off
nor an open one that should be a fist finds its way. So all starts take a few steps, and the best
go on. Minimises  `hand_matching`'s cost + landmarks + the priors of wrist, size and grip.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from coreg.fitting.hand_matching import Pulls, Surroundings, pulls
from coreg.fitting.hand_model import RIGID, HandModel, HandState
from coreg.fitting.matching import robust_weights
from coreg.geometry.rotations import rotation_matrices
from coreg.linalg.backend import HostArray, dot3

# Fractions of the template's size.
_ROUGH = (0.02, 0.016, 0.012, 0.01)  # the matches' reach, step by step: from 2.6 cm
FINE = (0.01, 0.008, 0.006, 0.005, 0.005)
_ALONG_SPREAD, _ACROSS_SPREAD = 0.015, 0.007  # of the wrist's shift against the forearm
_MARK_REACH = 0.02  # a landmark that misses by more is discounted

_GROWTH_SPREAD = 0.04  # of the hand's size against the body's fit
_PRIOR = 0.002  # the cost of one standard deviation, squared
_RANGE_SPREAD = 0.08  # radians beyond a finger's or the wrist's range that count as one
_SWING_SPREAD, _TWIST_SPREAD = 0.5, 0.6  # of the wrist, in radians
_TURNING = np.array([_SWING_SPREAD, _SWING_SPREAD, _TWIST_SPREAD])
_DAMPING = 0.02  # share of the diagonal
_MARK_COST = 0.15  # of missing a landmark

_TWISTS = np.radians([0, 60, -60, 120, -120, 180])  # from the body's fit
_BENDS = np.radians([0, -60, 55])  # of the wrist
_YAWS = np.radians([-15, 15])  # within the palm's plane, as each finger may lie on its neighbour
_FIRST_GRIPS = 3  # spread evenly over the typical ones
_THUMB_SHARES = 0.12, 0.7  # of the ranges of its first joint's swings
_THINNING = 2  # one in so many points is used in the rough steps
_KEPT = 6  # of the starts, after the rough steps
_ACCEPTED_TWIST, _ACCEPTED_GRIP = 0.3, 0.2  # below these costs, no other is tried


class Found(NamedTuple):
    cost: float
    state: HandState


@dataclass(frozen=True)
class HandProblem:
    hand: HandModel
    around: Surroundings | None
    """None for a hand that only its `marks` decide."""
    marks: HostArray
    """(k, 3): where the hand's last k points, which are not matched, should be."""
    start: HandState
    """As the body's fit has it."""
    forearm: HostArray
    """(3, 3): the rotation that the palm would have with a straight wrist and no twist."""
    wrist_frame: HostArray
    wrist_range: HostArray
    """(3, 3) and (3, 2), as in `Skeleton`. The twist's range includes the arm's."""
    size: float

    def _in_components(self, grips: HostArray) -> HostArray:
        """Return (G, D) for angles (G, 15, 3)."""
        fingers = self.hand.fingers
        directions = fingers.grip_directions.reshape(-1, len(self.start.grip))
        return (grips - fingers.grip_mean).reshape(len(grips), -1) @ np.linalg.pinv(directions).T

    @cached_property
    def _thinned(self) -> "HandProblem":
        """The same with fewer points, for the rough steps."""
        hand, around, count = self.hand, self.around, len(self.hand.points) - len(self.marks)
        assert around is not None
        kept = np.append(np.arange(0, count, _THINNING), np.arange(count, len(hand.points)))
        hand = replace(
            hand, points=hand.points[kept], normals=hand.normals[kept], weights=hand.weights[kept]
        )
        scan, taken, obstacles = (each[::_THINNING].copy() for each in around[:3])
        share, spacing = _THINNING * around.share, _THINNING**0.5 * around.spacing
        return replace(self, hand=hand, around=Surroundings(scan, taken, obstacles, share, spacing))

    @property
    def palm(self) -> HostArray:
        """(n,): which of the matched points no finger moves."""
        return self.hand.weights[: len(self.hand.points) - len(self.marks)].sum(axis=1) == 0

    def surface(self, state: HandState) -> HostArray:
        """Return the matched points and their normals, (n, 6)."""
        return np.hstack(self.hand.pose(state)[:2])[: len(self.hand.points) - len(self.marks)]

    def wrist_angles(self, state: HandState) -> HostArray:
        """Return (3,): the wrist's swing, about the palm's axes, and the twist before it."""
        back = self.wrist_frame.T @ state.rotation.T @ self.forearm @ self.wrist_frame
        (xx, xy, x), (yx, yy, y), (_, _, z) = back.tolist()
        per_length = math.acos(min(max(z, -1), 1)) / (math.hypot(x, y) + 1e-30)
        return np.array([y * per_length, -x * per_length, math.atan2(xy - yx, xx + yy)])

    def search(self) -> list[Found]:
        """Return the best fits, the best first."""
        typical = self.hand.fingers.grips
        spaced = np.linspace(1, len(typical) - 1, _FIRST_GRIPS, dtype=int)
        first = self._in_components(typical[spaced])
        found = self._best([replace(self.start, grip=grip) for grip in first])
        if found[0].cost > _ACCEPTED_TWIST:
            turns = self._other_turns()
            tried = [*product(turns[0], first), *product(turns[1:].reshape(-1, 3, 3), first[:1])]
            starts = [replace(self.start, rotation=turn, grip=grip) for turn, grip in tried]
            found += self._best(starts)
        cost, best = min(found, key=lambda each: each.cost)
        if cost > _ACCEPTED_GRIP:
            grips = self._in_components(np.concatenate([typical, self._other_thumbs(best)]))
            starts = [replace(best, grip=grip) for grip in grips]
            turns = best.rotation @ rotation_matrices(np.outer(_YAWS, self.wrist_frame[:, 1]))
            starts += [replace(best, rotation=r, grip=g) for r, g in product(turns, grips[:2])]
            found += self._best(starts, _ROUGH[1:])
        return sorted(found, key=lambda each: each.cost)

    def _other_thumbs(self, state: HandState) -> HostArray:
        """Return grips (n, 15, 3) with these fingers, and a straight thumb all over its range."""
        shares = np.array([*product(_THUMB_SHARES, repeat=2)])
        grips = np.array([self.hand.angles(state.grip)] * len(shares))
        low, high = self.hand.fingers.ranges[-3, :2].T
        grips[:, -3:] = 0
        grips[:, -3, :2] = low + shares * (high - low)
        return grips

    def _other_turns(self) -> HostArray:
        """Return the palm's rotations (bends, twists, 3, 3), of which the first bend is none."""
        bend, _, twist = self.wrist_frame.T
        twists = rotation_matrices(np.outer(self.wrist_angles(self.start)[2] + _TWISTS, twist))
        return self.forearm @ twists @ rotation_matrices(np.outer(_BENDS, bend))[:, None]

    def _best(self, starts: list[HandState], reaches: tuple[float, ...] = _ROUGH) -> list[Found]:
        rough = sorted((self._thinned.fit(s, reaches) for s in starts), key=lambda each: each.cost)
        return sorted((self.fit(each.state) for each in rough[:_KEPT]), key=lambda each: each.cost)

    def fit(self, state: HandState, reaches: tuple[float, ...] = FINE) -> Found:
        """Take one damped Gauss-Newton step at each of the `reaches`, and give the last cost."""
        for reach in self.size * np.array(reaches):
            points, normals, jacobian = self.hand.pose(state)
            metrics, forces, _ = self._pulls(points, normals, reach)
            rows, (residuals, slopes) = jacobian.reshape(points.size, -1), self._prior(state)
            weight = _PRIOR * reach**2
            hessian = rows.T @ (metrics @ jacobian).reshape(rows.shape) + weight * slopes.T @ slopes
            hessian.flat[:: len(hessian) + 1] *= 1 + _DAMPING
            downhill = forces.ravel() @ rows - weight * residuals @ slopes
            state = state.moved(np.linalg.solve(hessian, downhill))
        return Found(self.cost(state, reaches[-1]), state)

    def cost(self, state: HandState, reach: float = FINE[-1]) -> float:
        residuals = self._prior(state)[0]
        matching = self._pulls(*self.hand.pose(state)[:2], self.size * reach).cost
        return matching + _PRIOR * float(residuals @ residuals)

    def _pulls(self, points: HostArray, normals: HostArray, reach: float) -> Pulls:
        count = len(points) - len(self.marks)
        misses, wide = self.marks - points[count:], _MARK_REACH * self.size
        if self.around is None:
            metrics = np.tile(np.eye(3), (len(misses), 1, 1))
            return Pulls(metrics / len(misses), misses / len(misses), 0.0)
        matched = pulls(np.concatenate([points, normals], axis=1)[:count], self.around, reach)
        if not len(misses):
            return matched
        near = robust_weights(dot3(misses, misses), wide)[:, None]
        weights = _MARK_COST * (reach / wide) ** 2 * near
        return Pulls(
            np.concatenate([matched.metrics, weights[:, None] * np.eye(3)]),
            np.concatenate([matched.forces, weights * misses]),
            matched.cost + _MARK_COST * float((1 - near**0.5).sum()),
        )

    @cached_property
    def _steady_slopes(self) -> HostArray:
        """Those of the wrist's twist, of its shift, of the growth and of the grip."""
        axes, slopes = (self.forearm @ self.wrist_frame).T, np.eye(RIGID + len(self.start.grip))
        spreads = self.size * np.array([_ACROSS_SPREAD, _ACROSS_SPREAD, _ALONG_SPREAD])
        slopes[2, :3], slopes[3:6, 3:6] = axes[2] / _TURNING[2], axes / spreads[:, None]
        slopes[6, 6] = 1 / _GROWTH_SPREAD
        return slopes

    def _prior(self, state: HandState) -> tuple[HostArray, HostArray]:
        """Return residuals in standard deviations, and their slopes by a step."""
        fingers, steady, angles = self.hand.fingers, self._steady_slopes, self.wrist_angles(state)
        excess = angles - angles.clip(*self.wrist_range.T)
        bends = fingers.grip_mean + fingers.grip_directions @ state.grip
        bends -= self.hand.angles(state.grip)
        beyond, count = np.abs(bends) > 1e-9, len(steady)
        slopes = np.zeros((count + 3 + np.count_nonzero(beyond), count))
        slopes[:count] = steady
        slopes[:2, :3] = (state.rotation @ self.wrist_frame).T[:2] / _SWING_SPREAD
        stiffer = (excess != 0) * _TURNING / _RANGE_SPREAD
        slopes[count : count + 3, :3] = stiffer[:, None] * slopes[:3, :3]
        slopes[count + 3 :, RIGID:] = fingers.grip_directions[beyond] / _RANGE_SPREAD
        residuals = [
            angles / _TURNING,
            steady[3:6, 3:6] @ (state.wrist - self.start.wrist),
            [state.growth / _GROWTH_SPREAD],
            state.grip,
            excess / _RANGE_SPREAD,
            bends[beyond] / _RANGE_SPREAD,
        ]
        return np.concatenate(residuals), slopes
