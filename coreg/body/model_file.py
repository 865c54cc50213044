"""The model file: one `.npz` of plain arrays.

docs/formats.md lists the main keys. These are the others, for V vertices, F faces, K joints and C
components:

    joint_frames (K, 3, 3), joint_ranges (K, 3, 2)   bending, sideways and twist axes; their limits
    template_vertices (V, 3)   the shape that Laplacians refer to
    exposed (F,)               false for faces in cavities
    X_corners, X_barycentric   (n, 3) points on the mesh; X is samples, coarse_samples or landmarks
    landmark_names (L,)

And these are optional:

    mirror (V,), joint_mirror (K,), uv (F, 3, 2)
    cage_quads (Q, 4)          the mesh is this cage's limit surface; the cage's vertices come first
    mean_pose (K, 3)           the centre of the joint mode's pose prior
    fingers_*, expressions_*, groups_*   the fields of `Fingers`, `Expressions` and `ShapeGroups`
    rig_*                      the template's own bones, as in `_RIG`
"""

import hashlib
import os
from dataclasses import dataclass, field, fields
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from coreg.archive import read_archive, write_archive
from coreg.body.expressions import Expressions
from coreg.body.fingers import NAMES, PER_HAND, Fingers
from coreg.body.model import BodyModel
from coreg.body.pose_features import WIDTHS
from coreg.body.shape_groups import ShapeGroups
from coreg.body.skeleton import Nodes, Skeleton
from coreg.body.template import OwnRig, Template
from coreg.errors import InputError
from coreg.geometry.anchors import Anchors
from coreg.geometry.quads import opposite_sides
from coreg.linalg.backend import HostArray
from coreg.linalg.caches import disk_cached

STARTER_PATH = Path(__file__).parent / "assets" / "starter.npz"
_ANCHORS = ("samples", "coarse_samples", "landmarks")
_LEARNED = ("mean", "shape_directions", "joint_regressor", "weights", "correctives")
_EXTRAS = {"fingers": Fingers, "groups": ShapeGroups, "expressions": Expressions}
"""The optional parts of a model. Their fields are stored under keys such as `fingers_weights`."""
_RIG = {
    "names": ("U", "N"),
    "parents": ("i", "N"),
    "translations": ("f", "N", 3),
    "rotations": ("f", "N", 3, 3),
    "scales": ("f", "N", 3),
    "in_skin": ("b", "N"),
    "to_bind": ("f", "N", 4, 4),
    "roles": ("U", "N"),
    "vertices": ("f", "V", 3),
    "weights": ("f", "V", "N"),
    "joint_names": ("U", "K"),
    "part_rotations": ("f", "K", 3, 3),
    "hand_pose": ("f", "H", 3),
    "scale": ("f",),
}
"""The kind and shape of each array of an `OwnRig`, which is stored under a key like `rig_names`."""


def save_model(model: BodyModel, path: Path) -> None:
    template, skeleton = model.template, model.template.skeleton
    arrays = {
        "pose_features": model.pose_features,
        "template_vertices": template.vertices,
        "faces": template.faces,
        "exposed": template.exposed,
        "mirror": template.mirror,
        "uv": template.uv,
        "cage_quads": template.cage_quads,
        "landmark_names": np.array(template.landmark_names, dtype=str),
        "joint_names": np.array(skeleton.names),
        "parents": skeleton.parents,
        "joint_frames": skeleton.frames,
        "joint_ranges": skeleton.ranges,
        "joint_mirror": skeleton.mirror,
        "mean_pose": skeleton.mean_pose,
    }
    for name in _ANCHORS:
        arrays[f"{name}_corners"] = getattr(template, name).corners
        arrays[f"{name}_barycentric"] = getattr(template, name).barycentric
    arrays |= {name: getattr(model, name) for name in _LEARNED}
    for name in _EXTRAS:
        if (extra := getattr(model, name)) is not None:
            arrays |= {f"{name}_{each.name}": getattr(extra, each.name) for each in fields(extra)}
    if (rig := template.own_rig) is not None:
        values = {each.name: getattr(rig.nodes, each.name) for each in fields(Nodes)} | vars(rig)
        arrays |= {f"rig_{name}": np.array(values[name]) for name in _RIG}
    present = {name: array for name, array in arrays.items() if array is not None}
    write_archive(path, "model", present, compress=True)


def model_file(path: str | os.PathLike[str] | None) -> Path:
    """Return the file that `load_model(path)` reads."""
    if path is None:
        return STARTER_PATH
    return Path(path) / "model.npz" if Path(path).is_dir() else Path(path)


