"""Joints and landmarks of a scan in any frame and unit, from the start network."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain
from pathlib import Path

import numpy as np

from coreg.archive import read_archive
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import HALF_TURNS, frame_around, nearest_rotations
from coreg.learned.guess import Guess
from coreg.learned.layers import Weights, softmax
from coreg.learned.start_network import votes
from coreg.learned.tokens import POINTS, Tokens
from coreg.linalg.backend import HostArray, dot3
from coreg.scan.cloud import Cloud, principal_axes
from coreg.scan.markers import Markers

START_PATH = Path(__file__).parent / "assets" / "start.npz"
_MAX_LOOKS, _MUCH_CLUTTER = 3, 0.1  # a larger fraction of the tokens makes it look again
_MEAN_SHIFTS = 2  # rounds that move each marker from its best vote to the mean of those near it

# A prediction's score is the mean fraction of the votes that agree on a marker.
_MIN_SUPPORT = 0.6  # half a person has 0.9, a head alone up to 0.5, and a chair 0.25
_ACCEPTED_SCORE = 0.93  # people score about 0.98

# In the tokens' unit, which is about half a metre.
_AGREEMENT_DISTANCE = 0.15  # the width of the Gaussian within which votes agree
_NORMAL_LENGTH = 0.06  # in finding a point's token, 60 degrees between normals count as this
_DUPLICATE_DISTANCE = 0.12  # predictions whose markers differ by less, on average, are the same


@cache
def shipped_network() -> tuple[Weights, tuple[str, ...]]:
    """Return the weights, and the names of the markers."""
    arrays = read_archive(START_PATH, "start network")
    names = tuple(arrays.pop("names").tolist())
    return {name: each.astype(np.float32) for name, each in arrays.items()}, names


@dataclass(frozen=True)
class _Prediction:
    """The network's result for one orientation of the tokens, given in the tokens' own frame."""

    places: HostArray
    support: HostArray
    """(markers,): the fraction of the votes that agree on each marker."""
    frame: HostArray
    """(3, 3): rotates the tokens so that the trunk is upright and faces +Z."""
    clutter: HostArray
    """(tokens,): the probability of being no part of the person."""

    @property
    def score(self) -> float:
        return float(self.support.mean())

    @property
    def best_support(self) -> float:
        """The same for the best quarter of the markers, as a scan may show little of a body."""
        return float(np.sort(self.support)[-len(self.support) // 4 :].mean())


def _predict(tokens: Tokens, frame: HostArray) -> _Prediction:
    rotated = tokens.patches.reshape(-1, 3) @ frame.T.astype(np.float32)
    batch = votes(shipped_network()[0], rotated.reshape(tokens.patches.shape)[None])
    parts, nearness, places, trunk = (each[0] for each in batch)
    weights = softmax(nearness, 0)
    best = places[nearness.argmax(axis=0), np.arange(places.shape[1])]
    for _ in range(_MEAN_SHIFTS):
        squares = dot3(places - best, places - best)
        agreeing = weights * np.exp(-0.5 * squares / _AGREEMENT_DISTANCE**2)
        best = np.einsum("tl,tla->la", agreeing, places) / agreeing.sum(axis=0)[:, None]
    upright = nearest_rotations(trunk.astype(float)).T @ frame
    return _Prediction(best @ frame, agreeing.sum(axis=0), upright, softmax(parts, 1)[:, -1])


def _tokens(cloud: Cloud) -> Tokens:
    index = np.linspace(0, len(cloud.points) - 1, min(POINTS, len(cloud.points))).astype(int)
    return Tokens.of(cloud.points[index], cloud.normals[index])


def _markers(tokens: Tokens, result: _Prediction) -> Markers:
    positions = tokens.centre + tokens.radius * result.places
    return Markers(shipped_network()[1], positions, result.support**2)


def markers_in_model_frame(cloud: Cloud) -> Markers:
    """Return the markers of a scan that is upright and faces +Z."""
    tokens = _tokens(cloud)
    return _markers(tokens, _predict(tokens, np.eye(3)))


def _predictions(tokens: Tokens, up: HostArray | None) -> Iterator[_Prediction]:
    """Yield predictions for several orientations. The network is best on an upright front view.

    It is run along the principal axes, then along its own estimate of the trunk, and from behind.
    A known `up` adds orientations to try. It excludes none, as a body may lie or bend over.
    """
    long, wide, _ = principal_axes(tokens.patches[:, 0, :3].astype(float))
    frames = list(HALF_TURNS @ np.array([wide, long, np.cross(wide, long)]))
    if up is not None:
        frames += list(HALF_TURNS[:2] @ frame_around(up, wide).T[[1, 2, 0]])
    firsts = []
    for frame in frames:
        firsts.append(_predict(tokens, frame))
        if (
            firsts[-1].score > _ACCEPTED_SCORE
            and (again := _predict(tokens, firsts[-1].frame)).score > _ACCEPTED_SCORE
        ):
            yield again
    for first in sorted(firsts, key=lambda each: -each.score):
        both = [_predict(tokens, flip @ first.frame) for flip in HALF_TURNS[:2]]
        both.sort(key=lambda each: -each.score)
        yield _predict(tokens, both[0].frame)
        yield from both


def network_guesses(cloud: Cloud, up: HostArray | None = None) -> Iterator[Guess]:
    """Yield distinct guesses, the likeliest first.

    The number of tokens is fixed, so where there is much clutter, it looks again at the rest.
    """
    clutter = np.zeros(len(cloud.points))
    for _ in range(_MAX_LOOKS):
        kept = clutter < 0.5
        tokens = _tokens(part := cloud.only(kept))
        first = next(results := _predictions(tokens, up))
        features = np.hstack([(part.points - tokens.centre) / tokens.radius, part.normals])
        lengths = np.repeat([1, _NORMAL_LENGTH], 3)
        owners = Neighbours(tokens.patches[:, 0] * lengths).nearest(features * lengths)
        clutter[kept] = first.clutter[owners]
        if not _MUCH_CLUTTER < np.mean(first.clutter > 0.5) < 1 - _MUCH_CLUTTER:
            break
    yielded: list[_Prediction] = []
    for result in chain([first], results):
        gaps = [np.linalg.norm(result.places - old.places, axis=1).mean() for old in yielded]
        if result.best_support > _MIN_SUPPORT and min(gaps, default=np.inf) > _DUPLICATE_DISTANCE:
            yielded.append(result)
            yield Guess("network", _markers(tokens, result), clutter)
