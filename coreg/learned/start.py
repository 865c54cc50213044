"""Joints and landmarks of a scan in any frame and unit, from the start network."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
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
_MAX_GUESSES = 3  # distinct ones, besides the one with left and right swapped
_MEAN_SHIFTS = 2  # rounds that move each marker from its best vote to the mean of those near it

# A prediction's score is the mean fraction of the votes that agree on a marker.
_MIN_SCORE = 0.6  # boxes and balls score up to 0.55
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
    parts: HostArray
    """(tokens,)"""

    @property
    def score(self) -> float:
        return float(self.support.mean())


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
    return _Prediction(best @ frame, agreeing.sum(axis=0), upright, parts.argmax(axis=1))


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
    """Yield distinct guesses, the likeliest first, then the first with left and right swapped."""
    tokens, (weights, names) = _tokens(cloud), shipped_network()
    part_names = names[: len(weights["parts.bias"]) - 1]
    features = np.hstack([(cloud.points - tokens.centre) / tokens.radius, cloud.normals])
    lengths = np.repeat([1, _NORMAL_LENGTH], 3)
    owners = Neighbours(tokens.patches[:, 0] * lengths).nearest(features * lengths)
    yielded: list[_Prediction] = []
    for result in _predictions(tokens, up):
        gaps = [np.linalg.norm(result.places - old.places, axis=1).mean() for old in yielded]
        if result.score > _MIN_SCORE and min(gaps, default=np.inf) > _DUPLICATE_DISTANCE:
            yielded.append(result)
            close = result.score > _ACCEPTED_SCORE
            yield Guess(
                "network", _markers(tokens, result), result.parts[owners], part_names, close=close
            )
        if len(yielded) == _MAX_GUESSES:
            break
    if yielded:
        joints = _markers(tokens, yielded[0]).among(part_names)
        yield Guess("network", replace(joints, names=tuple(map(_other_side, joints.names))))


def _other_side(name: str) -> str:
    side, gap, kind = name.partition("_")
    return {"left": "right", "right": "left"}.get(side, side) + gap + kind
