"""Fit both hands of a posed body: each by itself, and then against each other where they meet."""

from dataclasses import replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from coreg.body.fingers import SIDES
from coreg.body.model import BodyModel, posed_mesh
from coreg.body.parameters import Parameters
from coreg.body.parts import share_of
from coreg.fitting.hands.matching import Surroundings, closeness
from coreg.fitting.hands.model import HandState
from coreg.fitting.hands.search import FINE, HandProblem
from coreg.fitting.hands.wrists import hand_problem, with_hands
from coreg.fitting.objective import Targets
from coreg.fitting.point_model import PointModel
from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray
from coreg.linalg.kernels import with_normals
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers

_SAMPLES, _SCAN_POINTS, _OBSTACLES = 350, 500, 300  # about so many of each, for one hand
_OWN_SHARE = 0.4  # of a point's weight, from which it belongs to a hand or an arm
_TAKEN = 0.7  # the closeness to other skin from which a scan point is no news of a hand
_LEAST_NEWS = 0.12  # of the hand's area: with less, as from a stump's cap, it stays as it is
_FEWEST_POINTS = 30  # likewise
_SCAN_RADIUS, _SKIN_RADIUS = 1.3, 1.55  # of the hand's length: what is looked at around the wrist
# Fractions of the template's size.
_BODY_REACH = 0.015  # 2 cm: the posed model may miss the scan by so much
_BODY_SLACK = 0.008  # and a hand may sink so far into it
_TOUCHING = 0.02  # surfaces that come so near each other

_PAIRED = 4  # of each hand's best fits, all pairs are compared
_TARGET_THINNING, _TARGET_WEIGHT = 10, 0.02  # a hand's weight, where all the body's matches have 1
_KNOWN_STEPS = 12


class _Hand(NamedTuple):
    samples: Anchors
    area: float
    landmarks: HostArray
    """(L,): which of the template's are on it."""
    others: HostArray
    obstacles: HostArray
    """Which of the template's samples are on neither hand, and which of those not on its arm."""


@lru_cache(maxsize=3)
def _hands(model: BodyModel) -> list[_Hand]:
    template, samples, hands = model.template, model.template.samples, []
    shares = [share_of(model, [f"{side}_hand"]) for side in SIDES]
    others = samples.on(sum(shares)) < _OWN_SHARE
    for side, share in zip(SIDES, shares, strict=True):
        own = np.flatnonzero(samples.on(share) > _OWN_SHARE)
        arm = samples.on(share_of(model, [f"{side}_arm"])) > _OWN_SHARE
        area = template.surface.area * len(own) / len(samples)
        chosen = samples[own[:: max(round(len(own) / _SAMPLES), 1)]]
        marked = template.landmarks.on(share) > _OWN_SHARE
        hands.append(_Hand(chosen, area, marked, others, others & ~arm))
    return hands


def fit_hands(
    model: BodyModel, cloud: Cloud, landmarks: Markers, fit: Parameters
) -> tuple[Parameters, list[Targets]]:
    """Return `fit` with its wrists and fingers set, and targets that draw the arms along."""
    posed, dense = posed_mesh(model, fit), model.template.samples
    skin = with_normals(dense.on(posed), dense.normals(posed, model.faces), 1.0)
    both = (_in_scan(model, fit, side, cloud, landmarks, skin) for side in range(len(SIDES)))
    problems = {side: problem for side, problem in enumerate(both) if problem is not None}
    fits = {side: [each.state for each in own.search()] for side, own in problems.items()}
    states = {side: each[0] for side, each in fits.items()}
    surfaces = [problems[side].surface(state) for side, state in states.items()]
    if surfaces[1:] and _gaps(*surfaces).min() < _TOUCHING * model.template.surface.size:
        states = _together(problems, fits)
    fit, targets = with_hands(model, fit, problems, states), []
    for side, state in states.items():
        points = PointModel.on_surface(model, _hands(model)[side].samples.every(_TARGET_THINNING))
        places = problems[side].surface(state)[::_TARGET_THINNING, :3]
        weights = np.full(len(places), _TARGET_WEIGHT / len(places))
        targets.append(Targets.at_points(points.bent(fit.hand_pose), places, weights))
    return fit, targets


def fit_known_hands(model: BodyModel, vertices: HostArray, fit: Parameters) -> Parameters:
    """Return `fit` with the hands of a mesh (V, 3) of the model's own topology."""
    problems = {
        side: hand_problem(model, fit, side, hand.samples, hand.samples.on(vertices))
        for side, hand in enumerate(_hands(model))
        if len(hand.samples)
    }
    steps = FINE[-1:] * _KNOWN_STEPS
    states = {side: own.fit(own.start, steps).state for side, own in problems.items()}
    return with_hands(model, fit, problems, states)


