"""The learned fitter's data terms. Each is a set of points on the body, and their observations.

markers: joints, landmarks and part centres in 3D.  keypoints: joints in a pinhole camera's image.
devices: the motions of the head and wrists, as four points fixed to each.
That of a face is in face_signals.py.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from coreg.archive import read_archive
from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.body.pose_features import corrective_rows
from coreg.fitting.placement import trunk_weights
from coreg.fitting.point_model import PointModel
from coreg.geometry.rotations import nearest_rotations, rotation_matrices
from coreg.learned.posing import Skin
from coreg.linalg.backend import Array, HostArray, sparse_product

PARTS_PATH = Path(__file__).parent / "assets" / "parts.npz"
"""Each vertex's part, by bone heat. It keeps the part centres independent of the weights."""
KINDS = ("markers", "keypoints", "devices")
DEVICES = ("head", "left_wrist", "right_wrist")
DEVICE_POINTS = np.vstack([np.zeros(3), 0.12 * np.eye(3)])  # metres: its origin, and on its axes
COMPONENTS = 10  # of the shape, which the fitter estimates
MIN_POINTS = 12  # the fitter is trained on no fewer markers
CAMERA_M, IMAGE_RADIUS_M = 5.0, 0.5  # the camera is on +Z, and its image is scaled to this RMS
CURVATURE_FLOOR = 0.01  # bounds the scale of a parameter that moves none of the points
_UNSEEN_IN_IMAGES = ("spine", "collar", "hand")


@dataclass(frozen=True)
class Signals:
    """B observations of n points. Each term is  seen * |directions (point - target)|^2."""

    targets: Array
    """(B, n, 3) in metres; zero where not seen."""
    directions: Array
    """(B, n, 3, 3); zero where not seen."""
    seen: Array
    """(B, n): one or zero."""

    @classmethod
    def of(
        cls, targets: HostArray, seen: HostArray, camera: HostArray | float | None = None
    ) -> "Signals":
        """With the distance of a `camera` on +Z, the targets are its image in the plane z = 0."""
        directions = np.tile(np.eye(3), (*seen.shape, 1, 1))
        if camera is not None:
            directions[..., 2] = targets / camera
        parts = targets * seen[..., None], directions * seen[..., None, None], seen
        return cls(*(each.astype(np.float32) for each in parts))


@dataclass(frozen=True, eq=False)
class DataTerm:
    kind: str
    names: tuple[str, ...]
    points: PointModel
    size: float

    @classmethod
    def of(cls, model: BodyModel, kind: str) -> "DataTerm":
        names, size = model.joint_names, model.template.surface.size
        if kind == "keypoints":
            names = tuple(n for n in names if not any(word in n for word in _UNSEEN_IN_IMAGES))
        elif kind == "devices":
            names = tuple(name for name in DEVICES for _ in DEVICE_POINTS)
        else:
            names += model.template.landmark_names
        points = PointModel.at_names(model, names)
        if kind == "devices":
            points = replace(points, rest=points.rest + np.tile(DEVICE_POINTS, (len(DEVICES), 1)))
        elif kind == "markers":
            names += tuple(f"{name}_centre" for name in model.joint_names)
            points = _with_part_centres(model, points)
        return cls(kind, names, points, size)

    @cached_property
    def skin(self) -> Skin:
        return Skin.of(self.points, COMPONENTS)

    @cached_property
    def scales(self) -> HostArray:
        """Return (6K + 3 + C,): one over the term's curvature along each parameter, at rest."""
        count, (_, _, components) = len(self.points.joints), self.points.joint_directions.shape
        at_rest = Parameters.zero(count, components)
        rows = self.points.jacobian(at_rest, np.tile(np.eye(3), (len(self.names), 1, 1)))
        joints, rest = np.split((rows**2).sum(axis=(0, 1)), [3 * count])
        by_joint = joints.reshape(-1, 3).max(axis=1)
        curvatures = np.append(np.repeat(by_joint, 6), rest[: 3 + COMPONENTS])
        return (1 / (curvatures + CURVATURE_FLOOR)).astype(np.float32)

    def frames(self, positions: HostArray, seen: HostArray) -> tuple[HostArray, HostArray]:
        """Return the rotations (B, 3, 3) and origins (B, 3) of the frames that the fitter works in.

        For markers, the trunk is aligned with the template's. For devices, the vertical and the
        floor are kept, and the head looks along +Z.
        """
        if self.kind == "devices":
            left = positions[:, 1] - positions[:, 0]
            yaws = np.arctan2(left[:, 2], left[:, 0])[:, None] * [0, 1, 0]
            return rotation_matrices(yaws), positions[:, 0] * [1, 0, 1]
        weights = seen[:, :, None] / seen.sum(axis=1)[:, None, None]
        if self.kind == "keypoints":
            return np.tile(np.eye(3), (len(seen), 1, 1)), (weights * positions).sum(axis=1)
        weights = weights * trunk_weights(self.points, self.size)[:, None]
        weights /= weights.sum(axis=1, keepdims=True)
        source, target = ((weights * each).sum(axis=1) for each in (positions, self.points.rest))
        covariances = (weights * (self.points.rest - target[:, None])).mT @ positions
        rotations = nearest_rotations(covariances)
        return rotations, source - (target[:, None] @ rotations)[:, 0]

    def signals(self, targets: HostArray, seen: HostArray) -> Signals:
        """`targets` (B, n, 3) are in the fitter's frame. Keypoints lie in its plane z = 0."""
        return Signals.of(targets, seen, CAMERA_M if self.kind == "keypoints" else None)


def _with_part_centres(model: BodyModel, points: PointModel) -> PointModel:
    members = np.eye(len(model.parents))[read_archive(PARTS_PATH, "parts")["parts"]].T
    members = members * model.template.surface.mass
    means = sparse.csr_array(members / members.sum(axis=1, keepdims=True))
    centres = {
        "rest": sparse_product(means, model.mean),
        "normals": np.zeros((len(members), 3)),
        "shape_directions": sparse_product(means, model.shape_directions),
        "weights": sparse_product(means, model.weights),
    }
    joined = {key: np.concatenate([getattr(points, key), rows]) for key, rows in centres.items()}
    offsets = corrective_rows(sparse_product(means, model.correctives))
    joined["correctives"] = sparse.vstack([points.correctives, offsets], format="csr")
    return replace(points, **joined)  # type: ignore[arg-type]
