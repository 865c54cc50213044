"""The least-squares problem of an articulated fit: point targets, a pose prior and a shape prior.

Minimises  sum |D (x - target)|^2 + prior^2 * (Mahalanobis(angles) + out-of-range + |betas|^2).
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coreg.body.parameters import Parameters
from coreg.body.posing import Posed
from coreg.body.skeleton import Skeleton
from coreg.fitting.matching import Matches
from coreg.fitting.point_model import PointModel
from coreg.linalg.backend import HostArray, inner, matvec, plain
from coreg.linalg.compiler import kernel
from coreg.linalg.levenberg_marquardt import NormalEquations, levenberg_marquardt

_SPREADS_IN_RANGE = 2.5  # how many standard deviations span the range of each angle
# Beyond a range, this fraction of its width counts as one standard deviation, for bending, sideways
# and twist. The limits of a twist depend on the swing: sitting cross-legged exceeds the hip's.
_LIMIT_SOFTNESS = np.array([0.08, 0.08, 0.2])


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
        if np.count_nonzero(slide):
            across = directions * matches.normals[:, :, None]
            directions = across + np.sqrt(np.reshape(slide, (-1, 1, 1))) * (np.eye(3) - across)
        return cls(points, matches.targets, roots * directions)

    def residuals(self, posed: Posed) -> HostArray:
        return matvec(self.directions, posed.positions - self.positions).ravel()


class Gaussian(NamedTuple):
    """A prior over the swing and twist angles (K, 3) of the joints, or over the betas (C,)."""

    mean: HostArray
    precision: HostArray
    """A square matrix, over the flattened mean."""

    def times(self, other: "Gaussian") -> "Gaussian":
        """Return the prior that holds both."""
        precision = self.precision + other.precision
        pulls = self.precision @ self.mean.ravel() + other.precision @ other.mean.ravel()
        mean = np.linalg.solve(precision + 1e-9 * np.eye(len(pulls)), pulls)
        return Gaussian(mean.reshape(self.mean.shape), precision)


@lru_cache(maxsize=4)
def range_prior(skeleton: Skeleton) -> Gaussian:
    """Return independent angles about the rest pose, as widely spread as their ranges."""
    precisions = (_SPREADS_IN_RANGE / np.ptp(skeleton.ranges, axis=2)) ** 2
    precisions[0] = 0  # the root may point anywhere
    return Gaussian(np.zeros((len(skeleton), 3)), np.diag(precisions.ravel()))


@dataclass(frozen=True)
class PoseProblem:
    targets: list[Targets]
    prior: float
    """In metres: the RMS residual that costs as much as one standard deviation of a parameter."""
    angles: Gaussian | None = None
    """By default, the skeleton's `range_prior`."""
    shapes: Gaussian | None = None
    """By default, the standard Gaussian."""

    @property
    def skeleton(self) -> Skeleton:
        return self.targets[0].points.skeleton

    def solve(self, start: Parameters, max_steps: int, tolerance: float = 1e-4) -> Parameters:
        """Run `levenberg_marquardt` with these options."""
        found = levenberg_marquardt(self, start.vector(), max_steps=max_steps, tolerance=tolerance)
        fit = Parameters.from_vector(found.value, len(self.skeleton))
        return replace(fit, hand_pose=start.hand_pose, expression=start.expression)

    def cost(self, parameters: HostArray) -> float:
        """In m^2."""
        state = Parameters.from_vector(parameters, len(self.skeleton))
        residuals = [targets.residuals(targets.points.pose(state)) for targets in self.targets]
        prior = self.prior**2 * prior_cost(self.skeleton, state, self.angles, self.shapes)
        return sum(inner(each, each) for each in residuals) + prior

    def linearise(self, parameters: HostArray) -> NormalEquations:
        state = Parameters.from_vector(parameters, len(self.skeleton))
        skeleton, shapes = self.skeleton, slice(state.pose.size + 3, None)
        hessian, gradient = np.zeros((len(parameters),) * 2), np.zeros(len(parameters))
        angles, prior = skeleton.angles(state.pose), self.angles or range_prior(skeleton)
        terms = _angle_terms(angles, *map(plain, (skeleton.ranges, *prior)))[1:]
        by_pose = skeleton.angle_jacobians(state.pose)
        _fill_angle_equations(hessian, gradient, by_pose, plain(prior.precision), *terms)
        mean, precision = self.shapes or _standard(len(state.betas))
        hessian[shapes, shapes], gradient[shapes] = precision, precision @ (state.betas - mean)
        hessian *= self.prior**2
        gradient *= self.prior**2
        for targets in self.targets:
            # Single precision is enough for a step, as states and costs are in double.
            rows = targets.points.jacobian(state, targets.directions, np.float32)
            rows = rows.reshape(-1, len(parameters))
            hessian += rows.T @ rows
            gradient += targets.residuals(targets.points.pose(state)).astype(np.float32) @ rows
        return NormalEquations(hessian, gradient)


