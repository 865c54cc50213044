"""The two clothing networks, which work on the patches of the skin.

The cover network tells what covers each patch, from the scan's own relief and colours. The depth
network tells where the skin is under that cover, from the scan's height above a fitted body too.
Both have the same blocks. Each mixes a patch's features with those of its neighbours, its mirror
image, its part and the whole body.
"""

from typing import NamedTuple

import numpy as np

from coreg.body.cover import Cover
from coreg.learned.layers import Weights, initial_weights, library, linear, normalise, relu
from coreg.learned.relief import COLOUR_FEATURES, RELIEF_FEATURES
from coreg.learned.skin_patches import HEIGHT_FEATURES, skin_patches
from coreg.linalg.backend import Array

_WIDTH = 48  # channels of a patch
_UNIT_M = 0.01  # of the outputs
# Each network's inputs and outputs for a patch, and its blocks.
_SIZES = {
    "cover": (RELIEF_FEATURES + COLOUR_FEATURES + 1, len(Cover), 3),
    "depth": (RELIEF_FEATURES + HEIGHT_FEATURES + len(Cover) + 1, 6, 4),
}


class Covers(NamedTuple):
    """Logits, after the batch's axis."""

    clothed: Array
    """(): only trained for, so that the network weighs the evidence of the whole body."""
    kinds: Array
    """(P, len(Cover))"""


class Depths(NamedTuple):
    """For P patches, after the batch's axis. Lengths are in metres on the starter's mean."""

    heights: Array
    """(P,): of the true skin over the fitted body, along its normals."""
    slides: Array
    """(P, 3): the remaining, tangential offset to the true skin, rotated into the rest pose."""
    spreads: Array
    """(P, 2): the logarithms of the expected mean errors of `heights` and `slides`."""
    male: Array
    """(): a logit."""


def untrained(network: str, rng: np.random.Generator) -> Weights:
    inputs, outputs, blocks = _SIZES[network]
    shapes = {"embed.0": (inputs, _WIDTH), "embed.1": (_WIDTH, _WIDTH)}
    for block in range(blocks):
        shapes |= {
            f"{block}.near": (3 * _WIDTH, 2 * _WIDTH),
            f"{block}.far": (2 * _WIDTH, 2 * _WIDTH),
            f"{block}.narrow": (2 * _WIDTH, _WIDTH),
        }
    weights = initial_weights(shapes | {"patch": (_WIDTH, outputs), "all": (_WIDTH, 1)}, rng)
    for name in weights:
        if name.endswith(("narrow.weight", "patch.weight")):
            weights[name] *= 0.2
    places = rng.normal(0, 0.3, (len(skin_patches().centres) // 2, 2, _WIDTH)).astype(np.float32)
    return weights | {"places": places}


def find_covers(weights: Weights, relief: Array, colours: Array, known: Array) -> Covers:
    """The features are (batch, P, ...). `known` (batch,) is 1 if clothes are certain, else 0."""
    return Covers(*_apply(weights, "cover", [relief, colours], known))


def find_depths(
    weights: Weights, relief: Array, heights: Array, covers: Array, sex: Array
) -> Depths:
    """`covers` are probabilities. `sex` (batch,) is 1 for male, -1 for female and 0 if unknown."""
    male, raw = _apply(weights, "depth", [relief, heights, covers], sex)
    lengths, spreads = _UNIT_M * raw[:, :, :4], raw[:, :, 4:] + float(np.log(_UNIT_M))
    return Depths(lengths[:, :, 0], lengths[:, :, 1:], spreads, male)


def _apply(
    weights: Weights, network: str, features: list[Array], given: Array
) -> tuple[Array, Array]:
    """Return the outputs for the whole body (batch,), and for its patches (batch, P, outputs)."""
    xp, patches = library(given), skin_patches()
    around, parts = xp.asarray(patches.around), xp.asarray(patches.parts)
    codes = xp.concatenate([weights["places"]] * 2)
    x = xp.concatenate([*features, given[:, None, None] + 0 * features[0][:, :, :1]], axis=2)
    x = linear(weights, "embed.1", relu(linear(weights, "embed.0", x) + codes[:, 0])) + codes[:, 1]
    for block in range(_SIZES[network][2]):
        own = normalise(x)
        near = xp.concatenate([own, around @ own, xp.roll(own, len(around) // 2, 1)], axis=2)
        by_part = (parts / parts.sum(axis=0)).T @ own
        whole = own.mean(axis=1, keepdims=True) + 0 * by_part
        far = parts @ linear(weights, f"{block}.far", xp.concatenate([by_part, whole], axis=2))
        hidden = relu(linear(weights, f"{block}.near", near) + far)
        x = x + linear(weights, f"{block}.narrow", hidden)
    return linear(weights, "all", normalise(x).mean(axis=1))[:, 0], linear(weights, "patch", x)
