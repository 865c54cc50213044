"""The clothing network: what covers each patch of the skin, and where the skin is under it.

Its input is `skin_patches.patch_features`. Each block mixes a patch's features with those of its
neighbours, its mirror image, its part and the whole body.
"""

from typing import NamedTuple

import numpy as np

from coreg.body.cover import Cover
from coreg.learned.layers import Weights, initial_weights, library, linear, normalise, relu
from coreg.learned.skin_patches import FEATURES, skin_patches
from coreg.linalg.backend import Array

_WIDTH, _DEPTH = 48, 4  # channels of a patch, and blocks
_UNIT_M = 0.01  # of its outputs


class Outputs(NamedTuple):
    """For P patches, after the batch's axis. Lengths are in metres on the starter's mean."""

    clothed: Array
    """(): a logit."""
    covers: Array
    """(P, len(Cover)): logits."""
    heights: Array
    """(P,): of the true skin over the fitted body, along its normals."""
    slides: Array
    """(P, 3): the remaining, tangential offset to the true skin, rotated into the rest pose."""
    spreads: Array
    """(P, 2): the logarithms of the expected mean errors of `heights` and `slides`."""


def untrained(rng: np.random.Generator) -> Weights:
    shapes = {"embed.0": (FEATURES + 1, _WIDTH), "embed.1": (_WIDTH, _WIDTH)}
    for block in range(_DEPTH):
        shapes |= {
            f"{block}.near": (3 * _WIDTH, 2 * _WIDTH),
            f"{block}.far": (2 * _WIDTH, 2 * _WIDTH),
            f"{block}.narrow": (2 * _WIDTH, _WIDTH),
        }
    weights = initial_weights(shapes | {"patch": (_WIDTH, len(Cover) + 6), "all": (_WIDTH, 1)}, rng)
    for name in weights:
        if name.endswith(("narrow.weight", "patch.weight")):
            weights[name] *= 0.2
    places = rng.normal(0, 0.3, (len(skin_patches().centres) // 2, 2, _WIDTH)).astype(np.float32)
    return weights | {"places": places}


def outputs(weights: Weights, features: Array, known: Array) -> Outputs:
    """`features` is (batch, P, FEATURES). `known` (batch,) is 1 if clothes are certain, else 0."""
    xp, patches = library(features), skin_patches()
    around, parts = xp.asarray(patches.around), xp.asarray(patches.parts)
    codes = xp.concatenate([weights["places"]] * 2)
    x = xp.concatenate([features, known[:, None, None] + 0 * features[:, :, :1]], axis=2)
    x = linear(weights, "embed.1", relu(linear(weights, "embed.0", x) + codes[:, 0])) + codes[:, 1]
    for block in range(_DEPTH):
        own = normalise(x)
        near = xp.concatenate([own, around @ own, xp.roll(own, len(around) // 2, 1)], axis=2)
        by_part = (parts / parts.sum(axis=0)).T @ own
        whole = own.mean(axis=1, keepdims=True) + 0 * by_part
        far = parts @ linear(weights, f"{block}.far", xp.concatenate([by_part, whole], axis=2))
        hidden = relu(linear(weights, f"{block}.near", near) + far)
        x = x + linear(weights, f"{block}.narrow", hidden)
    raw = linear(weights, "patch", x)
    clothed = linear(weights, "all", normalise(x).mean(axis=1))[:, 0]
    lengths, spreads = _UNIT_M * raw[:, :, :4], raw[:, :, 4:6] + float(np.log(_UNIT_M))
    return Outputs(clothed, raw[:, :, 6:], lengths[:, :, 0], lengths[:, :, 1:], spreads)
