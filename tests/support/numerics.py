"""Random matrices and numerical derivatives."""

import numpy as np


def differences(function, at, step=1e-6):
    steps = step * np.eye(len(at))
    return np.stack([(function(at + s) - function(at - s)) / (2 * step) for s in steps], axis=-1)


def definite(rng, size):
    root = rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.3)
    return root @ root.T + 0.1 * np.eye(size)
