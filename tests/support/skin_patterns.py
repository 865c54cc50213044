"""A pattern of colours on skin."""

import numpy as np


def skin(points, seed, width=0.015):
    """A pattern (n, 3) of sRGB, which varies by a tenth."""
    rng = np.random.default_rng(seed)
    waves = np.cos(points @ rng.normal(0, 1 / width, (3, 40)) + rng.uniform(0, 7, 40))
    return [170, 130, 110] * np.exp(0.02 * waves @ rng.normal(size=(40, 3)))
