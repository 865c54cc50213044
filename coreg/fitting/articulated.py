"""Fit pose and shape to a scan from a start that is passed in."""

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

# Fractions of the template's size. A reach is the width of the Geman-McClure kernel.
_FIRST_REACH = 0.08  # 10 cm on a person, for a rough start
LAST_REACH = 0.012  # 1.6 cm
_NORMAL_LENGTH = 0.02  # in matching, a turn of the normal by 60 degrees counts as this far
_MARKER_REACH = 0.08  # a marker that misses by more is discounted as a mistake
_MARKER_PRIOR = 0.006  # the RMS miss of the markers that is worth one standard deviation

_MARKER_SLACKS = (8, 3, 1)  # multiples of the markers' reach, so that at first all of them pull
_CLOSE_MARKER_SLACKS = (8, 1)  # the same from a close start
_MATCHED_POINTS = 6_000  # of the scan, before thinning
_THINNINGS = (3, 1)  # every third sample is used, and in the last rounds all
_KEYPOINT_WEIGHT = 0.1  # in the first round, where the matches have weight 1

# The schedule's progress runs from 0 to 1.
_FINE_FROM = 0.65  # the progress beyond which all samples are used
_CLOSE_FROM, _CLOSE_TO = 0.2, 0.85  # the stretch of it that a close start runs through
_AFTER_HANDS = 0.65, 1.0  # the rounds in which the body follows its hands
_SHRINK_RATE = 1.3  # per unit of progress: the last quarter or so is spent at the last reach
_KEYPOINT_FADE_RATE = 2  # per unit of progress: keypoints are gone halfway


@lru_cache(maxsize=3 * len(_THINNINGS))  # a model and two groups of it
def _coarse_points(model: BodyModel, step: int) -> PointModel:
    return PointModel.on_surface(model, model.template.coarse_samples.every(step))


def marker_targets(
    points: PointModel, markers: Markers, at: Parameters, weight: float, reach: float
) -> Targets:
    """Return targets that discount the markers which lie far from the model posed `at`."""
    misses = points.pose(at).positions - markers.positions
    weights = markers.confidences * robust_weights(dot3(misses, misses), reach) / len(markers)
    return Targets.at_points(points, markers.positions, weight * weights)


def fit_markers(
    model: BodyModel, markers: Markers, start: Parameters, close: bool = False
) -> Parameters:
    """Bend the model from `start` to markers in its own frame."""
    size, points = model.template.surface.size, PointModel.at_names(model, markers.names)
    for slack in _CLOSE_MARKER_SLACKS if close else _MARKER_SLACKS:
        targets = marker_targets(points, markers, start, 1.0, slack * _MARKER_REACH * size)
        problem = PoseProblem([targets], slack**0.5 * _MARKER_PRIOR * size)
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
    """Alternate matching and Levenberg-Marquardt while the matches' reach shrinks.

    Keypoints are rough, so they fade out halfway. Landmarks stay. The cloud's `limbs` (n,) restrict
    the matches of the coarse rounds. A `close` start skips the widest reaches, and some rounds.
    """
    schedule = np.linspace(0, 1, settings.pose_rounds)
    if close:
        schedule = np.linspace(_CLOSE_FROM, _CLOSE_TO, (settings.pose_rounds + 1) // 2)
    fit = _rounds(model, cloud, start, keypoints, landmarks, settings, schedule, limbs)
    return fit if has_hands(model) else refit_limbs(model, cloud, fit, settings.prior)


def fit_with_hands(
    model: BodyModel, cloud: Cloud, fit: Parameters, landmarks: Markers, settings: FitSettings
) -> Parameters:
    """Fit the hands of a model that has fingers, and let the body follow them."""
    fit, hands = fit_hands(model, cloud, landmarks, fit)
    none = Markers.certain({})
    return _rounds(model, cloud, fit, none, landmarks, settings, _AFTER_HANDS, held=hands)


def _rounds(
    model: BodyModel,
    cloud: Cloud,
    fit: Parameters,
    keypoints: Markers,
    landmarks: Markers,
    settings: FitSettings,
    schedule: Iterable[float],
    limbs: HostArray | None = None,
    held: Sequence[Targets] = (),
) -> Parameters:
    """Match and take one step, at each progress of the `schedule`. The fingers stay as they are."""
    size, clouds = model.template.surface.size, (replace(cloud, limbs=limbs), cloud)
    levels = [
        (_coarse_points(model, n).bent(fit.hand_pose), each.thinned(_MATCHED_POINTS // n))
        for n, each in zip(_THINNINGS, clouds, strict=True)
    ]
    own_limbs = model.template.skeleton.limbs[levels[0][0].weights.argmax(axis=1)]
    marked = [
        (markers, PointModel.at_names(model, markers.names).bent(fit.hand_pose))
        for markers in (keypoints, landmarks)
    ]
    for progress in schedule:
        reach = size * _FIRST_REACH * (LAST_REACH / _FIRST_REACH) ** min(_SHRINK_RATE * progress, 1)
        points, coarse = levels[int(progress > _FINE_FROM)]
        posed = points.pose(fit)
        own = posed.positions, points.posed_normals(posed)
        matches = match(
            coarse, *own, reach, _NORMAL_LENGTH * size, None if coarse.limbs is None else own_limbs
        )
        targets = [Targets.on_planes(points, matches), *held]
        fade = max(1 - _KEYPOINT_FADE_RATE * progress, 0) ** 2
        weights = _KEYPOINT_WEIGHT * fade, settings.surface.landmarks
        for (markers, marker_points), weight in zip(marked, weights, strict=True):
            if len(markers) and weight:
                targets.append(
                    marker_targets(marker_points, markers, fit, weight, _MARKER_REACH * size)
                )
        fit = PoseProblem(targets, settings.prior * reach).solve(fit, max_steps=1).value
    return fit


def fit_registration(
    model: BodyModel, vertices: HostArray, start: Parameters, settings: FitSettings
) -> Parameters:
    """Return the parameters that bring the model closest to a mesh (V, 3) of its own topology."""
    samples = model.template.coarse_samples.every(_THINNINGS[0])
    weights = np.full(len(samples), 1 / len(samples))
    points = _coarse_points(model, _THINNINGS[0]).bent(start.hand_pose)
    targets = Targets.at_points(points, samples.on(vertices), weights)
    prior = settings.prior * LAST_REACH * model.template.surface.size
    return PoseProblem([targets], prior).solve(start, max_steps=8, tolerance=0.02).value
