"""Run the clothing networks to estimate what a person wears and where their skin is."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from coreg.archive import read_archive
from coreg.body.cover import Cover
from coreg.learned.clothing_network import Depths, find_covers, find_depths
from coreg.learned.layers import Weights, sigmoid, softmax
from coreg.learned.relief import cell_points, colour_features, relief_features
from coreg.learned.skin_patches import Overlay, skin_patches
from coreg.linalg.backend import HostArray, matvec, scatter_add

CLOTHING_PATH = Path(__file__).parent / "assets" / "clothing.npz"
_LIKELY = 0.9  # the probability from which a patch's cover counts
_ERROR_GAIN = 1.4  # its errors on new synthetic people and garments, over those that it expects
_MIN_PATCHES = 8  # that must be likely, for clothes, hair, shoes or a skirt


@dataclass(frozen=True)
class Clothing:
    """What covers the starter's P patches in a scan."""

    overlay: Overlay
    relief: HostArray
    chance: float
    """The probability of cloth that enough patches have."""
    covers: HostArray
    """(P, len(Cover)): probabilities. A cover for which the evidence is weak counts as bare."""

    @property
    def clothed(self) -> bool:
        return self.chance >= _LIKELY

    def maleness(self, log_odds: float) -> float:
        """Return the probability of a man, given the `log_odds` that anything else gives for it."""
        return float(sigmoid(log_odds + self._depths(0).male.astype(float))[0])

    def skin(self, male: float) -> tuple[HostArray, HostArray]:
        """Return the skin (V, 3), and the mean errors (V, 2) to expect across it and along it.

        It is the mean over both sexes, by the probability `male`. Lengths are those of the overlay.
        """
        overlay, spread = self.overlay, skin_patches().to_vertices
        both = zip(self._depths(-1)[:3], self._depths(1)[:3], strict=True)
        heights, slides, spreads = ((1 - male) * her[0] + male * his[0] for her, his in both)
        offsets = (spread @ heights)[:, None] * overlay.normals
        offsets += spread @ matvec(overlay.rotations, slides.astype(float))
        return overlay.posed + offsets, _ERROR_GAIN * np.exp(spread @ spreads)

    def _depths(self, sex: int) -> Depths:
        inputs = self.relief, self._over_body, self.covers, sex
        return find_depths(_weights("depth"), *(np.array([x], np.float32) for x in inputs))

    @cached_property
    def _over_body(self) -> HostArray:
        return self.overlay.height_features()


@cache
def _weights(network: str) -> Weights:
    arrays, prefix = read_archive(CLOTHING_PATH, "clothing network"), f"{network}/"
    own = (name for name in arrays if name.startswith(prefix))
    return {name.removeprefix(prefix): arrays[name].astype(np.float32) for name in own}


def estimate_clothing(
    overlay: Overlay, colours_at: Callable[[HostArray], HostArray] | None, declared: bool
) -> Clothing:
    """`colours_at` gives the scan's sRGB (n, 3) at points of the overlay, or NaN for none.

    The person counts as clothed if the user has `declared` so, or if the evidence is strong.
    """
    patches, (shown, near) = skin_patches(), cell_points(overlay)
    relief, colours = relief_features(overlay, shown, near), np.zeros((len(patches.centres), 4))
    if colours_at is not None:
        seen = np.column_stack([colours_at(overlay.cloud.points[near[:, 0]]), np.ones(len(near))])
        known, owners = np.isfinite(seen).all(axis=1), patches.of_vertex[patches.cells[shown]]
        colours = scatter_add(owners[known], seen[known], len(colours))
    hues = colour_features(colours[:, :3] / np.where(colours[:, 3:] > 0, colours[:, 3:], np.nan))

    def predict(known: bool) -> HostArray:
        found = find_covers(_weights("cover"), relief[None], hues[None], np.array([known], "f4"))
        return softmax(found.kinds[0].astype(float), 1) * patches.judged[:, None]

    chance = 1.0
    if not declared:
        covers = predict(False)
        chance = np.sort(covers[:, Cover.CLOTH] + covers[:, Cover.SKIRT])[-_MIN_PATCHES]
    covers = predict(True) if chance >= _LIKELY else covers
    likely = (covers > _LIKELY).sum(axis=0) >= _MIN_PATCHES
    if chance < _LIKELY:
        covers *= likely & np.isin(list(Cover), [Cover.HAIR, Cover.SHOE])
    elif not likely[Cover.SKIRT]:  # the sides of wide trousers
        covers[:, Cover.CLOTH] += covers[:, Cover.SKIRT]
        covers[:, Cover.SKIRT] = 0
    covers[:, Cover.BARE] += 1 - covers.sum(axis=1)
    return Clothing(overlay, relief, float(chance), covers)
