"""The most likely rest shape of a person who was scanned in one pose.

Skinning is wrong near a bent joint, and simply unposing a registration keeps that error as shape.
Here the registration's distance from the model, along its normals, is a Gaussian process:

    residual = J (change of pose and shape) + the person's surface detail + posing error + noise.

The detail is smooth and mostly symmetric. The posing error is smooth too. Its mean comes from
`flesh`, and its standard deviation grows with the angles of nearby joints, relative to the person's
`stance`. The result is the posterior mean of shape and detail, so a straight leg informs the
estimate of a bent one. What is too fine for the process's samples is then added from the
registration, where no joint is bent far. Lengths are fractions of the template's size.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from coreg.anthropometry.flesh import Flesh, lacks_flesh
from coreg.anthropometry.stance import posture_bends
from coreg.body.model import BodyModel, relative_size
from coreg.body.parameters import Parameters
from coreg.body.pose_features import corrective_offsets
from coreg.body.posing import skin
from coreg.fitting.known_points import fit_registration
from coreg.fitting.point_model import PointModel
from coreg.fitting.settings import FitSettings
from coreg.geometry.surface import vertex_normals
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.linalg.backend import HostArray, dot3, normalised
from coreg.linalg.cholesky import Cholesky
from coreg.runs.finished import RegisteredScan

# Each term's standard deviation, and the width of its Gaussian covariance function.
_DETAIL_SIGMA, _DETAIL_WIDTH = 0.004, 0.05  # 5 mm and 6.5 cm on a person
_FOLD_SIGMA, _FOLD_WIDTH = 0.002, 0.025  # finer detail, such as rolls of fat: half of each
_POSING_SIGMA, _POSING_WIDTH = 0.006, 0.04  # 8 mm for each radian of a joint, and 5 cm
_ASYMMETRY = 0.25  # the variance of the detail that differs between the sides, relative to the rest
_JOINT_RADIUS = 0.1  # 13 cm: the posing error fades over this distance from the joint
_TRUSTED_BEND = 0.3  # radians: at a joint that is bent so far, half of the finest detail is kept
_FINEST = 0.004  # 5 mm: that detail is smoothed over this distance
_NOISE_SIGMA = 0.0015  # 2 mm, independent for each sample
_IGNORED_SIGMA = 1.0  # the noise of an ignored sample
_POSE_SIGMA = 0.5  # radians, or metres of translation: a loose prior, so the data decide the pose
_LEAST_EXPONENT = -40  # keeps the covariances clear of denormal numbers, which are slow
_SAMPLE_STRIDE = 3  # every n-th coarse sample is used, as their covariance is dense


class RestShape(NamedTuple):
    """A person's estimated body, in metres."""

    vertices: HostArray
    """(V, 3) in the rest pose."""
    joints: HostArray
    """(K, 3) in the rest pose."""
    scanned: HostArray
    """(K, 3) axis-angle: the pose of this body in the scan."""


