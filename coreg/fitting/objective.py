"""The least-squares problem of an articulated fit: point targets, a pose prior and a shape prior.

Minimises  sum |D (x - target)|^2 + prior^2 * (|angles / spread|^2 + out-of-range + |betas|^2).
"""

from dataclasses import dataclass, replace

import numpy as np

from coreg.body.parameters import Parameters
from coreg.body.posing import Posed
from coreg.body.skeleton import Skeleton
from coreg.fitting.matching import Matches
from coreg.fitting.point_model import PointModel
from coreg.linalg.backend import HostArray, inner, matvec
from coreg.linalg.levenberg_marquardt import DEFAULT_TOLERANCE, NormalEquations, levenberg_marquardt
from coreg.linalg.solution import Solution

_SPREADS_IN_RANGE = 2.5  # how many standard deviations span the range of each angle
_LIMIT_SOFTNESS = 0.04  # radians beyond a joint's range that count as one standard deviation


@dataclass(frozen=True)
class Targets:
    """Where the points of a `PointModel` should be."""

    points: PointModel
    positions: HostArray
    """(n, 3)"""
    directions: HostArray
    """(n, D, 3): residuals are measured along these. Their squared lengths are the weights."""

    @classmethod
    def at_points(cls, points: PointModel, positions: HostArray, weights: HostArray) -> "Targets":
        return cls(points, positions, np.sqrt(weights)[:, None, None] * np.eye(3))

    @classmethod
    def on_planes(
        cls, points: PointModel, matches: Matches, slide: float | HostArray = 0.0
    ) -> "Targets":
        """`slide` (one value or n) weights the residual within the plane; across it, 1 is used."""
        roots = np.sqrt(matches.weights)[:, None, None]
        directions = matches.normals[:, None, :]
        if np.any(slide):
            across = directions * matches.normals[:, :, None]
            directions = across + np.sqrt(np.reshape(slide, (-1, 1, 1))) * (np.eye(3) - across)
        return cls(points, matches.targets, roots * directions)

    def residuals(self, posed: Posed) -> HostArray:
        return matvec(self.directions, posed.positions - self.positions).ravel()


@dataclass(frozen=True)
class PoseProblem:
    targets: list[Targets]
    prior: float
    """In metres: the RMS residual that costs as much as one standard deviation of a parameter."""

    @property
    def skeleton(self) -> Skeleton:
        return self.targets[0].points.skeleton

    def solve(
        self, start: Parameters, *, max_steps: int, tolerance: float = DEFAULT_TOLERANCE
    ) -> Solution[Parameters]:
        """Run `levenberg_marquardt` with these options. The costs are in m^2."""
        result = levenberg_marquardt(self, start.vector(), max_steps=max_steps, tolerance=tolerance)
        fit = Parameters.from_vector(result.value, len(self.skeleton))
        fit = replace(fit, hand_pose=start.hand_pose)
        return Solution(fit, result.steps, result.stopped, result.costs)

    def cost(self, parameters: HostArray) -> float:
        state = Parameters.from_vector(parameters, len(self.skeleton))
        residuals = [targets.residuals(targets.points.pose(state)) for targets in self.targets]
        return sum(inner(each, each) for each in [*residuals, self._prior_residuals(state)[0]])

    def linearise(self, parameters: HostArray) -> NormalEquations:
        state = Parameters.from_vector(parameters, len(self.skeleton))
        residuals, scales = self._prior_residuals(state)
        by_pose = scales[:, :, :, None] * self.skeleton.angle_jacobians(state.pose)
        by_angle, by_shape = residuals[: scales.size].reshape(2, -1, 1, 3), residuals[scales.size :]
        gradient = np.concatenate([(by_angle @ by_pose).sum(axis=0).ravel(), np.zeros(3), by_shape])
        hessian = np.diag(np.repeat([0, self.prior**2], [state.pose.size + 3, len(by_shape)]))
        block = np.arange(state.pose.size).reshape(-1, 3)
        hessian[block[:, :, None], block[:, None]] = (by_pose.mT @ by_pose).sum(axis=0)
        gradient[state.pose.size + 3 :] *= self.prior
        for targets in self.targets:
            # Single precision is enough here, as the step is accepted by its double-precision cost.
            posed = targets.points.pose(state)
            rows = targets.points.jacobian(state, targets.directions, np.float32)
            rows = rows.reshape(-1, len(parameters))
            hessian += rows.T @ rows
            gradient += targets.residuals(posed).astype(np.float32) @ rows
        return NormalEquations(hessian, gradient)

    def _prior_residuals(self, state: Parameters) -> tuple[HostArray, HostArray]:
        """Return the residuals, and the angle derivatives (2, K, 3) of spread and limit terms."""
        angles = self.skeleton.angles(state.pose)
        excess, widths = self.skeleton.beyond_range(angles), np.ptp(self.skeleton.ranges, axis=2)
        scales = np.stack([_SPREADS_IN_RANGE / widths, (excess != 0) / _LIMIT_SOFTNESS])
        scales[:, 0] = 0  # the root may point anywhere
        scales *= self.prior
        by_angle = scales * np.stack([angles, excess])
        return np.concatenate([by_angle.ravel(), self.prior * state.betas]), scales
