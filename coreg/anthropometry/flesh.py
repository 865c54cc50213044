"""Soft-tissue effects of a pose that linear skinning lacks, for models that did not learn them.

Unposing a scan with such a model would mistake three effects for the person's shape:

- The muscles of the chest and back run from the breastbone, spine and pelvis to the shoulder. A
  shoulder that rises drags them along and stretches them thin, where skinning leaves them still.
  Here they move as a membrane, by the harmonic extension of the shoulder's motion.
- Blended matrices collapse the seat as a hip bends. Real flesh rotates about the joint.
- Twist correctives move the skin along the tangent of its circle, and so swell a twisted limb.

A rigged character's chest ignores its shoulders, so on such a mesh this adds an error of 1 to 2 cm.
"""

import numpy as np
from scipy import sparse

from coreg.body.model import BodyModel
from coreg.body.pose_features import corrective_offsets
from coreg.geometry.rotations import rotation_matrices
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, area_vectors, dot3, matvec, normalised
from coreg.linalg.cholesky import Cholesky

# Fractions of the template's size.
_THICKNESS = 0.03  # 4 cm: a round figure for the muscle and fat over the ribs and shoulder blades
_SMOOTHING = 0.023  # 3 cm: the stretch of single triangles is averaged over this
_MIDLINE = 1e-4  # vertices this near x = 0 lie on the breastbone or the spine

_DRAG_FRACTION = 0.5  # fraction of the membrane's normal motion that remains; ribs deflect the rest
_STRETCHES = 0.5, 2  # the least and greatest ratio of areas: beyond them, flesh folds or is taut
_COLLARS = ("left_collar", "right_collar")
_SHOULDERS, _HIPS = ("left_shoulder", "right_shoulder"), ("left_hip", "right_hip")


def lacks_flesh(model: BodyModel) -> bool:
    """Whether the model has collars, and has not learned its correctives from scans.

    The starter's correctives only slide the skin. It is recognised by its `groups` or, in release
    0.1.0, by having no correctives on the collars.
    """
    if not set(_COLLARS) <= set(model.joint_names):
        return False
    by_joint = model.correctives.reshape(model.mean.size, len(model.parents) - 1, -1)
    collars = by_joint[:, [model.joint_names.index(name) - 1 for name in _COLLARS]]
    return model.groups is not None or not collars.any()


class Flesh:
    """The three effects on a human model's mean, with their systems factored once."""

    def __init__(self, model: BodyModel) -> None:
        template, rest = model.template, model.mean
        self._model, self._joints = model, model.joint_regressor @ rest
        self._normals, surface = vertex_normals(rest, model.faces), template.surface
        self._influence = model.weights @ template.skeleton.subtrees.T
        self._on_arm = self._influence[:, self._indices(*_SHOULDERS)].sum(axis=1) >= 0.5
        crest = template.landmarks.on(rest)[template.landmark_names.index("Lt. Iliocristale")]
        self._free = free = (
            ~self._on_arm
            & (self._influence[:, model.joint_names.index("neck")] < 0.5)
            & (rest[:, 1] > crest[1])
            & (np.abs(template.vertices[:, 0]) > _MIDLINE * surface.size)
        )
        rows = sparse.csr_array(surface.laplacian)[free]
        self._membrane, self._from_arms = Cholesky(rows[:, free]), -rows[:, self._on_arm]
        mass = sparse.diags_array(surface.mass)
        self._smooth = Cholesky(mass + (_SMOOTHING * surface.size) ** 2 * surface.laplacian)
        self._areas = self._areas_around(rest)

    def heights(self, pose: HostArray) -> HostArray:
        """Return (V,): how far real skin lies outside the model's in `pose` (K, 3), in metres."""
        seat = sum(self._seat_offset(joint, pose) for joint in self._indices(*_HIPS))
        twist = sum(self._twist_offset(joint, pose) for joint in self._indices(*_HIPS, *_SHOULDERS))
        return self._shoulder_drag(pose) + seat + twist

    def _indices(self, *names: str) -> list[int]:
        return [self._model.joint_names.index(name) for name in names]

    def _areas_around(self, vertices: HostArray) -> HostArray:
        faces = self._model.faces
        areas = np.linalg.norm(area_vectors(vertices, faces), axis=1)
        return np.bincount(faces.ravel(), areas.repeat(3), len(vertices))

    def _skinned(self, joint: int, pose: HostArray) -> HostArray:
        """Return (V, 3): how skinning moves the mean when only this joint rotates."""
        levers = self._model.mean - self._joints[joint]
        return self._influence[:, [joint]] * (levers @ rotation_matrices(pose[joint]).T - levers)

    def _shoulder_drag(self, pose: HostArray) -> HostArray:
        surface = self._model.template.surface
        skinned = np.sum([self._skinned(joint, pose) for joint in self._indices(*_COLLARS)], 0)
        dragged = skinned.copy()
        dragged[self._free] = self._membrane.solve(self._from_arms @ skinned[self._on_arm])
        stretch = (self._areas_around(self._model.mean + dragged) / self._areas).clip(*_STRETCHES)
        gain = self._smooth.solve((surface.mass * self._free * (1 / stretch - 1))[:, None])[:, 0]
        lift = _DRAG_FRACTION * dot3(dragged - skinned, self._normals)
        return lift + _THICKNESS * surface.size * gain

    def _seat_offset(self, joint: int, pose: HostArray) -> HostArray:
        levers = self._model.mean - self._joints[joint]
        rotations = rotation_matrices(self._influence[:, [joint]] * pose[joint])
        offsets = matvec(rotations, levers) - levers - self._skinned(joint, pose)
        return dot3(offsets, matvec(rotations, self._normals))

    def _twist_offset(self, joint: int, pose: HostArray) -> HostArray:
        model, axis = self._model, self._model.template.skeleton.frames[joint, :, 2]
        alone = np.zeros_like(pose)
        alone[joint] = pose[joint] @ axis * axis
        levers = model.mean - self._joints[joint]
        radial = levers - np.outer(levers @ axis, axis)
        shifted = radial + corrective_offsets(model.correctives, alone)
        swelling = np.linalg.norm(shifted, axis=1) - dot3(shifted, normalised(radial))
        return -swelling * dot3(normalised(radial), self._normals)