class RestShapes:
    """Estimates rest shapes with one model, whose covariances are precomputed."""

    def __init__(self, model: BodyModel) -> None:
        self._model, self._size = model, model.template.surface.size
        self._samples = samples = model.template.coarse_samples.every(_SAMPLE_STRIDE)
        self._points = PointModel.on_surface(model, samples)
        self._normals = vertex_normals(model.mean, model.faces)
        self._flesh = Flesh(model) if lacks_flesh(model) else None
        places, normals = samples.on(model.mean), normalised(samples.on(self._normals))

        def gaussian(first: HostArray, second: HostArray, width: float) -> HostArray:
            return np.exp(-0.5 * cdist(first, second, "sqeuclidean") / (width * self._size) ** 2)

        def detail(points: HostArray, directions: HostArray, kind: type) -> HostArray:
            covariance: HostArray = np.zeros((len(points), len(places)), kind)
            for signs, share in (1, 1 + _ASYMMETRY), (POINT_SIGNS, 1 - _ASYMMETRY):
                squares = cdist(points, places * signs, "sqeuclidean").astype(kind)
                aligned = (share * directions).astype(kind) @ (normals * signs).T.astype(kind)
                for sigma, width in (_DETAIL_SIGMA, _DETAIL_WIDTH), (_FOLD_SIGMA, _FOLD_WIDTH):
                    exponents = squares * kind(-0.5 / (width * self._size) ** 2)
                    covariance += sigma**2 * np.exp(exponents.clip(_LEAST_EXPONENT)) * aligned
            return covariance * kind(self._size**2 / 2)

        self._detail = detail(model.mean, self._normals, np.float32)
        noise = (_NOISE_SIGMA * self._size) ** 2 * np.eye(len(places))
        self._detail_and_noise = detail(places, normals, np.float64) + noise
        self._posing = gaussian(places, places, _POSING_WIDTH) * (normals @ normals.T)
        self._vertex_falloff = gaussian(
            model.mean, model.joint_regressor @ model.mean, _JOINT_RADIUS
        )
        self._joint_falloff = samples.on(self._vertex_falloff)
        surface = model.template.surface
        self._smoother = Cholesky(
            sparse.diags_array(surface.mass) + (_FINEST * self._size) ** 2 * surface.laplacian
        )

    def of(self, scan: RegisteredScan, ignored: HostArray | None = None) -> RestShape:
        """Estimate a scan's rest shape. The work is done at the model's size, and scaled back.

        The vertices in `ignored` (V,) have no influence on the shape.
        """
        model, fit = self._model, scan.parameters
        size = relative_size(model, fit.betas)
        vertices = scan.straightened / size
        start = Parameters(fit.pose, fit.translation / size, 0 * fit.betas)
        fit = fit_registration(model, vertices, start, FitSettings())
        normals = normalised(self._samples.on(vertex_normals(vertices, model.faces)))
        posed = self._points.pose(fit)
        residuals = dot3(self._samples.on(vertices) - posed.positions, normals)
        jacobian = self._points.jacobian(fit, normals[:, None])[:, 0]

        relative = fit.pose.copy()
        relative[:, 0] -= posture_bends(model.template.skeleton, posed.rest_joints, fit.pose)
        flesh = np.zeros(len(vertices)) if self._flesh is None else self._flesh.heights(relative)
        residuals -= self._samples.on(flesh)
        angles = np.linalg.norm(relative[1:], axis=1)
        bends = _POSING_SIGMA * self._size * self._joint_falloff[:, 1:] * angles
        covariance = self._detail_and_noise + bends @ bends.T * self._posing
        if ignored is not None:
            noise = _IGNORED_SIGMA * self._size * self._samples.on(1.0 * ignored)
            covariance += np.diag(noise) ** 2
        factor = cho_factor(covariance)
        weighted, first = cho_solve(factor, jacobian), fit.pose.size + 3
        prior = np.concatenate([np.full(first, _POSE_SIGMA**-2), np.ones(len(fit.betas))])
        rhs = weighted.T @ residuals - np.pad(fit.betas, (first, 0))
        change = np.linalg.solve(jacobian.T @ weighted + np.diag(prior), rhs)
        heights = self._detail @ cho_solve(factor, residuals - jacobian @ change).astype(np.float32)
        shaped = model.rest_mesh(fit.betas + change[first:])
        rest = shaped + heights[:, None] * self._normals
        pose = fit.pose + change[: fit.pose.size].reshape(-1, 3)
        joints, shift = model.joint_regressor @ shaped, change[fit.pose.size : first]
        moved = model.template.skeleton.transforms(joints, pose, fit.translation + shift)
        estimate = skin(rest + corrective_offsets(model.correctives, pose), model.weights, moved)
        trust = 1 / (1 + self._vertex_falloff[:, 1:] ** 2 @ (angles / _TRUSTED_BEND) ** 2)
        trust *= 1 if ignored is None else ~ignored
        fine = self._smoothed(trust * (_heights(vertices, estimate, model.faces) - flesh))
        rest += fine[:, None] * vertex_normals(rest, model.faces)
        return RestShape(size * rest, size * joints, pose)

    def _smoothed(self, values: HostArray) -> HostArray:
        return self._smoother.solve((self._model.template.surface.mass * values)[:, None])[:, 0]


def _heights(first: HostArray, second: HostArray, faces: HostArray) -> HostArray:
    """Return (V,): how far the first mesh (V, 3) lies outside the second."""
    normals = vertex_normals(first, faces) + vertex_normals(second, faces)
    return dot3(first - second, normalised(normals))
