"""Follow a face's expression e from a frame to the next, on the person's own neutral face.

Minimises  mean match^2 / variance + |e - last|^2 / step^2 + sum(cost e) + asymmetry  for e in
[0, 1] and a small motion of the head. The variance is the fit's own. So a unit that the scan shows
clearly follows it at once, and any other changes slowly. The cost is lower for the units that the
last frame had, so that they do not flicker. A face that they hardly fit better is exactly neutral.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from coreg.body.model import BodyModel, posed_mesh, posed_skeleton
from coreg.body.parameters import Parameters, continued
from coreg.fitting.energy import NOISE
from coreg.fitting.face import NOT_FITTED, asymmetry
from coreg.fitting.matching import Skin, match
from coreg.geometry.anchors import Anchors
from coreg.geometry.rotations import Similarity, rigid_motions
from coreg.linalg.backend import HostArray, dot3
from coreg.scan.cloud import Cloud

_NOISES = np.array([4, 2, 1.5, 1]) * NOISE / 6  # of each step; the last is 1.5 mm
_INDEPENDENT = 200  # residuals, as neighbours share most of the surface's error
_STEP = 0.15  # the standard deviation of a unit's change between frames
_ASYMMETRY = 0.1  # the same, of its difference from the other side's
_COST, _HALF_COST_AT = 25.0, 0.1  # of a unit that was zero; the last strength that halves it
_LEAST_GAIN = 1.25  # the neutral face's mean squared residual over that with an expression
_SHIFT, _TURN = 0.004, 0.06  # the head's standard deviations, in template sizes and in radians
_NECK_MOTION = 5.0  # multiplies those for the neck, as it pulls at the face
_FEWEST = 200  # scan points on the face, without which it keeps its expression


@dataclass(frozen=True)
class FaceTracker:
    """The unknowns are the U followed units, then small motions of the head and of the neck."""

    person: BodyModel
    units: HostArray
    """(U,) indices."""
    samples: Anchors
    """Points of the skin that the units move. They lie on the `faces` (F, 3)."""
    faces: HostArray
    directions: HostArray
    """(V, 3, U + 12): in the rest pose."""
    precision: HostArray
    """(U + 12, U + 12): of the prior."""

    @classmethod
    def of(cls, person: BodyModel) -> "FaceTracker | None":
        followed = [not name.startswith(NOT_FITTED) for name in person.expression_names]
        face = person.expressions
        if face is None or not any(followed) or "head" not in person.joint_names:
            return None
        moves = np.dstack([face.moves(person.mean, x) for x in np.eye(len(followed))[followed]])
        head, template = person.weights[:, person.joint_names.index("head")], person.template
        moving = moves.any(axis=(1, 2)) & (head > 0.5)
        if not len(samples := template.samples[moving[template.samples.corners].all(axis=1)]):
            return None
        arms = person.mean - person.mean[moving].mean(axis=0)
        rigid = rigid_motions(arms, _SHIFT * template.surface.size, _TURN)
        directions = np.dstack([moves, rigid, _NECK_MOTION * (1 - head)[:, None, None] * rigid])
        precision = scipy.linalg.block_diag(_precision(face.names[followed].tolist()), np.eye(12))
        faces = person.faces[np.isin(person.faces, samples.corners).any(axis=1)]
        return cls(person, np.flatnonzero(followed), samples, faces, directions, precision)

    def follow(self, state: Parameters, cloud: Cloud) -> Parameters:
        """Return the `state`, which has the last frame's expression or none, with this scan's."""
        person, expression = self.person, np.zeros(len(self.person.expression_names))
        state = replace(state, expression=np.resize(state.expression, len(expression)))
        rotation = posed_skeleton(person, state)[1].rotations[person.joint_names.index("head")]
        to_head = Similarity(1.0, rotation.T, np.zeros(3))
        neutral = to_head(posed_mesh(person, replace(state, expression=expression)))
        margin = 4 * NOISE * person.template.surface.size
        near = _within(to_head(cloud.points), self.samples.on(neutral), margin)
        if near.sum() < _FEWEST:
            return state
        last = state.expression[self.units]
        expression[self.units] = self._descend(neutral, last, cloud.only(near).moved(to_head))
        return replace(state, expression=expression)

    def _descend(self, neutral: HostArray, last: HostArray, cloud: Cloud) -> HostArray:
        """Return the strengths (U,) that bring the mesh `neutral` (V, 3) onto the scan."""
        samples, surface, count = self.samples, self.person.template.surface, len(last)
        places, directions = samples.on(neutral), samples.on(self.directions)
        area = surface.area * len(samples) / len(self.person.template.samples)
        found, noises = np.pad(last, (0, 12)), surface.size * _NOISES
        prior = np.pad(last / _STEP**2 - _COST / (1 + last / _HALF_COST_AT), (0, 12))
        bounds = np.repeat([[0, -np.inf], [1, np.inf]], [count, 12], axis=1)
        for noise in noises:
            mesh = neutral + (self.directions.reshape(neutral.size, -1) @ found).reshape(-1, 3)
            skin = Skin(samples.on(mesh), samples.normals(mesh, self.faces), places, area)
            posterior = match(cloud, skin, noise, 4 * noises[-1])
            if posterior.scanned.mean() * area < _FEWEST * cloud.spacing**2:
                return last
            matches = posterior.matches
            jacobian = (matches.normals[:, None] @ directions)[:, 0]
            heights = dot3(matches.targets - places, matches.normals)
            variance = _variance(jacobian @ found - heights, matches.weights, noises[-1])
            weighted = jacobian.T * (_INDEPENDENT * matches.weights / variance)
            hessian, pulls = weighted @ jacobian + self.precision, weighted @ heights + prior
            root = np.linalg.cholesky(hessian)
            right = np.linalg.solve(root, pulls)
            found = scipy.optimize.lsq_linear(root.T, right, bounds, "bvls").x
        rigid = jacobian[:, count:] @ np.linalg.solve(hessian[count:, count:], pulls[count:])
        without, best = (
            _variance(x - heights, matches.weights, noises[-1]) for x in (rigid, jacobian @ found)
        )
        strengths = found[:count].round(6).clip(0, 1)  # the solver leaves rounding errors at zero
        return strengths * (without > _LEAST_GAIN * best)


def _precision(names: list[str]) -> HostArray:
    """Return (U, U), for the units' change and their asymmetry."""
    return np.eye(len(names)) / _STEP**2 + asymmetry(names) / _ASYMMETRY**2


def _variance(residuals: HostArray, weights: HostArray, noise: float) -> float:
    """Return the mean squared residual, which a perfect scan must not bring to zero."""
    return float(np.average(residuals**2, weights=weights)) + (noise / 10) ** 2


def _within(points: HostArray, places: HostArray, margin: float) -> HostArray:
    """Return (m,): which `points` (m, 3) lie in the box of the `places`, with a `margin`."""
    low, high = places.min(axis=0) - margin, places.max(axis=0) + margin
    return ((low < points) & (points < high)).all(axis=1)


def continued_face(
    state: Parameters, start: Parameters, end: Parameters, fraction: float
) -> Parameters:
    """Return `continued`, with the expression changed likewise. An empty one is neutral."""
    count = max(len(each.expression) for each in (state, start, end))
    own, old, new = (np.resize(each.expression, count) for each in (state, start, end))
    expression = (own + fraction * (new - old)).clip(0, 1)
    return replace(continued(state, start, end, fraction), expression=expression)
