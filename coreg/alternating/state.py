"""The unknowns of coregistration: those shared by all bodies, per subject, and per scan.

Mesh-sized arrays may live on any device. Poses, joints and part transforms are host arrays.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from coreg.alternating.regression import Support
from coreg.body.blended_rotations import blend_rotations
from coreg.body.gesture import Gesture
from coreg.body.model import BodyModel
from coreg.body.pose_features import RODRIGUES, corrective_offsets, feature_width
from coreg.body.posing import PartTransforms, blend, skin, transposed_matvec
from coreg.body.template import Template
from coreg.fitting.nonrigid import Hold
from coreg.geometry.anchors import Anchors
from coreg.linalg.backend import Array, HostArray, compose, like, namespace, sparse_product, to_host
from coreg.linalg.solution import Stop

Value = TypeVar("Value")


class Solved(NamedTuple, Generic[Value]):
    """A block's result, with the block's energy in m^2 before and after the solve."""

    value: Value
    before: float
    after: float
    stopped: Stop | None = None
    """Why its solver stopped, or None if it does not iterate."""


@dataclass(frozen=True)
class Subject:
    rest: Array
    """(V, 3): the rest mesh T^A, in metres."""
    deformation: Array
    """(F, 3, 3): S, from the template's faces to the subject's."""
    joints: HostArray
    """(K, 3) in the rest pose."""
    prior: Array
    """(V, 3): the subject's fit in the starting model's shape space."""


@dataclass(frozen=True)
class Registration:
    vertices: Array
    """(V, 3): T^k, in the model's frame, with its fingers at rest."""
    pose: HostArray
    """(K, 3)"""
    transforms: PartTransforms
    held: HostArray | None = None
    """(V,): from 0 to 1, how firmly colour anchors each vertex along the surface."""

    def hold(self, bend: Gesture) -> Hold | None:
        return None if self.held is None else Hold(bend.bent(to_host(self.vertices)), self.held)


@dataclass(frozen=True, eq=False)
class Shared:
    """The unknowns that all subjects share: how a pose deforms the body, and the landmarks."""

    start: BodyModel
    """The model that training began from; the priors refer to it."""
    weights: Array
    """(V, K): W."""
    correctives: Array
    """(V, 3, 3(K - 1)): B."""
    face_support: Support
    face_correctives: Array
    """(pairs, 9, 3): Q, on `face_support`."""
    landmarks: Anchors

    @property
    def template(self) -> Template:
        return self.start.template

    @cached_property
    def _face_weights(self) -> Array:
        return sparse_product(self.template.surface.face_mean, self.weights)

    @cached_property
    def sparse_correctives(self) -> tuple[Support, Array]:
        """Where B is not zero, and its values (pairs, 3, 3) there."""
        table = to_host(self.correctives).reshape(self.correctives.shape[0], 3, -1, 3)
        used = (table != 0).any(axis=1).any(axis=2)
        support = Support(np.pad(used, ((0, 0), (1, 0))))
        return support, like(table.swapaxes(1, 2)[used], self.correctives)

    def offsets(self, scan: Registration) -> Array:
        """Return B(pose), (V, 3)."""
        if feature_width(self.correctives.shape, len(scan.pose)) != RODRIGUES:  # features R - I
            return corrective_offsets(self.correctives, scan.pose)
        support, values = self.sparse_correctives
        return support.predict(values, scan.pose)

    def skinned(self, subject: Subject, scan: Registration) -> Array:
        """Return the subject (V, 3) in the scan's pose (Eq. 12)."""
        return skin(subject.rest + self.offsets(scan), self.weights, scan.transforms)

    def towards_model(
        self, subject: Subject, scan: Registration, weight: HostArray
    ) -> Registration:
        """Blend each vertex from the registration towards the skinned subject, by `weight` (V,).

        Where the weight is 1 the residual is zero, so the scan has no influence on the model.
        """
        offsets = self.skinned(subject, scan) - scan.vertices
        return replace(scan, vertices=scan.vertices + like(weight[:, None], offsets) * offsets)

    def unposed_offsets(self, subject: Subject, scan: Registration) -> Array:
        """Return (V, 3): the registration minus the skinned subject, mapped to the rest pose.

        The map is the transpose of the blended matrix, not its inverse. That matrix never
        stretches, so moving the rest mesh by these offsets also lowers Eq. 12, and a collapsed
        joint cannot amplify them.
        """
        offsets = scan.vertices - self.skinned(subject, scan)
        return transposed_matvec(blend(self.weights, scan.transforms), offsets)

    def face_rotations(self, scan: Registration) -> Array:
        """Return R_f (F, 3, 3) of Eq. 7."""
        parents = self.template.skeleton.parents
        return blend_rotations(self._face_weights, scan.transforms.rotations, parents)

    def face_deformations(self, scan: Registration) -> Array:
        """Return Q_f (F, 3, 3) of Eq. 8, sending each face's normal to zero."""
        change = self.face_support.predict(self.face_correctives, scan.pose)
        identity = like(self.template.surface.tangent_projectors, change)
        return identity + namespace(change).reshape(change, (-1, 3, 3))

    def unposed_edges(self, scan: Registration) -> Array:
        """Return (F, 3, 3): the map from the template's edges to the scan's, with R_f undone."""
        return compose(self.face_rotations(scan).mT, self.template.surface.jacobians(scan.vertices))
