"""The effect of a fit's finger angles on its posed mesh, as an invertible map of each vertex.

Shape is learned and measured with the fingers at rest. So a registration's fingers are
straightened first, and a mesh is bent again before it is compared with the scan.
"""

from dataclasses import dataclass

import numpy as np

from coreg.body.fingers import bending_matrices
from coreg.body.model import BodyModel, posed_skeleton
from coreg.body.parameters import Parameters
from coreg.body.posing import blend, move
from coreg.geometry.anchors import Anchors
from coreg.linalg.backend import Array, HostArray, compose, inverses, like, matvec


@dataclass(frozen=True)
class FingerBend:
    matrices: HostArray | None
    """(V, 3, 4): maps [A | b] from straight fingers to bent ones, or None if they are at rest."""

    @classmethod
    def of(cls, model: BodyModel, fit: Parameters) -> "FingerBend":
        if model.fingers is None or not fit.hand_pose.any():
            return cls(None)
        rest, rows = model.rest_mesh(fit.betas), model.fingers.weights.any(axis=1)
        posing = blend(model.weights[rows], posed_skeleton(model, fit)[1])
        pivots = model.fingers.joints(rest)
        bending = bending_matrices(model.fingers.weights[rows], pivots, fit.hand_pose)
        matrices = np.tile(np.eye(3, 4), (len(rest), 1, 1))
        matrices[rows] = _compose_affine(_compose_affine(posing, bending), _invert_affine(posing))
        return cls(matrices)

    def at(self, anchors: Anchors) -> "FingerBend":
        """Return the same map, interpolated at points of the mesh."""
        return self if self.matrices is None else FingerBend(anchors.on(self.matrices))

    def bent(self, vertices: Array) -> Array:
        return vertices if self.matrices is None else move(like(self.matrices, vertices), vertices)

    def straightened(self, vertices: Array) -> Array:
        return self.inverse().bent(vertices)

    def inverse(self) -> "FingerBend":
        return self if self.matrices is None else FingerBend(_invert_affine(self.matrices))


STRAIGHT = FingerBend(None)


def _compose_affine(second: HostArray, first: HostArray) -> HostArray:
    """Return the maps [A | b] (n, 3, 4) that apply `first`, then `second`."""
    linear = compose(second[:, :, :3], first[:, :, :3])
    return np.dstack([linear, move(second, first[:, :, 3])])


def _invert_affine(matrices: HostArray) -> HostArray:
    linear = inverses(matrices[:, :, :3])
    return np.dstack([linear, -matvec(linear, matrices[:, :, 3])])
