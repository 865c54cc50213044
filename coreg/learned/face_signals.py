"""The learned fitter's data term for a face: 68 landmarks in a pinhole camera's image.

The head is a rig of one joint, enlarged to the size of a body, for which the network's gains are
chosen. One image cannot tell size from distance, so its centre stays in the plane z = 0 and its
size s varies. Its shape  s (mean + features f + units e)  is linear in  s - 1,  s f  and  s e,
which are its coefficients.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coreg.body.expressions import Expressions
from coreg.body.model import BodyModel
from coreg.body.posing import Tree
from coreg.geometry.anchors import Anchors
from coreg.geometry.rotations import rotation_between, rotation_matrices
from coreg.learned.face_landmarks import COUNT, OUTLINE, face_landmarks
from coreg.learned.posing import Skin
from coreg.learned.signals import CURVATURE_FLOOR, Signals
from coreg.linalg.backend import HostArray, normalised

ENLARGEMENT = 10.0
_GROWTH = 0.1  # of the size, per unit of the first coefficient
# The landmarks hardly show these units, and `mouthClose` only undoes a part of `jawOpen`.
_NOT_FITTED = "eyeLook", "tongue", "cheekSquint", "mouthClose"
_HIDDEN_BELOW = -0.1  # the cosine between the outline's normal and the direction to the camera
_FACE_FROM_M = 0.002  # a vertex belongs to the face if some unit moves it so far


class View(NamedTuple):
    """B cameras, each turned so that its face is upright and in the middle of the image."""

    rotations: HostArray
    """(B, 3, 3): from the given camera's axes to the fitter's."""
    cameras: HostArray
    """(B, 3): on +Z of the fitter's frame, so that the face is near its origin."""
    signals: Signals


@dataclass(frozen=True, eq=False)
class FaceTerm:
    model: BodyModel
    face: Expressions
    landmarks: Anchors
    units: HostArray
    """(U,): the indices of the fitted face units."""

    @classmethod
    def of(cls, starter: BodyModel) -> "FaceTerm":
        assert starter.expressions is not None
        fitted = [not name.startswith(_NOT_FITTED) for name in starter.expression_names]
        return cls(starter, starter.expressions, face_landmarks(starter), np.flatnonzero(fitted))

    @property
    def features(self) -> int:
        return self.face.features.shape[2]

    def coefficients(self, sizes: HostArray, features: HostArray, units: HostArray) -> HostArray:
        """Return (B, 1 + F + U), for (B, 1), (B, F) and (B, U)."""
        return np.hstack([(sizes - 1) / _GROWTH, sizes * features, sizes * units])

    def split(self, coefficients: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        """The inverse of `coefficients`."""
        growth, features, units = np.split(coefficients, [1, 1 + self.features], axis=-1)
        sizes = 1 + _GROWTH * growth
        return sizes, features / sizes, units / sizes

    @cached_property
    def triangles(self) -> HostArray:
        """(F, 3): the exposed skin that the face units move."""
        moving = np.linalg.norm(self.face.offsets, axis=1).max(axis=1) > _FACE_FROM_M
        exposed = self.model.faces[self.model.template.exposed]
        return exposed[np.isin(exposed, self.face.vertices[moving]).all(axis=1)]

    def on_face(self, samples: Anchors) -> Anchors:
        """Return those of the `samples` that lie on the `triangles`."""
        return samples[np.flatnonzero(np.isin(samples.corners, self.triangles).all(axis=1))]

    def skin_at(self, points: Anchors) -> Skin:
        """Return points of the face, enlarged about the landmarks' mean."""
        rest = points.on(self.model.mean) - self.landmarks.on(self.model.mean).mean(axis=0)
        shapes = np.dstack([self.face.features, self.face.offsets[:, :, self.units]])
        shapes = points.matrix[:, self.face.vertices] @ shapes.reshape(len(shapes), -1)
        shapes = np.vstack([_GROWTH * rest.ravel(), shapes.reshape(rest.size, -1).T])
        tree = Tree.of(np.array([-1]))
        arrays = [tree.subtrees, np.zeros((1, 3)), np.zeros((len(shapes), 3))]
        arrays += [ENLARGEMENT * rest, ENLARGEMENT * shapes, np.ones((len(rest), 1))]
        return Skin(tree.ancestors, *(np.ascontiguousarray(x, np.float32) for x in arrays))

    @cached_property
    def skin(self) -> Skin:
        return self.skin_at(self.landmarks)

    @cached_property
    def scales(self) -> HostArray:
        """As `DataTerm.scales`."""
        squares = (self.skin.rest**2).sum(axis=0)
        rigid = np.repeat([squares.sum() - squares.min(), COUNT], [6, 3])
        curvatures = np.append(rigid, (self.skin.shape_directions**2).sum(axis=1))
        return (1 / (curvatures + CURVATURE_FLOOR)).astype(np.float32)

    def view(self, rays: HostArray, seen: HostArray) -> View:
        """`rays` (B, 68, 3) lead from a camera to the landmarks, of which (B, 68) are `seen`.

        A scaled orthographic fit of the mean face gives the distance, the roll, and the far side
        of the outline. That is left out, as most detectors move it to the silhouette.
        """
        rays, inner = normalised(rays), (seen * (np.arange(COUNT) >= OUTLINE))[..., None]
        aimed = rotation_between((inner * rays).sum(axis=1), np.array([0, 0, -1.0]))
        rest = inner * np.column_stack([self.skin.rest, np.ones(COUNT)])
        affine = (np.linalg.pinv(rest) @ _image(rays @ aimed.mT))[:, :3, :2]
        left, stretches, right = np.linalg.svd(affine, full_matrices=False)
        across, up = np.moveaxis(left @ right, 2, 0)  # the image's axes, in the head's frame
        rolls = np.arctan2(across[:, 1], up[:, 1])
        rotations = rotation_matrices(rolls[:, None] * [0, 0, 1]) @ aimed
        distances = 1 / stretches.mean(axis=1)[:, None, None]
        seen = seen.astype(float)
        seen[:, :OUTLINE] *= np.cross(across, up) @ self._outline_normals.T > _HIDDEN_BELOW
        targets = distances * _image(rays @ rotations.mT)
        signals = Signals.of(targets, seen, distances)
        return View(rotations, distances[:, 0] * [0, 0, 1], signals)

    @cached_property
    def _outline_normals(self) -> HostArray:
        """(17, 3), made level: a chin that is tilted down is still the face's edge."""
        normals = self.landmarks[:OUTLINE].normals(self.model.mean, self.model.faces)
        return normals * [1, 0, 1]


def _image(rays: HostArray) -> HostArray:
    """Return where rays (..., 3) meet the plane z = -1, with z set to zero."""
    return rays * [1, 1, 0] / -rays[..., 2:]