def _in_scan(
    model: BodyModel, fit: Parameters, side: int, cloud: Cloud, landmarks: Markers, skin: HostArray
) -> HandProblem | None:
    """Return a hand's problem, or None if the scan lacks it. `skin` (n, 6) is the posed model."""
    template, hand, size = model.template, _hands(model)[side], model.template.surface.size
    if not len(hand.samples):
        return None
    numbers = np.array([template.landmark_names.index(name) for name in landmarks.names], int)
    marked = hand.landmarks[numbers]
    anchors = hand.samples + template.landmarks[numbers[marked]]
    problem = hand_problem(model, fit, side, anchors, landmarks.positions[marked])
    length = np.linalg.norm(problem.hand.points, axis=1).max()
    wrist = problem.start.wrist[None]
    around_wrist = np.flatnonzero(cdist(wrist, cloud.points)[0] < _SCAN_RADIUS * length)
    scan = np.hstack([cloud.points[around_wrist], cloud.normals[around_wrist]])
    near = cdist(wrist, skin[:, :3])[0] < _SKIN_RADIUS * length
    spacing = (hand.area / len(hand.samples)) ** 0.5 / 2
    taken = closeness(scan, skin[near & hand.others], _BODY_REACH * size, 2 * spacing)
    news, share = scan[taken < _TAKEN], cloud.spacing**2 / hand.area
    if len(news) < max(_FEWEST_POINTS, _LEAST_NEWS / share):
        return None
    # What other skin explains matters only beside what it does not.
    kept = np.flatnonzero(_gaps(scan, news) < _TOUCHING * size)
    step = max(len(kept) / _SCAN_POINTS, 1)
    kept = kept[np.arange(0, len(kept) - 0.5, step).astype(int)]
    obstacles = skin[near & hand.obstacles]
    obstacles = obstacles[:: 1 + len(obstacles) // _OBSTACLES].copy()
    obstacles[:, :3] -= _BODY_SLACK * size * obstacles[:, 3:]
    around = Surroundings(scan[kept], taken[kept], obstacles, step * share, spacing)
    return replace(problem, around=around)


def _gaps(points: HostArray, others: HostArray) -> HostArray:
    """Return (n,): how far each row of a surface (n, 6) is from the nearest of another's."""
    points, others = points[:, :3], others[:, :3]
    return np.linalg.norm(others[Neighbours(others).nearest(points)] - points, axis=1)


def _together(
    problems: dict[int, HandProblem], fits: dict[int, list[HandState]]
) -> dict[int, HandState]:
    """Each hand explains some of the scan for the other, and stands in its way."""

    def beside(side: int, other: HandState) -> HandProblem:
        problem, skin = problems[side], problems[1 - side].surface(other)
        around = problem.around
        assert around is not None
        taken = closeness(around.scan, skin, FINE[-1] * problem.size, around.spacing)
        taken, obstacles = np.maximum(around.taken, taken), np.vstack([around.obstacles, skin])
        return replace(problem, around=around._replace(taken=taken, obstacles=obstacles))

    def cost(pair: tuple[HandState, ...]) -> float:
        return sum(beside(side, pair[1 - side]).cost(pair[side]) for side in (0, 1))

    def settled(pair: tuple[HandState, ...]) -> tuple[HandState, ...]:
        states = list(pair)
        for side in (0, 1):
            states[side] = beside(side, states[1 - side]).fit(states[side]).state
        return tuple(states)

    def on_own_side(side: int) -> HandState:
        """Alone, a hand leans over to explain the fingers of both."""
        around, towards = problems[side].around, palms[1 - side] - palms[side]
        assert around is not None
        beyond = (around.scan[:, :3] - np.mean(palms, axis=0)) @ towards > 0
        own = around._replace(taken=np.maximum(around.taken, beyond))
        return replace(problems[side], around=own).search()[0].state

    palms = [
        each.surface(fits[side][0])[each.palm, :3].mean(axis=0) for side, each in problems.items()
    ]
    pairs = [
        min(product(fits[0][:_PAIRED], fits[1][:_PAIRED]), key=cost),
        (*map(on_own_side, (0, 1)),),
    ]
    pair = min(map(settled, pairs), key=cost)
    again = [
        (beside(0, pair[1]).search()[0].state, pair[1]),
        (pair[0], beside(1, pair[0]).search()[0].state),
    ]
    return dict(enumerate(min([pair, *map(settled, again)], key=cost)))
