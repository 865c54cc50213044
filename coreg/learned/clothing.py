"""What a person wears, and where their skin is, from the clothing network."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from coreg.archive import read_archive
from coreg.body.cover import Cover
from coreg.body.model_file import load_model
from coreg.body.parameters import Parameters
from coreg.geometry.surface import vertex_normals
from coreg.learned.clothing_network import Outputs, outputs
from coreg.learned.layers import Weights, softmax
from coreg.learned.skin_patches import patch_features, skin_patches
from coreg.linalg.backend import HostArray, turn
from coreg.scan.cloud import Cloud

CLOTHING_PATH = Path(__file__).parent / "assets" / "clothing.npz"
# The logit from which a person is clothed, by the share of the scan that a bare body accounts for.
# If that is nearly all, any cloth is tight and does little harm, and folds of skin look like it.
_EXPLAINED, _CLOTHED_FROM = (0.955, 0.98), (4.5, 8.0)
# On someone who is not clothed, hair or shoes count if so many patches surely have them.
_SURE, _FEWEST_SURE = 0.9, 8
_SMALLEST_SKIRT = 16  # patches; fewer are the sides of wide trousers


@dataclass(frozen=True)
class Clothing:
    """For the V vertices of the starter, in metres at the size of its mean."""

    clothed: bool
    covers: HostArray
    """(V, len(Cover)): chances."""
    skin: HostArray
    """(V, 3)"""
    errors: HostArray
    """(V, 2): the mean errors to expect across the skin, and along it."""


@cache
def _weights() -> Weights:
    arrays = read_archive(CLOTHING_PATH, "clothing network")
    return {name: each.astype(np.float32) for name, each in arrays.items()}


def patch_rotations(at: Parameters) -> HostArray:
    """Return (P, 3, 3): how the starter's patches are turned in a pose."""
    model = load_model()
    rotations = model.template.skeleton.transforms(0 * at.pose, at.pose, np.zeros(3)).rotations
    return np.tensordot(model.weights[skin_patches().centres], rotations, 1)


def read_clothing(
    at: Parameters, posed: HostArray, cloud: Cloud, explained: float, told: bool
) -> Clothing | None:
    """Return None if all is bare. The starter, `posed` (V, 3) by `at`, is fitted to the cloud.

    It has `explained` a share of that. The person is clothed if the network is `told` so, or is
    sure of it.
    """
    features, patches = patch_features(at, posed, cloud)[None], skin_patches()

    def look(certain: bool) -> Outputs:
        found = outputs(_weights(), features, np.array([certain], np.float32))
        return Outputs(*(each[0].astype(float) for each in found))

    found = look(told)
    if not told and found.clothed > np.interp(explained, _EXPLAINED, _CLOTHED_FROM):
        found, told = look(True), True
    covers = softmax(found.covers, 1) * patches.judged[:, None]
    if (covers[:, Cover.SKIRT] > 0.5).sum() < _SMALLEST_SKIRT:
        covers[:, Cover.CLOTH] += covers[:, Cover.SKIRT]
        covers[:, Cover.SKIRT] = 0
    if not told:
        counted = (covers > _SURE).sum(axis=0) >= _FEWEST_SURE
        covers *= counted & np.isin(list(Cover), [Cover.HAIR, Cover.SHOE])
        if not covers.any():
            return None
    covers[:, Cover.BARE] += 1 - covers.sum(axis=1)
    spread, normals = patches.to_vertices, vertex_normals(posed, load_model().faces)
    slides = spread @ turn(patch_rotations(at), found.slides)
    skin = posed + (spread @ found.heights)[:, None] * normals + slides
    return Clothing(told, spread @ covers, skin, np.exp(spread @ found.spreads))
