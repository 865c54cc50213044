"""Fit one hand to its surroundings from many twists and grips.

Keypoints hardly show which way a palm faces, and a hand converges neither from 90 degrees off nor
from open to a fist. So many initial states take a few steps each, and only the best continue.
Minimises  the cost of `hands.matching` + landmarks + the priors of wrist, size and grip.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from coreg.fitting.hands.matching import Quadratic, Surroundings, match_hand
from coreg.fitting.hands.model import HandModel, HandState, normal_equations
from coreg.fitting.hands.prior import HandPrior
from coreg.fitting.matching import robust_weights
from coreg.geometry.rotations import rotation_matrices
from coreg.linalg.backend import HostArray, dot3
from coreg.linalg.compiler import kernel

# Fractions of the template's size.
_ROUGH_RADII = (0.02, 0.016, 0.012, 0.01)  # the kernel radius of each step, from 2.6 cm
FINE_RADII = (0.01, 0.008, 0.006, 0.005, 0.005)
_SAME_WITHIN = 0.003  # 4 mm: rough fits that differ by less converge to the same result
_LANDMARK_RADIUS = 0.02  # a landmark with a larger residual counts little

_PRIOR = 0.002  # the cost of one standard deviation, squared
_DAMPING = 0.02  # as a fraction of the diagonal
_LANDMARK_COST = 0.15  # of a landmark that is far from its target

_TWISTS = np.radians([0, 60, -60, 120, -120, 180])  # added to the twist in the body's fit
_BENDS = np.radians([0, -60, 55])  # of the wrist
_YAWS = np.radians([-15, 15])  # in the palm's plane: each finger may have matched its neighbour
_FIRST_GRIPS = 3  # initial grips, spread evenly over the typical ones
_THUMB_FRACTIONS = 0.12, 0.7  # of the swing ranges of the thumb's first joint
_THINNING = 2  # the rough steps use every nth point
_KEPT = 4  # initial states that continue after the rough steps
_MAX_EXTRA_COST = 0.08  # over the best rough fit; a fit that costs more seldom ends as the best
_TWIST_RETRY_COST, _GRIP_RETRY_COST = 0.3, 0.2  # above these, other twists or grips are tried


class ScoredHand(NamedTuple):
    cost: float
    state: HandState


@dataclass(frozen=True)
class HandProblem:
    hand: HandModel
    around: Surroundings | None
    """None for a hand that is fitted to its `targets` alone."""
    targets: HostArray
    """(k, 3): target positions of the hand's last k points, which are not matched to the scan."""
    start: HandState
    """The hand as it is in the body's fit."""
    forearm: HostArray
    """(3, 3): the rotation that the palm would have with a straight wrist and no twist."""
    wrist_frame: HostArray
    wrist_range: HostArray
    """(3, 3) and (3, 2), as in `Skeleton`. The twist's range includes the arm's."""
    size: float

    def _to_components(self, grips: HostArray) -> HostArray:
        """Return the grip components (G, D) of finger angles (G, 15, 3)."""
        fingers = self.hand.fingers
        directions = fingers.grip_directions.reshape(-1, len(self.start.grip))
        return (grips - fingers.grip_mean).reshape(len(grips), -1) @ np.linalg.pinv(directions).T

    @cached_property
    def _thinned(self) -> "HandProblem":
        """The same problem with fewer points, for the rough steps."""
        hand, around, count = self.hand, self.around, len(self.hand.points) - len(self.targets)
        assert around is not None
        kept = np.append(np.arange(0, count, _THINNING), np.arange(count, len(hand.points)))
        hand = replace(
            hand, points=hand.points[kept], normals=hand.normals[kept], weights=hand.weights[kept]
        )
        scan, claimed, obstacles = (each[::_THINNING].copy() for each in around[:3])
        area, spacing = _THINNING * around.point_area, _THINNING**0.5 * around.spacing
        return replace(
            self, hand=hand, around=Surroundings(scan, claimed, obstacles, area, spacing)
        )

    @property
    def palm(self) -> HostArray:
        """(n,): which of the matched points no finger moves."""
        return self.hand.weights[: len(self.hand.points) - len(self.targets)].sum(axis=1) == 0

    def surface(self, state: HandState) -> HostArray:
        """Return the matched points and their normals, (n, 6)."""
        return self.hand.pose(state)[0][: len(self.hand.points) - len(self.targets)]

    def wrist_angles(self, state: HandState) -> HostArray:
        """Return (3,): the wrist's swing, about the palm's axes, and the twist before it."""
        return self._prior.wrist_angles(state)

    def search(self) -> list[ScoredHand]:
        """Return the best fits, the best first."""
        typical = self.hand.fingers.grips
        spaced = np.linspace(1, len(typical) - 1, _FIRST_GRIPS, dtype=int)
        first = self._to_components(typical[spaced])
        found = self._best_fits([replace(self.start, grip=grip) for grip in first])
        if found[0].cost > _TWIST_RETRY_COST:
            palms = self._other_rotations()
            tried = [*product(palms[0], first), *product(palms[1:].reshape(-1, 3, 3), first[:1])]
            starts = [replace(self.start, rotation=palm, grip=grip) for palm, grip in tried]
            found += self._best_fits(starts)
        cost, best = min(found, key=lambda each: each.cost)
        if cost > _GRIP_RETRY_COST:
            grips = self._to_components(np.concatenate([typical, self._other_thumbs(best)]))
            starts = [replace(best, grip=grip) for grip in grips]
            palms = best.rotation @ rotation_matrices(np.outer(_YAWS, self.wrist_frame[:, 1]))
            starts += [replace(best, rotation=r, grip=g) for r, g in product(palms, grips[:2])]
            found += self._best_fits(starts, _ROUGH_RADII[1:])
        return sorted(found, key=lambda each: each.cost)

    def _other_thumbs(self, state: HandState) -> HostArray:
        """Return angles (n, 15, 3): these fingers, with a straight thumb in several directions."""
        fractions = np.array([*product(_THUMB_FRACTIONS, repeat=2)])
        grips = np.array([self.hand.angles(state.grip)] * len(fractions))
        low, high = self.hand.fingers.ranges[-3, :2].T
        grips[:, -3:] = 0
        grips[:, -3, :2] = low + fractions * (high - low)
        return grips

    def _other_rotations(self) -> HostArray:
        """Return rotations of the palm (bends, twists, 3, 3). The first bend is zero."""
        bend, _, twist = self.wrist_frame.T
        twists = rotation_matrices(np.outer(self.wrist_angles(self.start)[2] + _TWISTS, twist))
        return self.forearm @ twists @ rotation_matrices(np.outer(_BENDS, bend))[:, None]

    def _best_fits(
        self, starts: list[HandState], radii: tuple[float, ...] = _ROUGH_RADII
    ) -> list[ScoredHand]:
        def ranked(states: list[HandState], steps: tuple[float, ...]) -> list[ScoredHand]:
            return sorted((self._thinned.fit(s, steps) for s in states), key=lambda each: each.cost)

        if len(starts) > 2 * _KEPT:  # only the best of many take the last two rough steps
            starts = [each.state for each in ranked(starts, radii[:-2])[:_KEPT]]
            radii = radii[-2:]
        rough = ranked(starts, radii)
        found, tried = [], list[HostArray]()
        for cost, state in rough[:_KEPT]:
            points = self._thinned.surface(state)[:, :3]
            is_new = all(abs(points - old).max() > _SAME_WITHIN * self.size for old in tried)
            if is_new and cost < rough[0].cost + _MAX_EXTRA_COST:
                tried.append(points)
                found.append(self.fit(state))
        return sorted(found, key=lambda each: each.cost)

    def fit(self, state: HandState, radii: tuple[float, ...] = FINE_RADII) -> ScoredHand:
        """Take one damped Gauss-Newton step for each of the kernel `radii`."""
        for radius in self.size * np.array(radii):
            surface, jacobian = self.hand.pose(state, slopes=True)
            equations = normal_equations(jacobian, *self._terms(surface, radius)[:2])
            rows = self._prior.rows(state)
            state = state.moved(_damped_step(*equations, rows, _PRIOR * radius**2))
        return ScoredHand(self.cost(state, radii[-1]), state)

    def cost(self, state: HandState, radius: float = FINE_RADII[-1]) -> float:
        residuals = self._prior.rows(state)[:, -1]
        matching = self._terms(self.hand.pose(state)[0], self.size * radius).cost
        return matching + _PRIOR * float(residuals @ residuals)

    def _terms(self, surface: HostArray, radius: float) -> Quadratic:
        count = len(surface) - len(self.targets)
        if self.around is not None and count == len(surface):
            return match_hand(surface, self.around, radius)
        offsets, limit = self.targets - surface[count:, :3], _LANDMARK_RADIUS * self.size
        if self.around is None:
            metrics = np.tile(np.eye(3), (len(offsets), 1, 1))
            return Quadratic(metrics / len(offsets), offsets / len(offsets), 0.0)
        matched = match_hand(surface[:count], self.around, radius)
        near = robust_weights(dot3(offsets, offsets), limit)[:, None]
        weights = _LANDMARK_COST * (radius / limit) ** 2 * near
        return Quadratic(
            np.concatenate([matched.metrics, weights[:, None] * np.eye(3)]),
            np.concatenate([matched.forces, weights * offsets]),
            matched.cost + _LANDMARK_COST * float((1 - near**0.5).sum()),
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
