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
_MOST_GUESSES = 3  # that differ, besides the one with its sides swapped
_MEAN_SHIFTS = 2  # rounds that move each marker from its best vote to the mean of those near it

# A look's score is the mean share of the votes that agree on a marker.
_LEAST_SCORE = 0.6  # boxes and balls score up to 0.55
_ACCEPTED_SCORE = 0.93  # people score about 0.98

# In the tokens' unit, which is about half a metre.
_AGREEMENT_DISTANCE = 0.15  # the width of the Gaussian within which votes agree
_NORMAL_LENGTH = 0.06  # in finding a point's token, a turn of the normal by 60 degrees is this far
_DUPLICATE_DISTANCE = 0.12  # two answers whose markers differ by less, on average, are one


@cache
def shipped_network() -> tuple[Weights, tuple[str, ...]]:
    """Return the weights, and the names of the markers."""
    arrays = read_archive(START_PATH, "start network")
    names = tuple(arrays.pop("names").tolist())
    return {name: each.astype(np.float32) for name, each in arrays.items()}, names


@dataclass(frozen=True)
class _Look:
    """What the network makes of the tokens from one side, in the tokens' own frame."""

    places: HostArray
    support: HostArray
    """(markers,): the share of the votes that agree on each."""
    frame: HostArray
    """(3, 3): turns the tokens so that the trunk is upright and faces +Z."""
    parts: HostArray
    """(tokens,)"""

    @property
    def score(self) -> float:
        return float(self.support.mean())


def _look(tokens: Tokens, frame: HostArray) -> _Look:
    patches = (tokens.patches.reshape(-1, 3) @ frame.T.astype(np.float32)).reshape(
        tokens.patches.shape
    )
    parts, nearness, places, trunk = (
        each[0] for each in votes(shipped_network()[0], patches[None])
    )
    shares, best = softmax(nearness, 0), places[nearness.argmax(axis=0), np.arange(places.shape[1])]
    for _ in range(_MEAN_SHIFTS):
        squares = dot3(places - best, places - best)
        agreeing = shares * np.exp(-0.5 * squares / _AGREEMENT_DISTANCE**2)
        best = np.einsum("tl,tla->la", agreeing, places) / agreeing.sum(axis=0)[:, None]
    turn = nearest_rotations(trunk.astype(float)).T @ frame
    return _Look(best @ frame, agreeing.sum(axis=0), turn, parts.argmax(axis=1))


def _tokens(cloud: Cloud) -> Tokens:
    taken = np.linspace(0, len(cloud.points) - 1, min(POINTS, len(cloud.points))).astype(int)
    return Tokens.of(cloud.points[taken], cloud.normals[taken])


def _markers(tokens: Tokens, look: _Look) -> Markers:
    return Markers(
        shipped_network()[1], tokens.centre + tokens.radius * look.places, look.support**2
    )


def markers_in_model_frame(cloud: Cloud) -> Markers:
    """Return the markers of a scan that is upright and faces +Z."""
    tokens = _tokens(cloud)
    return _markers(tokens, _look(tokens, np.eye(3)))


def _looks(tokens: Tokens, up: HostArray | None) -> Iterator[_Look]:
    """The network is surest of a body that it sees upright from the front.

    So it first looks along the principal axes, then along its own estimate of the trunk, and from
    behind. A known `up` adds first looks; it excludes none, as a body may lie or bend over.
    """
    long, wide, _ = principal_axes(tokens.patches[:, 0, :3].astype(float))
    frames = list(HALF_TURNS @ np.array([wide, long, np.cross(wide, long)]))
    if up is not None:
        frames += list(HALF_TURNS[:2] @ frame_around(up, wide).T[[1, 2, 0]])
    firsts = []
    for frame in frames:
        firsts.append(_look(tokens, frame))
        if (
            firsts[-1].score > _ACCEPTED_SCORE
            and (again := _look(tokens, firsts[-1].frame)).score > _ACCEPTED_SCORE
        ):
            yield again
    for first in sorted(firsts, key=lambda look: -look.score):
        both = [_look(tokens, turn @ first.frame) for turn in HALF_TURNS[:2]]
        both.sort(key=lambda look: -look.score)
        yield _look(tokens, both[0].frame)
        yield from both


def network_guesses(cloud: Cloud, up: HostArray | None = None) -> Iterator[Guess]:
    """Yield starts that differ, the likeliest first, and then that one with its sides swapped."""
    tokens, (weights, names) = _tokens(cloud), shipped_network()
    part_names = names[: len(weights["parts.bias"]) - 1]
    features = np.hstack([(cloud.points - tokens.centre) / tokens.radius, cloud.normals])
    lengths = np.repeat([1, _NORMAL_LENGTH], 3)
    owners = Neighbours(tokens.patches[:, 0] * lengths).nearest(features * lengths)
    given: list[_Look] = []
    for look in _looks(tokens, up):
        gaps = [np.linalg.norm(look.places - old.places, axis=1).mean() for old in given]
        if look.score > _LEAST_SCORE and min(gaps, default=np.inf) > _DUPLICATE_DISTANCE:
            given.append(look)
            close = look.score > _ACCEPTED_SCORE
            yield Guess(
                "network", _markers(tokens, look), look.parts[owners], part_names, close=close
            )
        if len(given) == _MOST_GUESSES:
            break
    if given:
        joints = _markers(tokens, given[0]).among(part_names)
        yield Guess("network", replace(joints, names=tuple(map(_other_side, joints.names))))


def _other_side(name: str) -> str:
    side, gap, kind = name.partition("_")
    return {"left": "right", "right": "left"}.get(side, side) + gap + kind
