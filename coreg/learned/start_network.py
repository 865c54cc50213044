"""The start network: a transformer over patches of a scan, each of which votes for the markers.

Each head's attention fades with distance and with the angle between normals, at learned rates, and
the head also returns the mean offset to what it attends to. So no neighbour search is needed.
"""

from typing import NamedTuple

import numpy as np

from coreg.learned.layers import (
    Weights,
    attention,
    initial_weights,
    library,
    linear,
    normalise,
    relu,
)
from coreg.linalg.backend import Array

_WIDTH, _HEADS, _DEPTH = 96, 3, 5  # channels of a token, attention heads, and blocks
_HEAD_WIDTH = 24  # learned channels of a head
_GEOMETRY_WIDTH = 8  # further ones: position, normal, and two for the squared distance
_OFFSET_GAIN = 0.2  # of the tokens' unit, for an output of one
_PATCH_SCALE = 10.0  # makes offsets within a patch about as large as normals


class Votes(NamedTuple):
    """For T tokens and L markers, after any batch axis. Lengths are in the tokens' unit."""

    parts: Array
    """(T, K + 1): logits of the parts, and of not being on the body."""
    nearness: Array
    """(T, L): logits, over the tokens, of lying at a marker."""
    places: Array
    """(T, L, 3): where each token would put each marker."""
    trunk: Array
    """(3, 3): an estimate of the trunk's rotation, which shrinks where it is unsure."""


def untrained(parts: int, markers: int, rng: np.random.Generator) -> Weights:
    shapes = {"patch.0": (6, 24), "patch.1": (24, 48), "embed": (48 + 6, _WIDTH)}
    for block in range(_DEPTH):
        shapes |= {
            f"{block}.attend": (_WIDTH, 3 * _HEADS * _HEAD_WIDTH),
            f"{block}.merge": (_HEADS * (_HEAD_WIDTH + _GEOMETRY_WIDTH), _WIDTH),
            f"{block}.widen": (_WIDTH, 2 * _WIDTH),
            f"{block}.narrow": (2 * _WIDTH, _WIDTH),
        }
    heads = {"parts": parts + 1, "nearness": markers, "offsets": 3 * markers, "trunk": 9}
    weights = initial_weights(shapes | {name: (_WIDTH, n) for name, n in heads.items()}, rng)
    for name in weights:
        if name.removesuffix(".weight").endswith(("merge", "narrow", "offsets", "trunk")):
            weights[name] *= 0.1
    for block in range(_DEPTH):
        rates = [[6.0, 0.5], [2.5, 0.3], [0.5, 0.1]]
        weights[f"{block}.rates"] = np.log(rates, dtype=np.float32)
    return weights


def votes(weights: Weights, patches: Array) -> Votes:
    """Run the network on `patches` (batch, T, neighbours, 6)."""
    xp, centres = library(patches), patches[:, :, 0]
    offsets = _PATCH_SCALE * (patches[..., :3] - centres[:, :, None, :3])
    local = relu(linear(weights, "patch.0", xp.concatenate([offsets, patches[..., 3:]], axis=3)))
    local = linear(weights, "patch.1", local).mean(axis=2)
    x = linear(weights, "embed", xp.concatenate([relu(local), centres], axis=2))
    for block in range(_DEPTH):
        x = x + _self_attention(weights, block, normalise(x), centres)
        hidden = relu(linear(weights, f"{block}.widen", normalise(x)))
        x = x + linear(weights, f"{block}.narrow", hidden)
    x = normalise(x)
    offsets = _OFFSET_GAIN * linear(weights, "offsets", x).reshape(*x.shape[:2], -1, 3)
    return Votes(
        parts=linear(weights, "parts", x),
        nearness=linear(weights, "nearness", x),
        places=centres[:, :, None, :3] + offsets,
        trunk=linear(weights, "trunk", x.mean(axis=1)).reshape(-1, 3, 3),
    )


def _self_attention(weights: Weights, block: int, x: Array, centres: Array) -> Array:
    """-|a - b|^2 / 2 is  a . b - |b|^2 / 2  up to a constant, so it fits in queries and keys."""
    xp, (batch, count, _) = library(x), x.shape
    mixed = linear(weights, f"{block}.attend", x).reshape(batch, count, 3 * _HEADS, _HEAD_WIDTH)
    queries, keys, values = (
        mixed.swapaxes(1, 2)[:, i : i + _HEADS] for i in (0, _HEADS, 2 * _HEADS)
    )
    rates = xp.exp(weights[f"{block}.rates"])[:, None, [0, 0, 0, 1, 1, 1]]
    scaled = centres[:, None] * rates
    ones = xp.ones_like(scaled[..., :1])
    squares = -0.5 * (scaled * scaled).sum(axis=3, keepdims=True)
    heads = attention(
        xp.concatenate([queries * _HEAD_WIDTH**-0.5, scaled, ones, 0 * ones], axis=3),
        xp.concatenate([keys, scaled, squares, ones], axis=3),
        xp.concatenate([values, scaled, 0 * ones, 0 * ones], axis=3),
    )
    heads = heads - xp.concatenate([xp.zeros_like(values), scaled, 0 * ones, 0 * ones], axis=3)
    return linear(weights, f"{block}.merge", heads.swapaxes(1, 2).reshape(batch, count, -1))
