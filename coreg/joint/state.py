"""The unknowns of Eq. 11, and how a step moves them.

A step changes a rotation R to R exp(step). For a weight, it is added before squashing into [0, 1].
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from coreg.geometry.quads import Places
from coreg.geometry.rotations import rotation_matrices, rotation_vectors
from coreg.joint.model import CageModel
from coreg.linalg.backend import Array, HostArray, namespace

Parts = dict[str, Array]
"""Arrays by name, for a subset of the `UNKNOWNS`."""
UNKNOWNS = ("basis", "correctives", "weights", "mean_pose", "betas", "poses")
LATENT = ("betas", "poses")


@dataclass(frozen=True)
class Correspondences:
    """Where the scan points of one batch lie on the surface. The arrays may be on a device."""

    places: Places
    confidences: Array
    """(m,): psi of the lifted kernel."""


@dataclass(frozen=True)
class State:
    """n scans of Q subjects."""

    model: CageModel
    betas: HostArray
    """(Q, B)"""
    poses: HostArray
    """(n, K + 1, 3): the axis-angle vectors, then the translation in metres."""
    correspondences: tuple[Correspondences, ...]
    """One entry for each batch of scans."""

    def value(self, unknown: str) -> HostArray:
        return getattr(self if unknown in LATENT else self.model, unknown)

    def moved(self, step: dict[str, HostArray]) -> "State":
        new: Parts = {k: _STEP_RULES.get(k, np.add)(self.value(k), step[k]) for k in step}
        latent = {name: new.pop(name) for name in LATENT if name in new}
        return replace(self, model=replace(self.model, **new), **latent)


class Layout:
    """Where each free unknown's step lies in one flat vector."""

    def __init__(self, state: State, free: tuple[str, ...]) -> None:
        self.shapes = {name: state.value(name).shape for name in free}
        ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()]).tolist()
        self.spans = dict(zip(free, map(slice, [0, *ends], ends), strict=False))
        self.size = ends[-1]

    def split(self, vector: Array) -> Parts:
        xp = namespace(vector)
        return {k: xp.reshape(vector[span], self.shapes[k]) for k, span in self.spans.items()}

    def joined(self, parts: Parts) -> Array:
        """Concatenate `parts` into a vector, with zeros for the unknowns that it lacks."""
        example = next(iter(parts.values()))
        xp = namespace(example)
        pieces = [
            xp.reshape(parts[name], (-1,))
            if name in parts
            else xp.zeros(span.stop - span.start, dtype=example.dtype, device=example.device)
            for name, span in self.spans.items()
        ]
        return xp.concat(pieces)


def squash_derivatives(weights: HostArray) -> HostArray:
    """Return dw / dv for  w = 1/2 + v / (2 sqrt(1 + v^2))  (supplement, Eq. 9)."""
    return 4 * (weights * (1 - weights)) ** 1.5


def _step_weights(weights: HostArray, step: HostArray) -> HostArray:
    """A weight of exactly 0 or 1 lies at an infinite v, and so does not change."""
    cosines = 2 * np.sqrt(weights * (1 - weights))
    sines = 2 * weights - 1 + step * cosines
    return np.clip(0.5 + sines / (2 * np.hypot(sines, cosines)), 0, 1)


def _step_rotations(vectors: HostArray, step: HostArray) -> HostArray:
    product = rotation_matrices(vectors) @ rotation_matrices(step)
    return rotation_vectors(product.reshape(-1, 3, 3)).reshape(vectors.shape)


def _step_poses(poses: HostArray, step: HostArray) -> HostArray:
    rotations = _step_rotations(poses[:, :-1], step[:, :-1])
    return np.concatenate([rotations, (poses + step)[:, -1:]], axis=1)


_STEP_RULES = {"weights": _step_weights, "mean_pose": _step_rotations, "poses": _step_poses}
