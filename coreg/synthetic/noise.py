"""Smooth random fields over points in space, for relief, wrinkles and warps."""

import numpy as np

from coreg.geometry.rotations import rotation_matrices
from coreg.linalg.backend import HostArray

_WAVES = 16


def waves(points: HostArray, rates: float | HostArray, rng: np.random.Generator) -> HostArray:
    """Return a random field (n,) of unit RMS, with frequencies of about `rates` radians a metre."""
    directions, shifts = rng.normal(size=(_WAVES, 3)) * rates, rng.uniform(0, 2 * np.pi, _WAVES)
    phases = points.astype(np.float32) @ directions.T.astype(np.float32) + shifts.astype(np.float32)
    return np.cos(phases) @ np.full(_WAVES, (2 / _WAVES) ** 0.5, np.float32)


def cloth_folds(points: HostArray, rng: np.random.Generator) -> HostArray:
    """Return heights (n,) from 0 to about 2: groups of long ridges, hanging, slanted and level."""
    heights = np.zeros(len(points))
    bent = points + 0.012 * np.column_stack([waves(points, 9, rng) for _ in "xyz"])
    for long_axes, slant in ([1], 0.15), ([1], 0.8), ([0, 2], 0.35):
        rates = np.full(3, rng.uniform(35, 95))
        rates[long_axes] = rng.uniform(5, 14)
        field = waves(bent @ rotation_matrices(rng.normal(0, slant, 3)), rates, rng)
        ridges = np.exp(-rng.uniform(1, 4) * field**2)
        heights += ridges * (rng.uniform(-0.2, 0.9) + 0.5 * waves(points, 6, rng)).clip(0, 1.3)
    return heights
