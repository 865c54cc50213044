"""The one energy by which fits are compared, and the descent on it.

    energy = misfit to the scan + robust distances of the pins + the priors of pose and shape

It is taken for the whole body or for a subtree of its joints, per unit of their area.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coreg.body.parameters import Parameters
from coreg.fitting.matching import MOST_GAIN, REACH, Posterior, Skin, match, robust_weights
from coreg.fitting.objective import Gaussian, PoseProblem, Targets, prior_cost
from coreg.fitting.point_model import PointModel
from coreg.linalg.backend import HostArray, dot3
from coreg.linalg.levenberg_marquardt import NormalEquations
from coreg.scan.cloud import Cloud

# Fractions of the template's size.
NOISE = 0.0066  # 9 mm: the distance to expect between a scan and the posed model
PIN_RADIUS = 0.08  # 10 cm: a pin that is further from its place counts little
_PRIOR_NOISES = 2.3  # `FitSettings.prior` is relative to so many times the noise


class Pins(NamedTuple):
    """n points of the model, and where they belong."""

    points: PointModel
    positions: HostArray
    """(n, 3)"""
    weights: HostArray
    """(n,), where all matches together have 1."""
    radius: HostArray | float

    def terms(self, state: Parameters) -> tuple[Targets, float]:
        """Return their least-squares targets at `state`, and their Geman-McClure cost in m^2."""
        errors = self.points.pose(state).positions - self.positions
        near = robust_weights(dot3(errors, errors), self.radius)
        cost = float(self.weights @ (self.radius**2 * (1 - np.sqrt(near))))
        return Targets.at_points(self.points, self.positions, self.weights * near), cost


@dataclass(frozen=True)
class Energy:
    points: PointModel
    """Even samples of the skin, which has this `area`."""
    area: float
    cloud: Cloud
    noise: float
    prior: float
    """`FitSettings.prior`"""
    pins: tuple[Pins, ...] = ()
    angles: Gaussian | None = None
    claimed: HostArray | float = 0.0
    """(m,): the closeness of the cloud's points to skin that is not among `points`."""
    free: HostArray | None = None
    """Which entries of `Parameters.vector` may change, if not all."""
    damping: float = 1e-4

    def __call__(self, state: Parameters, widening: float = 1.0) -> float:
        """Return the energy, under `widening` times the noise."""
        pins = sum(each.terms(state)[1] for each in self.pins)
        prior = prior_cost(self.points.skeleton, state, self.angles)
        costs = prior * (_PRIOR_NOISES * self.prior) ** 2 + pins / (widening * self.noise) ** 2
        return self.posterior(state, widening).misfit + costs / MOST_GAIN

    def skin(self, state: Parameters) -> Skin:
        posed, points = self.points.pose(state), self.points
        surface = posed.positions, points.posed_normals(posed), points.rest
        return Skin(*surface, self.area, points.segments)

    def posterior(self, state: Parameters, widening: float = 1.0) -> Posterior:
        lengths = widening * self.noise, REACH * self.noise
        return match(self.cloud, self.skin(state), *lengths, self.claimed)

    def descend(self, state: Parameters, widenings: Iterable[float]) -> Parameters:
        """Match and take a Gauss-Newton step, once under each of these multiples of the noise."""
        free = slice(None) if self.free is None else self.free
        for widening in widenings:
            matched = Targets.on_planes(self.points, self.posterior(state, widening).matches)
            targets, vector = [matched, *(x.terms(state)[0] for x in self.pins)], state.vector()
            prior = _PRIOR_NOISES * self.prior * widening * self.noise
            full = PoseProblem(targets, prior, self.angles).linearise(vector)
            equations = NormalEquations(full.hessian[free][:, free], full.gradient[free])
            vector[free] += equations.solve(self.damping)
            moved = Parameters.from_vector(vector, len(state.pose))
            state = replace(moved, hand_pose=state.hand_pose)
        return state
