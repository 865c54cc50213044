"""The likeliest rest body of a person who was scanned in one pose.

Skinning is wrong near a bent joint, and simply unposing a registration keeps that error as shape.
Here the registration's distance from the model, along its normals, is a Gaussian process:

    miss = J (change of pose and shape) + the person's relief + what posing did + noise.

The relief is smooth and mirror-symmetric. What posing did is smooth too. Its mean is that of
`flesh`, and its spread grows with the angles of the joints nearby, counted from the person's own
`stance`. The result is the mean of shape and relief, so a straight leg speaks for a bent one.
Lengths are fractions of the template's size.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from coreg.anthropometry.flesh import Flesh, lacks_flesh
from coreg.anthropometry.stance import own_bends
from coreg.body.model import BodyModel, relative_size
from coreg.body.parameters import Parameters
from coreg.fitting.articulated import fit_registration
from coreg.fitting.point_model import PointModel
from coreg.fitting.settings import FitSettings
from coreg.geometry.surface import vertex_normals
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.linalg.backend import HostArray, dot3, normalised
from coreg.runs.finished import Registered

# A spread is a term's standard deviation, and a width that of its Gaussian covariance.
_RELIEF_SPREAD, _RELIEF_WIDTH = 0.004, 0.05  # 5 mm and 6.5 cm on a person
_FOLD_SPREAD, _FOLD_WIDTH = 0.002, 0.025  # its finer part, such as rolls of fat: half of each
_POSING_SPREAD, _POSING_WIDTH = 0.006, 0.04  # 8 mm for each radian of a joint, and 5 cm
_JOINT_REACH = 0.1  # 13 cm: the width over which that fades with the distance from the joint
_NOISE_SPREAD = 0.0015  # 2 mm, at each sample by itself
_IGNORED_SPREAD = 1.0  # the noise of a sample that is to have no say
_POSE_SPREAD = 0.5  # radians, or metres of translation: loose, so that the misses decide the pose
_THINNING = 3  # one in so many coarse samples is used, as their covariance is dense


class RestShape(NamedTuple):
    """A person, in metres."""

    vertices: HostArray
    """(V, 3) in the rest pose."""
    joints: HostArray
    """(K, 3) in the rest pose."""
    scanned: HostArray
    """(K, 3) axis-angle: the pose of this body in the scan."""


class RestShapes:
    """What the estimate needs of a model, computed once."""

    def __init__(self, model: BodyModel) -> None:
        self._model, self._size = model, model.template.surface.size
        self._samples = samples = model.template.coarse_samples.every(_THINNING)
        self._points = PointModel.on_surface(model, samples)
        self._normals = vertex_normals(model.mean, model.faces)
        self._flesh = Flesh(model) if lacks_flesh(model) else None
        places, normals = samples.on(model.mean), normalised(samples.on(self._normals))

        def closeness(first: HostArray, second: HostArray, width: float) -> HostArray:
            return np.exp(-0.5 * cdist(first, second, "sqeuclidean") / (width * self._size) ** 2)

        def relief(at: HostArray, facing: HostArray) -> HostArray:
            covariance = np.zeros((len(at), len(places)))
            for signs in (1, POINT_SIGNS):
                aligned = facing @ (normals * signs).T
                for spread, width in (_RELIEF_SPREAD, _RELIEF_WIDTH), (_FOLD_SPREAD, _FOLD_WIDTH):
                    covariance += spread**2 * closeness(at, places * signs, width) * aligned
            return self._size**2 * covariance / 2

        self._relief = relief(model.mean, self._normals)
        noise = (_NOISE_SPREAD * self._size) ** 2 * np.eye(len(places))
        self._steady = relief(places, normals) + noise
        self._posing = closeness(places, places, _POSING_WIDTH) * (normals @ normals.T)
        self._reach = closeness(places, model.joint_regressor @ model.mean, _JOINT_REACH)

    def of(self, scan: Registered, ignored: HostArray | None = None) -> RestShape:
        """Return the person, who is estimated at the model's size and scaled back.

        The vertices in `ignored` (V,) say nothing of the shape.
        """
        model, at = self._model, scan.parameters
        size = relative_size(model, at.betas)
        vertices = scan.straightened / size
        start = Parameters(at.pose, at.translation / size, 0 * at.betas)
        at = fit_registration(model, vertices, start, FitSettings())
        normals = normalised(self._samples.on(vertex_normals(vertices, model.faces)))
        posed = self._points.pose(at)
        misses = dot3(self._samples.on(vertices) - posed.positions, normals)
        jacobian = self._points.jacobian(at, normals[:, None])[:, 0]

        beyond = at.pose.copy()
        beyond[:, 0] -= own_bends(model.template.skeleton, posed.rest_joints, at.pose)
        if self._flesh is not None:
            misses -= self._samples.on(self._flesh.heights(beyond))
        angles = np.linalg.norm(beyond[1:], axis=1)
        bends = _POSING_SPREAD * self._size * self._reach[:, 1:] * angles
        spread = self._steady + bends @ bends.T * self._posing
        if ignored is not None:
            spread += np.diag(_IGNORED_SPREAD * self._size * self._samples.on(1.0 * ignored)) ** 2
        covariance = cho_factor(spread)
        weighted, first = cho_solve(covariance, jacobian), at.pose.size + 3
        prior = np.concatenate([np.full(first, _POSE_SPREAD**-2), np.ones(len(at.betas))])
        pull = weighted.T @ misses - np.pad(at.betas, (first, 0))
        change = np.linalg.solve(jacobian.T @ weighted + np.diag(prior), pull)
        heights = self._relief @ cho_solve(covariance, misses - jacobian @ change)
        shaped = model.rest_mesh(at.betas + change[first:])
        rest = shaped + heights[:, None] * self._normals
        pose = at.pose + change[: at.pose.size].reshape(-1, 3)
        return RestShape(size * rest, size * model.joint_regressor @ shaped, pose)
