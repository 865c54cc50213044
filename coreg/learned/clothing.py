"""Run the clothing network to estimate what a person wears and where their skin is."""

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
from coreg.linalg.backend import HostArray, matvec
from coreg.scan.cloud import Cloud

CLOTHING_PATH = Path(__file__).parent / "assets" / "clothing.npz"
# The logit above which a person counts as clothed rises with the fraction of the scan that a bare
# body explains. If that is nearly all, any cloth is tight and harmless, and skin folds resemble it.
_EXPLAINED, _CLOTHED_FROM = (0.955, 0.98), (4.5, 8.0)
# On an unclothed person, hair or shoes count if this many patches have this probability of them.
_LIKELY, _MIN_PATCHES = 0.9, 8
_MIN_SKIRT_PATCHES = 16  # patches; fewer are the sides of wide trousers


@dataclass(frozen=True)
class Clothing:
    """For the V vertices of the starter, in metres at the size of its mean."""

    clothed: bool
    covers: HostArray
    """(V, len(Cover)): probabilities."""
    skin: HostArray
    """(V, 3)"""
    errors: HostArray
    """(V, 2): the mean errors to expect across the skin, and along it."""


@cache
def _weights() -> Weights:
    arrays = read_archive(CLOTHING_PATH, "clothing network")
    return {name: each.astype(np.float32) for name, each in arrays.items()}


def patch_rotations(fit: Parameters) -> HostArray:
    """Return (P, 3, 3): the rotations of the starter's patches in a pose."""
    model = load_model()
    rotations = model.template.skeleton.transforms(0 * fit.pose, fit.pose, np.zeros(3)).rotations
    return np.tensordot(model.weights[skin_patches().centres], rotations, 1)


def estimate_clothing(
    fit: Parameters, posed: HostArray, cloud: Cloud, explained: float, declared: bool
) -> Clothing | None:
    """Estimate cover and skin; None if all is bare. `posed` (V, 3) is the starter in its `fit`.

    `explained` is the fraction of the cloud that the fit explains. The person counts as clothed if
    the user has `declared` so, or if the network is confident of it.
    """
    features, patches = patch_features(fit, posed, cloud)[None], skin_patches()

    def predict(certain: bool) -> Outputs:
        result = outputs(_weights(), features, np.array([certain], np.float32))
        return Outputs(*(each[0].astype(float) for each in result))

    result = predict(declared)
    if not declared and result.clothed > np.interp(explained, _EXPLAINED, _CLOTHED_FROM):
        result, declared = predict(True), True
    covers = softmax(result.covers, 1) * patches.judged[:, None]
    if (covers[:, Cover.SKIRT] > 0.5).sum() < _MIN_SKIRT_PATCHES:
        covers[:, Cover.CLOTH] += covers[:, Cover.SKIRT]
        covers[:, Cover.SKIRT] = 0
    if not declared:
        counted = (covers > _LIKELY).sum(axis=0) >= _MIN_PATCHES
        covers *= counted & np.isin(list(Cover), [Cover.HAIR, Cover.SHOE])
        if not covers.any():
            return None
    covers[:, Cover.BARE] += 1 - covers.sum(axis=1)
    spread, normals = patches.to_vertices, vertex_normals(posed, load_model().faces)
    slides = spread @ matvec(patch_rotations(fit), result.slides)
    skin = posed + (spread @ result.heights)[:, None] * normals + slides
    return Clothing(declared, spread @ covers, skin, np.exp(spread @ result.spreads))
