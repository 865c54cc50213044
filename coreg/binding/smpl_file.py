"""Read a user's model file in the layout of SMPL, SMPL-H or SMPL-X, as the smplx package does.

It needs `v_template` in metres, `f`, `shapedirs`, `posedirs`, `J_regressor`, `weights` and
`kintree_table`. The number of joints, 24, 52 or 55, tells the layout. The betas are up to 300 from
a file that has so many, and otherwise 10.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from coreg.archive import read_arrays
from coreg.body.fingers import NAMES as FINGERS
from coreg.body.fingers import PER_HAND
from coreg.body.model import BodyModel
from coreg.body.pose_features import MATRIX
from coreg.body.skeleton import HUMAN_JOINTS, Skeleton
from coreg.body.template import Template
from coreg.errors import InputError
from coreg.geometry.anchors import Anchors
from coreg.io.pickles import pickled_arrays
from coreg.io.scans import parsing
from coreg.limits import read_bytes
from coreg.linalg.backend import HostArray

_KEYS = ("v_template", "f", "shapedirs", "posedirs", "J_regressor", "weights", "kintree_table")
_MANY_BETAS, _FEW_BETAS = 300, 10  # smplx reads the first of these counts that the file has
_EXPRESSIONS = 10  # smplx's default
_SIZES = 0.3, 3.0  # in metres: the longest side of a body's bounding box
FACE_JOINTS = ("jaw", "leye", "reye")
_BODY_PARENTS = (-1, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 12, 13, 14, 16, 17, 18, 19)
_BODY = HUMAN_JOINTS[: len(_BODY_PARENTS)]


@dataclass(frozen=True)
class Layout:
    name: str
    joints: tuple[str, ...]

    @property
    def parents(self) -> HostArray:
        parents = list(_BODY_PARENTS)
        for name in self.joints[len(_BODY) :]:
            if name in FACE_JOINTS:
                parents.append(_BODY.index("head"))
            elif name[-1] in "23":  # a finger's later joint
                parents.append(len(parents) - 1)
            else:
                parents.append(_BODY.index(f"{name.partition('_')[0]}_wrist"))
        return np.array(parents)

    def named(self, pose: HostArray) -> dict[str, HostArray]:
        """Split a pose (K, 3) into smplx's flat arguments. The face has no expression."""
        if self.joints == HUMAN_JOINTS:
            return {"global_orient": pose[0], "body_pose": pose[1:].ravel()}
        body, face, left, right = np.split(pose, [len(_BODY), -2 * PER_HAND, -PER_HAND])
        parts = {"global_orient": body[0], "body_pose": body[1:]}
        parts |= {"left_hand_pose": left, "right_hand_pose": right}
        if len(face):
            parts |= {f"{name}_pose": each for name, each in zip(FACE_JOINTS, face, strict=True)}
            parts["expression"] = np.zeros(_EXPRESSIONS)
        return {name: part.ravel() for name, part in parts.items()}


LAYOUTS = (
    Layout("SMPL", HUMAN_JOINTS),
    Layout("SMPL-H", _BODY + FINGERS),
    Layout("SMPL-X", _BODY + FACE_JOINTS + FINGERS),
)


@dataclass(frozen=True)
class SmplFile:
    path: Path
    layout: Layout
    model: BodyModel
    """It has no samples or landmarks, and its joints have no ranges."""

    @classmethod
    def read(cls, path: Path) -> "SmplFile":
        if (ending := path.suffix.lower()) not in (".pkl", ".npz"):
            raise InputError(f"{path}: a SMPL, SMPL-H or SMPL-X file ends in .pkl or .npz")
        content = read_arrays(path, _KEYS) if ending == ".npz" else read_bytes(path)
        with parsing(path, "SMPL, SMPL-H or SMPL-X"):
            arrays = pickled_arrays(content, _KEYS) if isinstance(content, bytes) else content
            layout = _checked_layout(arrays)
            return cls(path, layout, _model(arrays, layout))

    @property
    def gender(self) -> str:
        """Only the name of the file or of its folder tells, as in `basicmodel_f_lbs_....pkl`."""
        genders = {"f": "female", "m": "male"} | {x: x for x in ("female", "male", "neutral")}
        words = re.findall("[a-z]+", f"{self.path.stem} {self.path.parent.name}".lower())
        return next((genders[word] for word in words if word in genders), "neutral")


def _checked_layout(arrays: dict[str, HostArray]) -> Layout:
    for name in _KEYS:
        array = arrays[name]
        if array.dtype.kind not in "iuf" or array.ndim < 2 or not np.isfinite(array).all():
            raise ValueError(f"its '{name}' is no table of finite numbers")
    vertices, faces, joints = arrays["v_template"], arrays["f"], arrays["kintree_table"].shape[-1]
    layout = next((each for each in LAYOUTS if len(each.joints) == joints), None)
    if layout is None:
        counts = ", ".join(f"{each.name} has {len(each.joints)}" for each in LAYOUTS)
        raise ValueError(f"it has {joints} joints, where {counts}")
    shapes = {
        "v_template": (len(vertices), 3),
        "f": (len(faces), 3),
        "shapedirs": (len(vertices), 3, arrays["shapedirs"].shape[-1]),
        "posedirs": (len(vertices), 3, MATRIX * (joints - 1)),
        "J_regressor": (joints, len(vertices)),
        "weights": (len(vertices), joints),
        "kintree_table": (2, joints),
    }
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(f"its '{name}' has the shape {arrays[name].shape}, not {shape}")
    if not np.array_equal(arrays["kintree_table"][0, 1:], layout.parents[1:]):
        raise ValueError(f"its joints do not have the parents that {layout.name}'s have")
    if not faces.size or (faces % 1).any() or not 0 <= faces.min() <= faces.max() < len(vertices):
        raise ValueError("its 'f' is empty, or refers to vertices that do not exist")
    if not _SIZES[0] < (size := np.ptp(vertices, axis=0).max()) < _SIZES[1]:
        raise ValueError(f"its 'v_template' is {size:.3g} long, so it is no body in metres")
    if not np.allclose(arrays["weights"].sum(axis=1), 1, atol=0.01):
        raise ValueError("its 'weights' do not sum to one at each vertex")
    return layout


def _model(arrays: dict[str, HostArray], layout: Layout) -> BodyModel:
    def floats(array: HostArray) -> HostArray:
        return np.array(array, float, order="C")

    directions, count = arrays["shapedirs"], len(layout.joints)
    used = np.flatnonzero(directions[:, :, :_MANY_BETAS].any(axis=(0, 1))).max(initial=0) + 1
    betas = max(used, _FEW_BETAS) if directions.shape[2] >= _MANY_BETAS else _FEW_BETAS
    mean, faces = floats(arrays["v_template"]), np.array(arrays["f"], int, order="C")
    frames, ranges = np.tile(np.eye(3), (count, 1, 1)), np.tile([-np.pi, np.pi], (count, 3, 1))
    skeleton = Skeleton(layout.joints, layout.parents, frames, ranges)
    none = Anchors(np.zeros((0, 3), int), np.zeros((0, 3)), len(mean))
    return BodyModel(
        Template(mean, faces, skeleton, np.ones(len(faces), bool), none, none, (), none),
        mean,
        floats(directions[:, :, :betas]),
        floats(arrays["J_regressor"]),
        floats(arrays["weights"]),
        floats(arrays["posedirs"]),
    )
