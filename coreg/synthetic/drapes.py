"""Cloth that hangs around the trunk or around both legs: loose shirts, coats, dresses and skirts.

It is a tube of rings. Each goes around the convex hull of a slice of the posed body, and is at
least as wide as the one above it, less a taper.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from coreg.body.model_file import load_model
from coreg.body.parts import part_weight
from coreg.geometry.anchors import Anchors
from coreg.linalg.backend import HostArray, normalised
from coreg.synthetic.noise import cloth_folds

CROTCH_M = -0.1  # heights are measured on the starter's mean, from its pelvis
_RING_GAP_M, _SLICE_M = 0.025, 0.035  # between rings, and half the height of a ring's slice
_ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)
_AROUND = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_OPENING_M = 0.12  # over this distance below its top, the tube widens from the skin to its ease


@dataclass(frozen=True)
class Drape:
    """A tube of cloth between the heights `top` and `hem`. Lengths are in metres."""

    top: float
    hem: float
    ease: float
    """Its minimum distance from the body's hull."""
    taper: float
    """How much it may narrow per unit of drop. It is negative for a flared skirt."""
    pleats: float
    """The depth of its pleats per unit of drop."""
    closed: bool
    """Whether the hem is capped, as scanning software does."""
    folds: float = 0.0
    """The height of its other folds."""

    def covers(self) -> HostArray:
        """Return which of the starter's vertices (V,) are under it."""
        heights = load_model().mean[:, 1]
        return _trunk_and_legs()[0] & (heights > self.hem) & (heights < self.top)

    def mesh(
        self, posed: HostArray, rotations: HostArray, rng: np.random.Generator
    ) -> tuple[HostArray, HostArray]:
        """Return vertices and faces around the body `posed` (V, 3), with its parts' `rotations`."""
        _, samples, rest, weights = _trunk_and_legs()
        points, centres, frames, hulls = samples.on(posed), [], [], []
        heights = np.linspace(self.top, self.hem, 2 + int((self.top - self.hem) / _RING_GAP_M))
        for height in heights:
            in_slice = np.abs(rest[:, 1] - height) < _SLICE_M
            u, _, v = np.linalg.svd(np.tensordot(weights[in_slice].mean(axis=0), rotations, 1))
            axes, middle = u @ v, rest[in_slice].mean(axis=0)
            centre = points[in_slice].mean(axis=0) - axes @ (middle - [0, height, 0.01])
            local = (points[in_slice] - centre) @ axes
            # The slice is tilted where the legs are in different poses.
            level = local[:, ::2] - local[:, ::2].mean(axis=0)
            slant = np.linalg.solve(level.T @ level + 0.2 * np.eye(2), level.T @ local[:, 1])
            centres.append(centre)
            frames.append(np.column_stack([_AROUND[:, 0], _AROUND @ slant, _AROUND[:, 1]]) @ axes.T)
            hulls.append(_hull_radii(local[:, ::2]))
        drop = (self.top - heights)[:, None]
        radii = np.maximum.accumulate(hulls + self.taper * drop) - self.taper * drop
        radii += np.interp(drop, [0, _OPENING_M], [-0.01, self.ease])
        folds = scipy.ndimage.gaussian_filter(
            rng.normal(size=radii.shape), (5, 1), mode=("nearest", "wrap")
        )
        radii += self.pleats * drop * np.maximum(1 + folds / folds.std(), 0)
        tube = np.dstack(np.broadcast_arrays(0.16 * _AROUND[:, 0], drop, 0.16 * _AROUND[:, 1]))
        radii += self.folds * (cloth_folds(tube.reshape(-1, 3), rng).reshape(radii.shape) - 0.5)
        sway = np.maximum(CROTCH_M - heights, 0)[:, None] * rng.normal(0, [0.04, 0, 0.06])
        radii += np.maximum(np.einsum("ra,rna->rn", sway, normalised(np.array(frames))), 0)
        rings = np.array(centres)[:, None] + radii[:, :, None] * frames
        if self.closed:
            rings = np.vstack([rings, [0.3 * rings[-1] + 0.7 * centres[-1]]])
        index = np.arange(rings.size // 3).reshape(rings.shape[:2])
        beside = np.roll(index, -1, axis=1)
        corners = index[:-1], beside[:-1], index[1:], index[1:], beside[:-1], beside[1:]
        return rings.reshape(-1, 3), np.dstack(corners).reshape(-1, 3)


def _hull_radii(points: HostArray) -> HostArray:
    """Return how far the convex hull of `points` (n, 2) reaches from the origin, at each angle."""
    supports = np.maximum((points @ _AROUND.T).max(axis=0), 0.01)
    return (supports / np.maximum(_AROUND @ _AROUND.T, 1e-3)).min(axis=1)


@cache
def _trunk_and_legs() -> tuple[HostArray, Anchors, HostArray, HostArray]:
    """Return a vertex mask of trunk and legs, and their samples with rest positions and weights."""
    model = load_model()
    share, samples = part_weight(model, ["trunk", "left_leg", "right_leg"]), model.template.samples
    samples = samples.every(4)[samples.every(4).on(share) > 0.7]
    return share > 0.5, samples, samples.on(model.mean), samples.on(model.weights)
