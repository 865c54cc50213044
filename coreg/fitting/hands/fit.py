"""Fit both hands of a posed body: each alone, and then together if they touch."""

from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from coreg.body.fingers import SIDES
from coreg.body.model import BodyModel, posed_mesh
from coreg.body.parameters import Parameters
from coreg.body.parts import part_weight
from coreg.fitting.hands.matching import Surroundings, closeness
from coreg.fitting.hands.model import HandState
from coreg.fitting.hands.search import FINE_RADII, HandProblem
from coreg.fitting.hands.wrists import hand_problem, with_hands
from coreg.fitting.objective import Targets
from coreg.fitting.point_model import PointModel
from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray
from coreg.linalg.kernels import with_normals
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers

_SAMPLES, _SCAN_POINTS, _OBSTACLES = 350, 500, 300  # approximate counts, for one hand
_MIN_WEIGHT = 0.4  # the skinning weight from which a point belongs to a hand or an arm
_EXPLAINED = 0.7  # the closeness from which a scan point counts as explained by other skin
_MIN_AREA = 0.12  # unexplained scan, in hand areas: with less (a stump), no hand is fitted
_MIN_POINTS = 30  # the same limit, as a number of unexplained scan points
_SCAN_RADIUS, _SKIN_RADIUS = 1.3, 1.55  # in hand lengths: the region used around the wrist
# Fractions of the template's size.
_BODY_RADIUS = 0.015  # 2 cm: the expected distance between the posed model and the scan
_BODY_SLACK = 0.008  # how deep a hand may sink into the rest of the posed model
_TOUCHING = 0.02  # surfaces closer than this count as touching

_PAIRED_FITS = 4  # so many of each hand's best fits are compared in all pairs
_TARGET_THINNING, _TARGET_WEIGHT = 10, 0.02  # the weight of one hand; the body's matches total 1
_KNOWN_MESH_STEPS = 12


class _Hand(NamedTuple):
    samples: Anchors
    area: float
    landmarks: HostArray
    """(L,): which of the template's landmarks are on this hand."""
    others: HostArray
    obstacles: HostArray
    """Masks of the template's samples: on neither hand; on neither hand nor this hand's arm."""


@lru_cache(maxsize=3)
def _hands(model: BodyModel) -> list[_Hand]:
    template, samples, hands = model.template, model.template.samples, []
    weights = [part_weight(model, [f"{side}_hand"]) for side in SIDES]
    others = samples.on(sum(weights)) < _MIN_WEIGHT
    for side, weight in zip(SIDES, weights, strict=True):
        on_hand = np.flatnonzero(samples.on(weight) > _MIN_WEIGHT)
        arm = samples.on(part_weight(model, [f"{side}_arm"])) > _MIN_WEIGHT
        area = template.surface.area * len(on_hand) / len(samples)
        chosen = samples[on_hand[:: max(round(len(on_hand) / _SAMPLES), 1)]]
        landmarks = template.landmarks.on(weight) > _MIN_WEIGHT
        hands.append(_Hand(chosen, area, landmarks, others, others & ~arm))
    return hands


def fit_hands(
    model: BodyModel, cloud: Cloud, landmarks: Markers, fit: Parameters
) -> tuple[Parameters, list[Targets]]:
    """Return `fit` with its wrists and fingers fitted, and targets that pull the arms to them."""
    posed, dense = posed_mesh(model, fit), model.template.samples
    skin = with_normals(dense.on(posed), dense.normals(posed, model.faces), 1.0)
    both = (_scan_problem(model, fit, side, cloud, landmarks, skin) for side in range(len(SIDES)))
    problems = {side: problem for side, problem in enumerate(both) if problem is not None}
    fits = {side: [found.state for found in hand.search()] for side, hand in problems.items()}
    states = {side: found[0] for side, found in fits.items()}
    surfaces = [problems[side].surface(state) for side, state in states.items()]
    if surfaces[1:] and _distances(*surfaces).min() < _TOUCHING * model.template.surface.size:
        states = _fit_touching_hands(problems, fits)
    fit, targets = with_hands(model, fit, problems, states), []
    for side, state in states.items():
        points = PointModel.on_surface(model, _hands(model)[side].samples.every(_TARGET_THINNING))
        goals = problems[side].surface(state)[::_TARGET_THINNING, :3]
        weights = np.full(len(goals), _TARGET_WEIGHT / len(goals))
        targets.append(Targets.at_points(points.bent(fit.hand_pose), goals, weights))
    return fit, targets


def fit_known_hands(model: BodyModel, vertices: HostArray, fit: Parameters) -> Parameters:
    """Return `fit` with the hands of a mesh (V, 3) of the model's own topology."""
    problems = {
        side: hand_problem(model, fit, side, hand.samples, hand.samples.on(vertices))
        for side, hand in enumerate(_hands(model))
        if len(hand.samples)
    }
    steps = FINE_RADII[-1:] * _KNOWN_MESH_STEPS
    states = {side: problem.fit(problem.start, steps).state for side, problem in problems.items()}
    return with_hands(model, fit, problems, states)