def load_model(path: str | os.PathLike[str] | None = None) -> BodyModel:
    """Read a model file, or the model of a run folder. Without a path, return the starter.

    All callers share the starter, so its arrays are read-only.
    """
    if path is None:
        return _starter()
    file = model_file(path)
    if file != Path(path) and not file.exists():
        raise InputError(
            f"{path}: holds no trained model, as {file.name} is missing; `coreg info` on a run "
            "says why, and how to get it back"
        )
    return _model_from_arrays(file, read_archive(file, "model"))


def _model_from_arrays(file: Path, arrays: dict[str, HostArray]) -> BodyModel:
    try:
        _check_arrays(file, arrays)
        if "rig_names" in arrays:
            _check_rig(file, arrays)
        parts: dict[str, Any] = {name: arrays[name] for name in _LEARNED}
        for name, kind in _EXTRAS.items():
            if any(key.startswith(f"{name}_") for key in arrays):
                parts[name] = kind(*(arrays[f"{name}_{each.name}"] for each in fields(kind)))
        return BodyModel(_template_from_arrays(arrays), **parts)
    except KeyError as error:
        raise InputError(f"{file}: the model lacks the array {error}") from None


@cache
def _starter() -> BodyModel:
    """Load the starter. Its arrays are cached uncompressed on disk, for a quicker start-up."""

    def unpacked() -> list[HostArray]:
        arrays = read_archive(STARTER_PATH, "model")
        return [np.array(list(arrays)), *arrays.values()]

    names, *arrays = disk_cached([np.array(_digest(STARTER_PATH))], unpacked)
    return _read_only_model(STARTER_PATH, dict(zip(names.tolist(), arrays, strict=True)))


def model_digest(model: BodyModel) -> str:
    """Return a hash of a model's learned arrays. The starter's is cached on disk."""

    def digest() -> list[HostArray]:
        state = hashlib.sha256()
        for name in _LEARNED:
            state.update(np.ascontiguousarray(getattr(model, name)).data)
        return [np.array(state.hexdigest())]

    if _starter.cache_info().currsize and model is _starter():
        return str(disk_cached([np.array(_digest(STARTER_PATH)), np.array(_LEARNED)], digest)[0])
    return str(digest()[0])


def _read_only_model(file: Path, arrays: dict[str, HostArray]) -> BodyModel:
    for array in arrays.values():
        array.setflags(write=False)
    return _model_from_arrays(file, arrays)