def prior_cost(
    skeleton: Skeleton, state: Parameters, angles: Gaussian | None, shapes: Gaussian | None = None
) -> float:
    """Return the cost of pose and shape, in squared standard deviations."""
    offsets = state.betas - shapes.mean if shapes else state.betas
    pulls = shapes.precision @ offsets if shapes else offsets
    prior = map(plain, (skeleton.ranges, *(angles or range_prior(skeleton))))
    return _angle_terms(skeleton.angles(state.pose), *prior)[0] + inner(offsets, pulls)


@lru_cache(maxsize=8)
def _standard(count: int) -> Gaussian:
    return Gaussian(np.zeros(count), np.eye(count))


@kernel
def _angle_terms(
    angles: HostArray, ranges: HostArray, mean: HostArray, precision: HostArray
) -> tuple[float, HostArray, HostArray]:
    """Return the cost of `angles` (K, 3), half its slopes (3K,), and the ranges' stiffness."""
    offsets, cost = np.empty(angles.size), 0.0
    slopes, limits = np.zeros(angles.size), np.zeros(angles.size)
    for row in range(angles.size):
        offsets[row] = angles[row // 3, row % 3] - mean[row // 3, row % 3]
    for row in range(angles.size):
        for column in range(angles.size):
            slopes[column] += precision[row, column] * offsets[row]
    for row in range(angles.size):
        joint, axis = row // 3, row % 3
        angle, low, high = angles[joint, axis], ranges[joint, axis, 0], ranges[joint, axis, 1]
        excess = angle - min(max(angle, low), high)
        limits[row] = (excess != 0) / (_LIMIT_SOFTNESS[axis] * max(high - low, 0.25)) ** 2
        cost += offsets[row] * slopes[row] + limits[row] * excess**2
        slopes[row] += limits[row] * excess
    return cost, slopes, limits


@kernel
def _fill_angle_equations(
    hessian: HostArray,
    gradient: HostArray,
    by_pose: HostArray,
    precision: HostArray,
    slopes: HostArray,
    limits: HostArray,
) -> None:
    """Add  J' (precision + limits) J  and  J' slopes,  for J's diagonal blocks `by_pose`."""
    for row in range(len(slopes)):
        joint, axis = row // 3, row % 3
        for b in range(3):
            gradient[3 * joint + b] += by_pose[joint, axis, b] * slopes[row]
        for other in range(len(by_pose)):
            x, y, z = (
                precision[row, 3 * other] + (row == 3 * other) * limits[row],
                precision[row, 3 * other + 1] + (row == 3 * other + 1) * limits[row],
                precision[row, 3 * other + 2] + (row == 3 * other + 2) * limits[row],
            )
            for c in range(3 if x or y or z else 0):
                entry = x * by_pose[other, 0, c] + y * by_pose[other, 1, c]
                entry += z * by_pose[other, 2, c]
                for b in range(3):
                    hessian[3 * joint + b, 3 * other + c] += by_pose[joint, axis, b] * entry
