"""Fit hands again from several twists, in a model that has no fingers.

Keypoints hardly show which way a palm faces, and a hand that starts 90 degrees off stays there.
Any small limb whose joint twists widely is treated in this way.
"""

from dataclasses import dataclass, replace

import numpy as np

from coreg.body.model import Body, BodyModel
from coreg.body.parameters import Parameters
from coreg.fitting.matching import match, robust_weights
from coreg.fitting.objective import PoseProblem, Targets
from coreg.fitting.point_model import PointModel
from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray
from coreg.linalg.levenberg_marquardt import PartialProblem, levenberg_marquardt
from coreg.scan.cloud import Cloud

_SMALL_LIMB_AREA = 0.035  # as a fraction of the skin: a limb with less is fitted again...
_WIDE_TWIST = np.radians(100)  # ...if its joint's range of twist is wider than this
_TRIED_TWISTS = np.radians([60, -60, 130, -130])  # from the present twist, the nearest first
_SAMPLES = 300  # of the limb, and of the scan around it
_FEWEST_POINTS = 30  # of the scan: with fewer, the limb is left as it is

# A fit's score is its two-way agreement with the scan, in [0, 1].
_ACCEPTED_SCORE = 0.72  # above it, no further twist is tried
_LEAST_GAIN = 0.02  # by which another twist must beat the best so far
_RANGE_PENALTY = 0.1  # off the score, for each radian beyond a joint's range

# Distances from the joint, as multiples of the limb's own length.
_PARENT_RADIUS = 0.6  # the parent's skin within it is fitted along with the limb
_SCAN_RADIUS = 1.3  # scan points within it may belong to the limb
_OTHER_SKIN_RADIUS = 1.5  # scan points on other skin within it are left out

# Fractions of the template's size.
_RADII = (0.03, 0.03, 0.02, 0.02, 0.012, 0.012, 0.008, 0.008)  # of the kernel, round by round
_UNTWISTED_RADII = _RADII[-3:]  # the present fit is close already
_NORMAL_LENGTH = 0.012  # in matching, 60 degrees between normals count as this distance


def refit_limbs(model: BodyModel, cloud: Cloud, fit: Parameters, prior: float) -> Parameters:
    """Return `fit` with each small limb in the best of several local fits to the whole cloud."""
    skeleton = model.template.skeleton
    shares = skeleton.subtrees @ (model.template.surface.mass @ model.weights)
    chosen = (shares < _SMALL_LIMB_AREA) & (np.ptp(skeleton.ranges[:, 2], axis=1) > _WIDE_TWIST)
    body = model(**vars(fit))
    posed = replace(fit, betas=np.zeros(0))
    for joint in np.flatnonzero(chosen & ~chosen[skeleton.parents] & (skeleton.parents > 0)):
        limb = _Limb.around(model, cloud, fit.betas, body, int(joint), prior)
        if limb is not None:
            posed = limb.best_fit(posed)
    return replace(posed, betas=fit.betas)


@dataclass(frozen=True)
class _Limb:
    """The skin from a joint's parent outwards, and the scan points that may belong to it."""

    joint: int
    points: PointModel
    cloud: Cloud
    size: float
    prior: float

    @classmethod
    def around(
        cls, model: BodyModel, cloud: Cloud, betas: HostArray, body: Body, joint: int, prior: float
    ) -> "_Limb | None":
        template, skeleton = model.template, model.template.skeleton
        samples, size = template.samples, template.surface.size
        own, whole = samples.on(
            model.weights @ skeleton.subtrees[[joint, skeleton.parents[joint]]].T
        ).T
        if not (own > 0.5).any():
            return None
        positions = samples.on(body.vertices)
        distances = np.linalg.norm(positions - body.joints[joint], axis=1)
        radius = distances[own > 0.5].max()
        inside = (own > 0.5) | ((whole > 0.5) & (distances < _PARENT_RADIUS * radius))
        near = np.linalg.norm(cloud.points - body.joints[joint], axis=1) < _SCAN_RADIUS * radius
        points, normals = cloud.points[near], cloud.normals[near]
        others = positions[~inside & (distances < _OTHER_SKIN_RADIUS * radius)]
        if len(points) and len(others):
            gaps = np.linalg.norm(others[Neighbours(others).nearest(points)] - points, axis=1)
            points, normals = (x[gaps > _RADII[-1] * size] for x in (points, normals))
        if len(points) < _FEWEST_POINTS:
            return None
        index = np.flatnonzero(inside)[:: max(1, round(inside.sum() / _SAMPLES))]
        local = Cloud(points, normals, len(points) * cloud.spacing**2).thinned(_SAMPLES)
        shaped = PointModel.on_surface(model, samples[index]).with_shape(betas)
        return cls(joint, shaped, local, size, prior)

    def best_fit(self, start: Parameters) -> Parameters:
        best, best_score = self._fit(start, _UNTWISTED_RADII)
        for angle in _TRIED_TWISTS:
            if best_score > _ACCEPTED_SCORE:
                break
            fit, score = self._fit(self._twisted(start, angle), _RADII)
            if score > best_score + _LEAST_GAIN:
                best, best_score = fit, score
        return best

    def _twisted(self, fit: Parameters, angle: float) -> Parameters:
        """Split a twist by `angle` between the joint and its parent, and straighten the limb."""
        skeleton = self.points.skeleton
        pair, angles = [self.joint, skeleton.parents[self.joint]], skeleton.angles(fit.pose)
        twist = (angles[pair, 2].sum() + angle + np.pi) % (2 * np.pi) - np.pi
        angles[skeleton.subtrees[self.joint] > 0] = 0
        angles[pair, 2] = twist / 2
        return replace(fit, pose=skeleton.pose_from_angles(angles))

    def _fit(self, fit: Parameters, radii: tuple[float, ...]) -> tuple[Parameters, float]:
        """Return the limb fitted by itself, and a score in [0, 1] for the two-way agreement."""
        skeleton = self.points.skeleton
        free = np.flatnonzero(np.repeat(skeleton.subtrees[skeleton.parents[self.joint]], 3))
        length = _NORMAL_LENGTH * self.size
        for radius in self.size * np.array(radii):
            posed = self.points.pose(fit)
            normals = self.points.posed_normals(posed)
            matches = match(self.cloud, posed.positions, normals, radius, length)
            problem = PoseProblem([Targets.on_planes(self.points, matches)], self.prior * radius)
            vector = fit.vector()
            limb_alone = PartialProblem(problem, vector, free)
            vector[free] = levenberg_marquardt(limb_alone, vector[free], max_steps=1).value
            fit = Parameters.from_vector(vector, len(skeleton))
        posed = self.points.pose(fit)
        limb = np.hstack([posed.positions, length * self.points.posed_normals(posed)])
        scan = np.hstack([self.cloud.points, length * self.cloud.normals])
        score = (_closeness(limb, scan, 2 * length) + _closeness(scan, limb, 2 * length)) / 2
        excess = skeleton.beyond_range(skeleton.angles(fit.pose)).ravel()[free]
        return fit, score - _RANGE_PENALTY * float(np.abs(excess).sum())


def _closeness(source: HostArray, target: HostArray, radius: float) -> float:
    offsets = target[Neighbours(target).nearest(source)] - source
    return float(robust_weights((offsets**2).sum(axis=1), radius).mean())
