"""Fit one hand to its surroundings from many twists and grips.

Keypoints say little about which way a palm faces, and neither a hand that starts a quarter turn off
nor an open one that should be a fist finds its way. So all starts take a few steps, and the best
go on. Minimises  `hand_matching`'s cost + landmarks + the priors of wrist, size and grip.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from coreg.fitting.hands.matching import Pulls, Surroundings, pulls
from coreg.fitting.hands.model import HandModel, HandState, normal_equations
from coreg.fitting.hands.prior import HandPrior
from coreg.fitting.matching import robust_weights
from coreg.geometry.rotations import rotation_matrices
from coreg.linalg.backend import HostArray, dot3
from coreg.linalg.compiler import kernel

# Fractions of the template's size.
_ROUGH = (0.02, 0.016, 0.012, 0.01)  # the matches' reach, step by step: from 2.6 cm
FINE = (0.01, 0.008, 0.006, 0.005, 0.005)
_SAME_WITHIN = 0.003  # 4 mm: rough fits that differ by less end alike
_MARK_REACH = 0.02  # a landmark that misses by more is discounted

_PRIOR = 0.002  # the cost of one standard deviation, squared
_DAMPING = 0.02  # share of the diagonal
_MARK_COST = 0.15  # of missing a landmark

_TWISTS = np.radians([0, 60, -60, 120, -120, 180])  # from the body's fit
_BENDS = np.radians([0, -60, 55])  # of the wrist
_YAWS = np.radians([-15, 15])  # within the palm's plane, as each finger may lie on its neighbour
_FIRST_GRIPS = 3  # spread evenly over the typical ones
_THUMB_SHARES = 0.12, 0.7  # of the ranges of its first joint's swings
_THINNING = 2  # one in so many points is used in the rough steps
_KEPT = 4  # of the starts, after the rough steps
_WORTH_FOLLOWING = 0.08  # cost above the best rough fit's; from more, one seldom ends as the best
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
        return self.hand.pose(state)[0][: len(self.hand.points) - len(self.marks)]

    def wrist_angles(self, state: HandState) -> HostArray:
        """Return (3,): the wrist's swing, about the palm's axes, and the twist before it."""
        return self._prior.wrist_angles(state)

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
        def ranked(states: list[HandState], steps: tuple[float, ...]) -> list[Found]:
            return sorted((self._thinned.fit(s, steps) for s in states), key=lambda each: each.cost)

        if len(starts) > 2 * _KEPT:  # only the best of many take the last two rough steps
            starts = [each.state for each in ranked(starts, reaches[:-2])[:_KEPT]]
            reaches = reaches[-2:]
        rough = ranked(starts, reaches)
        found, tried = [], list[HostArray]()
        for cost, state in rough[:_KEPT]:
            points = self._thinned.surface(state)[:, :3]
            is_new = all(abs(points - old).max() > _SAME_WITHIN * self.size for old in tried)
            if is_new and cost < rough[0].cost + _WORTH_FOLLOWING:
                tried.append(points)
                found.append(self.fit(state))
        return sorted(found, key=lambda each: each.cost)

    def fit(self, state: HandState, reaches: tuple[float, ...] = FINE) -> Found:
        """Take one damped Gauss-Newton step at each of the `reaches`, and give the last cost."""
        for reach in self.size * np.array(reaches):
            surface, jacobian = self.hand.pose(state, slopes=True)
            equations = normal_equations(jacobian, *self._pulls(surface, reach)[:2])
            rows = self._prior.rows(state)
            state = state.moved(_damped_step(*equations, rows, _PRIOR * reach**2))
        return Found(self.cost(state, reaches[-1]), state)

    def cost(self, state: HandState, reach: float = FINE[-1]) -> float:
        residuals = self._prior.rows(state)[:, -1]
        matching = self._pulls(self.hand.pose(state)[0], self.size * reach).cost
        return matching + _PRIOR * float(residuals @ residuals)

    def _pulls(self, surface: HostArray, reach: float) -> Pulls:
        count = len(surface) - len(self.marks)
        if self.around is not None and count == len(surface):
            return pulls(surface, self.around, reach)
        misses, wide = self.marks - surface[count:, :3], _MARK_REACH * self.size
        if self.around is None:
            metrics = np.tile(np.eye(3), (len(misses), 1, 1))
            return Pulls(metrics / len(misses), misses / len(misses), 0.0)
        matched = pulls(surface[:count], self.around, reach)
        near = robust_weights(dot3(misses, misses), wide)[:, None]
        weights = _MARK_COST * (reach / wide) ** 2 * near
        return Pulls(
            np.concatenate([matched.metrics, weights[:, None] * np.eye(3)]),
            np.concatenate([matched.forces, weights * misses]),
            matched.cost + _MARK_COST * float((1 - near**0.5).sum()),
        )

    @cached_property
    def _prior(self) -> HandPrior:
        wrist = self.start.wrist, self.forearm, self.wrist_frame, self.wrist_range
        return HandPrior.of(self.hand.fingers, *wrist, self.size)


@kernel
def _damped_step(
    hessian: HostArray, downhill: HostArray, rows: HostArray, weight: float
) -> HostArray:
    """Add the prior's `rows` to the matches' normal equations, and solve by elimination."""
    size = rows.shape[1] - 1
    system = np.empty((size, size + 1))
    for i in range(size):
        for j in range(size + 1):
            system[i, j] = hessian[i, j] if j < size else -downhill[i]
        for row in range(len(rows)):
            if rows[row, i] != 0:
                for j in range(i, size + 1):
                    system[i, j] += weight * rows[row, i] * rows[row, j]
        system[i, i] *= 1 + _DAMPING
    for i in range(size):
        for below in range(i + 1, size):
            factor = system[i, below] / system[i, i]
            for j in range(below, size + 1):
                system[below, j] -= factor * system[i, j]
    step = np.empty(size)
    for i in range(size - 1, -1, -1):
        rest = system[i, size]
        for j in range(i + 1, size):
            rest += system[i, j] * step[j]
        step[i] = -rest / system[i, i]
    return step