def _scan_problem(
    model: BodyModel, fit: Parameters, side: int, cloud: Cloud, landmarks: Markers, skin: HostArray
) -> HandProblem | None:
    """Return a hand's problem, or None if the scan has no hand. `skin` (n, 6) is the posed body."""
    template, hand, size = model.template, _hands(model)[side], model.template.surface.size
    if not len(hand.samples):
        return None
    indices = np.array([template.landmark_names.index(name) for name in landmarks.names], int)
    on_hand = hand.landmarks[indices]
    anchors = hand.samples + template.landmarks[indices[on_hand]]
    problem = hand_problem(model, fit, side, anchors, landmarks.positions[on_hand])
    length = np.linalg.norm(problem.hand.points, axis=1).max()
    wrist = problem.start.wrist[None]
    around_wrist = np.flatnonzero(cdist(wrist, cloud.points)[0] < _SCAN_RADIUS * length)
    scan = np.hstack([cloud.points[around_wrist], cloud.normals[around_wrist]])
    near = cdist(wrist, skin[:, :3])[0] < _SKIN_RADIUS * length
    spacing = (hand.area / len(hand.samples)) ** 0.5 / 2
    claimed = closeness(scan, skin[near & hand.others], _BODY_RADIUS * size, 2 * spacing)
    unexplained, point_area = scan[claimed < _EXPLAINED], cloud.spacing**2 / hand.area
    if len(unexplained) < max(_MIN_POINTS, _MIN_AREA / point_area):
        return None
    # Points that other skin explains are kept only near unexplained ones.
    kept = np.flatnonzero(_distances(scan, unexplained) < _TOUCHING * size)
    step = max(len(kept) / _SCAN_POINTS, 1)
    kept = kept[np.arange(0, len(kept) - 0.5, step).astype(int)]
    obstacles = skin[near & hand.obstacles]
    obstacles = obstacles[:: 1 + len(obstacles) // _OBSTACLES].copy()
    obstacles[:, :3] -= _BODY_SLACK * size * obstacles[:, 3:]
    around = Surroundings(scan[kept], claimed[kept], obstacles, step * point_area, spacing)
    return replace(problem, around=around)


def _distances(points: HostArray, others: HostArray) -> HostArray:
    """Return (n,): the distance from each of `points` (n, 6) to the nearest of `others` (m, 6)."""
    points, others = points[:, :3], others[:, :3]
    return np.linalg.norm(others[Neighbours(others).nearest(points)] - points, axis=1)


def _fit_touching_hands(
    problems: dict[int, HandProblem], fits: dict[int, list[HandState]]
) -> dict[int, HandState]:
    """Fit two hands together: each explains part of the scan, and is an obstacle to the other."""

    def given(side: int, other: HandState) -> HandProblem:
        problem, skin = problems[side], problems[1 - side].surface(other)
        around = problem.around
        assert around is not None
        claimed = closeness(around.scan, skin, FINE_RADII[-1] * problem.size, around.spacing)
        claimed = np.maximum(around.claimed, claimed)
        obstacles = np.vstack([around.obstacles, skin])
        return replace(problem, around=around._replace(claimed=claimed, obstacles=obstacles))

    def cost(pair: tuple[HandState, ...]) -> float:
        return sum(given(side, pair[1 - side]).cost(pair[side]) for side in (0, 1))

    def refit(pair: tuple[HandState, ...]) -> tuple[HandState, ...]:
        states = list(pair)
        for side in (0, 1):
            states[side] = given(side, states[1 - side]).fit(states[side]).state
        return tuple(states)

    def fit_own_half(side: int) -> HandState:
        """Use half of the scan only, or the hand leans over to explain the fingers of both."""
        around, towards = problems[side].around, palms[1 - side] - palms[side]
        assert around is not None
        beyond = (around.scan[:, :3] - np.mean(palms, axis=0)) @ towards > 0
        own = around._replace(claimed=np.maximum(around.claimed, beyond))
        return replace(problems[side], around=own).search()[0].state

    palms = [
        each.surface(fits[side][0])[each.palm, :3].mean(axis=0) for side, each in problems.items()
    ]
    pairs = [
        min(product(fits[0][:_PAIRED_FITS], fits[1][:_PAIRED_FITS]), key=cost),
        (*map(fit_own_half, (0, 1)),),
    ]
    pair = min(map(refit, pairs), key=cost)
    retried = [
        (given(0, pair[1]).search()[0].state, pair[1]),
        (pair[0], given(1, pair[0]).search()[0].state),
    ]
    return dict(enumerate(min([pair, *map(refit, retried)], key=cost)))