def _digest(path: Path) -> bytes:
    status = path.stat()
    return _cached_digest(path, (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=8)
def _cached_digest(path: Path, version: tuple[int, ...]) -> bytes:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


@dataclass(frozen=True)
class _ModelKey:
    """A cache key that is equal for all files with the same content."""

    path: Path = field(compare=False)
    digest: bytes


@lru_cache(maxsize=2)  # the model that training begins with, and its result
def _load_cached(file: _ModelKey) -> BodyModel:
    return _read_only_model(file.path, read_archive(file.path, "model"))


def cached_model(path: Path) -> BodyModel:
    """Load a model once in each process, so that its operators and factorisations are kept.

    Files with equal content, such as copies of the starter, give the same read-only model.
    """
    digest = _digest(path)
    return _starter() if digest == _digest(STARTER_PATH) else _load_cached(_ModelKey(path, digest))


def _check_arrays(file: Path, arrays: dict[str, HostArray]) -> None:
    width = WIDTHS.get(str(arrays["pose_features"]))
    if width is None:
        raise InputError(f"{file}: unknown pose features '{arrays['pose_features']}'")
    vertices, joints = len(arrays["template_vertices"]), len(arrays["parents"])
    shapes = {
        "mean": (vertices, 3),
        "shape_directions": (vertices, 3, *arrays["shape_directions"].shape[-1:]),
        "joint_regressor": (joints, vertices),
        "weights": (vertices, joints),
        "correctives": (vertices, 3, width * (joints - 1)),
    }
    if "mean_pose" in arrays:
        shapes["mean_pose"] = joints, 3
    if "fingers_weights" in arrays:
        shapes |= {
            "fingers_weights": (vertices, len(NAMES)),
            "fingers_joint_regressor": (len(NAMES), vertices),
            "fingers_frames": (len(NAMES), 3, 3),
            "fingers_ranges": (PER_HAND, 3, 2),
            "fingers_grip_mean": (PER_HAND, 3),
            "fingers_grip_directions": (PER_HAND, 3, *arrays["fingers_grip_directions"].shape[-1:]),
            "fingers_grips": (*arrays["fingers_grips"].shape[:1], PER_HAND, 3),
        }
    if "expressions_names" in arrays:
        head, features = arrays["expressions_vertices"], arrays["expressions_features"].shape[-1:]
        if head.dtype.kind != "i" or ((head < 0) | (head >= vertices)).any():
            raise InputError(f"{file}: 'expressions_vertices' refers to vertices that do not exist")
        shapes |= {
            "expressions_vertices": (head.size,),
            "expressions_offsets": (head.size, 3, arrays["expressions_names"].size),
            "expressions_features": (head.size, 3, *features),
            "expressions_size_regressor": (head.size, 3),
        }
    if "groups_centres" in arrays:
        count, components = arrays["groups_centres"].shape[:1], shapes["shape_directions"][-1]
        shapes |= dict.fromkeys(("groups_centres", "groups_spreads"), (*count, components))
        shapes["groups_sizes"] = *count, 2
    for name, shape in shapes.items():
        if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
            raise InputError(f"{file}: '{name}' should be finite and of shape {shape}")
    for name in ("faces", *(f"{anchors}_corners" for anchors in _ANCHORS)):
        if ((arrays[name] < 0) | (arrays[name] >= vertices)).any():
            raise InputError(f"{file}: '{name}' refers to vertices that do not exist")
    if "cage_quads" in arrays and not _is_cage(arrays["cage_quads"], vertices, arrays["faces"]):
        raise InputError(f"{file}: 'cage_quads' is not a closed cage that subdivides into 'faces'")


def _check_rig(file: Path, arrays: dict[str, HostArray]) -> None:
    sizes: dict[Any, int] = {"V": len(arrays["mean"]), "N": arrays["rig_names"].size}
    sizes |= {"K": arrays["rig_joint_names"].size, 3: 3, 4: 4}
    sizes["H"] = len(NAMES) * bool(arrays["rig_hand_pose"].size)
    for name, (kind, *axes) in _RIG.items():
        array, shape = arrays[f"rig_{name}"], tuple(sizes[axis] for axis in axes)
        fits = array.dtype.kind == kind and array.shape == shape
        if not fits or (kind == "f" and not np.isfinite(array).all()):
            raise InputError(f"{file}: 'rig_{name}' should be finite and of shape {shape}")
    if not ((arrays["rig_parents"] >= -1) & (arrays["rig_parents"] < np.arange(sizes["N"]))).all():
        raise InputError(f"{file}: 'rig_parents' should be -1 or an earlier bone")
    if not set(arrays["joint_names"]) <= set(arrays["rig_joint_names"]):
        raise InputError(f"{file}: 'rig_joint_names' lacks some of the model's joints")


def _is_cage(quads: HostArray, vertices: int, faces: HostArray) -> bool:
    if quads.shape[1:] != (4,) or quads.dtype.kind != "i" or not quads.size or quads.min() < 0:
        return False
    try:
        opposite_sides(quads)
    except ValueError:
        return False
    cells = round((len(faces) / 2 / len(quads)) ** 0.5) ** 2
    added = (cells - 1) * len(quads)
    return len(faces) == 2 * cells * len(quads) and vertices == quads.max() + 1 + added


def _template_from_arrays(arrays: dict[str, HostArray]) -> Template:
    vertices = arrays["template_vertices"]
    anchors = {
        name: Anchors(arrays[f"{name}_corners"], arrays[f"{name}_barycentric"], len(vertices))
        for name in _ANCHORS
    }
    skeleton = Skeleton(
        names=tuple(arrays["joint_names"].tolist()),
        parents=arrays["parents"],
        frames=arrays["joint_frames"],
        ranges=arrays["joint_ranges"],
        mirror=arrays.get("joint_mirror"),
        mean_pose=arrays.get("mean_pose"),
    )
    return Template(
        vertices=vertices,
        faces=arrays["faces"],
        skeleton=skeleton,
        exposed=arrays["exposed"],
        landmark_names=tuple(arrays["landmark_names"].tolist()),
        mirror=arrays.get("mirror"),
        uv=arrays.get("uv"),
        cage_quads=arrays.get("cage_quads"),
        own_rig=_rig_from_arrays(arrays) if "rig_names" in arrays else None,
        **anchors,
    )


def _rig_from_arrays(arrays: dict[str, HostArray]) -> OwnRig:
    values: dict[str, Any] = {name: arrays[f"rig_{name}"] for name in _RIG}
    values |= {name: tuple(each.tolist()) for name, each in values.items() if _RIG[name][0] == "U"}
    nodes = Nodes(**{each.name: values.pop(each.name) for each in fields(Nodes)})
    return OwnRig(nodes, scale=float(values.pop("scale")), **values)
