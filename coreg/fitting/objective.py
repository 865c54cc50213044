"""The least-squares problem of an articulated fit: point targets, a pose prior and a shape prior.

Minimises  sum |D (x - target)|^2 + prior^2 * (|angles / spread|^2 + out-of-range + |betas|^2).
"""

from dataclasses import dataclass, replace

import numpy as np

from coreg.body.skeleton import Skeleton
from coreg.fitting.matching import Matches
from coreg.fitting.point_model import Parameters, PointModel, PosedPoints
from coreg.linalg.backend import Array, HostArray, inner, like, namespace, turn
from coreg.linalg.levenberg_marquardt import DEFAULT_TOLERANCE, NormalEquations, levenberg_marquardt
from coreg.linalg.solution import Solution

_SPREADS_IN_RANGE = 2.5  # how many standard deviations span the range of each angle
_LIMIT_SOFTNESS = 0.04  # radians beyond a joint's range that cost as much as one spread


@dataclass(frozen=True)
class Targets:
    """Where the points of a `PointModel` should be."""

    points: PointModel
    positions: Array
    """(n, 3)"""
    directions: Array
    """(n, D, 3): each miss is measured along these, whose squared lengths are its weights."""

    @classmethod
    def at_points(cls, points: PointModel, positions: Array, weights: Array) -> "Targets":
        roots = namespace(weights).sqrt(weights)[:, None, None]
        return cls(points, positions, roots * like(np.eye(3), weights))

    @classmethod
    def on_planes(
        cls, points: PointModel, matches: Matches, slide: float | HostArray = 0.0
    ) -> "Targets":
        """`slide` weighs a miss within the plane, for all points or each. One across it has 1."""
        roots = namespace(matches.weights).sqrt(matches.weights)[:, None, None]
        directions = matches.normals[:, None, :]
        if np.any(slide):
            across = directions * matches.normals[:, :, None]
            within = like(np.sqrt(np.reshape(slide, (-1, 1, 1))), across)
            directions = across + within * (like(np.eye(3), across) - across)
        return cls(points, matches.targets, roots * directions)

    def residuals(self, posed: PosedPoints) -> Array:
        misses = turn(self.directions, posed.positions - self.positions)
        return namespace(misses).reshape(misses, (-1,))


@dataclass(frozen=True)
class PoseProblem:
    targets: list[Targets]
    prior: float
    """In metres: the RMS miss that is worth one standard deviation of one parameter."""

    @property
    def skeleton(self) -> Skeleton:
        return self.targets[0].points.skeleton

    def solve(
        self, start: Parameters, *, max_steps: int, tolerance: float = DEFAULT_TOLERANCE
    ) -> Solution[Parameters]:
        """Run `levenberg_marquardt`, whose options these are. The costs are in m^2."""
        found = levenberg_marquardt(self, start.vector(), max_steps=max_steps, tolerance=tolerance)
        fit = Parameters.from_vector(found.value, len(self.skeleton))
        fit = replace(fit, hand_pose=start.hand_pose)
        return Solution(fit, found.steps, found.stopped, found.costs)

    def cost(self, parameters: HostArray) -> float:
        state = Parameters.from_vector(parameters, len(self.skeleton))
        residuals = [targets.residuals(targets.points.pose(state)) for targets in self.targets]
        return sum(inner(each, each) for each in [*residuals, self._prior_terms(state)[0]])

    def linearise(self, parameters: HostArray) -> NormalEquations:
        state = Parameters.from_vector(parameters, len(self.skeleton))
        residuals, slopes = self._prior_terms(state)
        by_pose = slopes[:, :, :, None] * self.skeleton.angle_jacobians(state.pose)
        joints, betas = np.arange(len(state.pose)), len(state.betas)
        blocks = np.zeros((2, len(joints), 3, len(joints), 3))
        blocks[:, joints, :, joints] = by_pose.swapaxes(0, 1)
        jacobian = np.zeros((len(residuals), len(parameters)))
        jacobian[: slopes.size, : state.pose.size] = blocks.reshape(slopes.size, -1)
        jacobian[slopes.size :, state.pose.size + 3 :] = self.prior * np.eye(betas)
        equations = NormalEquations.of(jacobian, residuals)
        for targets in self.targets:
            posed = targets.points.pose(state)
            rows = targets.points.jacobian(posed, targets.directions)
            rows = namespace(rows).reshape(rows, (-1, len(parameters)))
            equations += NormalEquations.of(rows, targets.residuals(posed))
        return equations

    def _prior_terms(self, state: Parameters) -> tuple[HostArray, HostArray]:
        """Return the residuals, and the slopes (2, K, 3) of the pose's two kinds by its angles."""
        angles = self.skeleton.angles(state.pose)
        excess, widths = self.skeleton.beyond_range(angles), np.ptp(self.skeleton.ranges, axis=2)
        slopes = np.stack([_SPREADS_IN_RANGE / widths, (excess != 0) / _LIMIT_SOFTNESS])
        slopes[:, 0] = 0  # the root may point anywhere
        slopes *= self.prior
        by_angle = slopes * np.stack([angles, excess])
        return np.concatenate([by_angle.ravel(), self.prior * state.betas]), slopes
