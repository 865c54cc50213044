"""Fit pose and shape parameters to a scan, starting from given parameters."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.fitting.hands.fit import fit_hands
from coreg.fitting.hands.wrists import has_hands
from coreg.fitting.limbs import refit_limbs
from coreg.fitting.matching import match, robust_weights
from coreg.fitting.objective import PoseProblem, Targets
from coreg.fitting.point_model import PointModel
from coreg.fitting.settings import FitSettings
from coreg.linalg.backend import HostArray, dot3
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers

# Fractions of the template's size. A radius is that of the Geman-McClure kernel.
_FIRST_RADIUS = 0.08  # 10 cm on a person, for a rough initial guess
FINAL_RADIUS = 0.012  # 1.6 cm
_NORMAL_LENGTH = 0.02  # in matching, 60 degrees between normals count as this distance
_MARKER_RADIUS = 0.08  # a marker with a larger residual is treated as an outlier
_MARKER_PRIOR = 0.006  # the markers' RMS residual that costs as much as one standard deviation

_MARKER_RADIUS_FACTORS = (8, 3, 1)  # the radius starts wide, so that at first every marker counts
_CLOSE_RADIUS_FACTORS = (8, 1)  # the same for a close initial guess
_MATCHED_POINTS = 6_000  # of the scan, before thinning
_THINNINGS = (3, 1)  # the coarse rounds use every third sample, and the last rounds all
_KEYPOINT_WEIGHT = 0.1  # in the first round, where the matches have weight 1

# The schedule's progress runs from 0 to 1.
_FINE_FROM = 0.65  # the progress beyond which all samples are used
_CLOSE_FROM, _CLOSE_TO = 0.2, 0.85  # the part of the schedule that a close initial guess needs
_AFTER_HANDS = 0.65, 1.0  # the rounds that adjust the body to its fitted hands
_SHRINK_RATE = 1.3  # per unit of progress: about the last quarter uses the final radius
_KEYPOINT_FADE_RATE = 2  # per unit of progress: keypoints are gone halfway


@lru_cache(maxsize=3 * len(_THINNINGS))  # for a model and two of its shape groups
def _coarse_points(model: BodyModel, step: int) -> PointModel:
    return PointModel.on_surface(model, model.template.coarse_samples.every(step))


def marker_targets(
    points: PointModel, markers: Markers, fit: Parameters, weight: float, radius: float
) -> Targets:
    """Return targets for the markers, with low weights for those far from the model in `fit`."""
    errors = points.pose(fit).positions - markers.positions
    weights = markers.confidences * robust_weights(dot3(errors, errors), radius) / len(markers)
    return Targets.at_points(points, markers.positions, weight * weights)


def fit_markers(
    model: BodyModel, markers: Markers, start: Parameters, close: bool = False
) -> Parameters:
    """Fit the model, beginning at `start`, to markers that are given in the model's frame."""
    size, points = model.template.surface.size, PointModel.at_names(model, markers.names)
    for factor in _CLOSE_RADIUS_FACTORS if close else _MARKER_RADIUS_FACTORS:
        targets = marker_targets(points, markers, start, 1.0, factor * _MARKER_RADIUS * size)
        problem = PoseProblem([targets], factor**0.5 * _MARKER_PRIOR * size)
        start = problem.solve(start, max_steps=10, tolerance=0.03).value
    return start


def fit_scan(
    model: BodyModel,
    cloud: Cloud,
    start: Parameters,
    keypoints: Markers,
    landmarks: Markers,
    settings: FitSettings,
    limbs: HostArray | None = None,
    close: bool = False,
) -> Parameters:
    """Alternate matching and Levenberg-Marquardt steps while the kernel radius shrinks.

    Rough keypoints fade out halfway, while landmarks stay. The cloud's `limbs` (n,) restrict the
    matches of the coarse rounds. A `close` start skips the widest radii and some rounds.
    """
    schedule = np.linspace(0, 1, settings.pose_rounds)
    if close:
        schedule = np.linspace(_CLOSE_FROM, _CLOSE_TO, (settings.pose_rounds + 1) // 2)
    fit = _run_rounds(model, cloud, start, keypoints, landmarks, settings, schedule, limbs)
    return fit if has_hands(model) else refit_limbs(model, cloud, fit, settings.prior)


def fit_with_hands(
    model: BodyModel, cloud: Cloud, fit: Parameters, landmarks: Markers, settings: FitSettings
) -> Parameters:
    """Fit the hands of a model that has fingers, then adjust the body to them."""
    fit, targets = fit_hands(model, cloud, landmarks, fit)
    empty = Markers.certain({})
    return _run_rounds(model, cloud, fit, empty, landmarks, settings, _AFTER_HANDS, fixed=targets)


def _run_rounds(
    model: BodyModel,
    cloud: Cloud,
    fit: Parameters,
    keypoints: Markers,
    landmarks: Markers,
    settings: FitSettings,
    schedule: Iterable[float],
    limbs: HostArray | None = None,
    fixed: Sequence[Targets] = (),
) -> Parameters:
    """Match and step once for each progress in `schedule`. The fingers do not move."""
    size, clouds = model.template.surface.size, (replace(cloud, limbs=limbs), cloud)
    levels = [
        (_coarse_points(model, n).bent(fit.hand_pose), scan.thinned(_MATCHED_POINTS // n))
        for n, scan in zip(_THINNINGS, clouds, strict=True)
    ]
    limb_ids = model.template.skeleton.limbs[levels[0][0].weights.argmax(axis=1)]
    marker_sets = [
        (markers, PointModel.at_names(model, markers.names).bent(fit.hand_pose))
        for markers in (keypoints, landmarks)
    ]
    for progress in schedule:
        shrinking = (FINAL_RADIUS / _FIRST_RADIUS) ** min(_SHRINK_RATE * progress, 1)
        radius = size * _FIRST_RADIUS * shrinking
        points, coarse = levels[int(progress > _FINE_FROM)]
        posed = points.pose(fit)
        mesh = posed.positions, points.posed_normals(posed)
        labels = None if coarse.limbs is None else limb_ids
        matches = match(coarse, *mesh, radius, _NORMAL_LENGTH * size, labels)
        targets = [Targets.on_planes(points, matches), *fixed]
        fade = max(1 - _KEYPOINT_FADE_RATE * progress, 0) ** 2
        weights = _KEYPOINT_WEIGHT * fade, settings.surface.landmarks
        for (markers, marker_points), weight in zip(marker_sets, weights, strict=True):
            if len(markers) and weight:
                marker_radius = _MARKER_RADIUS * size
                targets.append(marker_targets(marker_points, markers, fit, weight, marker_radius))
        fit = PoseProblem(targets, settings.prior * radius).solve(fit, max_steps=1).value
    return fit


def fit_registration(
    model: BodyModel, vertices: HostArray, start: Parameters, settings: FitSettings
) -> Parameters:
    """Return the parameters that bring the model closest to a mesh (V, 3) of its own topology."""
    samples = model.template.coarse_samples.every(_THINNINGS[0])
    weights = np.full(len(samples), 1 / len(samples))
    points = _coarse_points(model, _THINNINGS[0]).bent(start.hand_pose)
    targets = Targets.at_points(points, samples.on(vertices), weights)
    prior = settings.prior * FINAL_RADIUS * model.template.surface.size
    return PoseProblem([targets], prior).solve(start, max_steps=8, tolerance=0.02).value
