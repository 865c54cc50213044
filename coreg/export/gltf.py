"""A model as a skinned glTF 2.0 mesh, with morphs of shape and face, and an optional animation."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coreg.appearance.baking import Paint
from coreg.body.model import BodyModel
from coreg.body.pose_features import WIDTHS, pose_features
from coreg.export.armature import Armature
from coreg.export.skinned import Primitive, Skinned, write_skinned
from coreg.export.skinned import strongest_weights as strongest_weights
from coreg.linalg.backend import HostArray
from coreg.motion.motion_file import Motion

_NEGLIGIBLE_M = 1e-6


def write_gltf(
    path: Path,
    model: BodyModel,
    name: str,
    motion: Motion | None = None,
    fingers: bool = False,
    paint: Paint | None = None,
    expressions: HostArray | None = None,
) -> None:
    """The fingers get bones on request, or if the motion moves them.

    `expressions` (T, E) are the strengths of the face's morphs in the motion's frames.
    """
    fingers = fingers or (motion is not None and motion.hand_poses is not None)
    armature = Armature.of(model if fingers else replace(model, fingers=None))
    mesh = Skinned(
        model.mean,
        [model_primitive(model, paint)],
        armature.nodes(),
        armature.weights,
        morphs=shape_morphs(model.shape_directions) | _face_morphs(model),
        extras=_rig_extras(model),
    )
    animation = None
    if motion is not None:
        animation = replace(armature.animation(motion), morphs=_correctives(model, motion))
        if expressions is not None and expressions.any():
            strengths = dict(zip(model.expression_names, expressions.T, strict=True))
            animation = replace(animation, weights=strengths)
    write_skinned(path, name, mesh, animation)


def model_primitive(model: BodyModel, paint: Paint | None) -> Primitive:
    surface = Primitive(model.faces, model.template.uv)
    return surface._replace(texture=paint.texture, colours=paint.colours) if paint else surface


def shape_morphs(directions: HostArray) -> dict[str, HostArray]:
    """Return the offsets (V, 3) by name, of shape `directions` (V, 3, C)."""
    return {f"shape_{n:02}": directions[:, :, n] for n in range(directions.shape[2])}


def _face_morphs(model: BodyModel) -> dict[str, HostArray]:
    if (face := model.expressions) is None:
        return {}
    units = zip(model.expression_names, np.eye(len(face.names)), strict=True)
    return {name: face.moves(model.mean, strengths) for name, strengths in units}


def _rig_extras(model: BodyModel) -> dict[str, Any]:
    """Return the rig data that glTF has no field for, which `--template` reads back."""
    template, positions = model.template, model.template.landmarks.on(model.mean).tolist()
    return {
        "body_joints": len(model.parents),
        "joint_frames": template.skeleton.frames.tolist(),
        "joint_ranges": template.skeleton.ranges.tolist(),
        "landmarks": dict(zip(template.landmark_names, positions, strict=True)),
    }


def _correctives(model: BodyModel, motion: Motion) -> dict[str, tuple[HostArray, HostArray]]:
    """Return the pose correctives as `Animation.morphs`.

    Blender clamps weights to [0, 1], so each feature has a morph for each sign, at its extreme.
    """
    width = WIDTHS[model.pose_features]
    features = pose_features(motion.poses[:, 1:], width).reshape(len(motion.poses), -1)
    morphs = {}
    for column, values in enumerate(features.T):
        for label, sign in (("plus", 1), ("minus", -1)):
            extreme = (sign * values).clip(0).max()
            offsets = sign * extreme * model.correctives[:, :, column]
            if np.abs(offsets).max() > _NEGLIGIBLE_M:
                joint = model.joint_names[column // width + 1]
                amounts = (sign * values).clip(0) / extreme
                morphs[f"{joint}_{column % width}_{label}"] = offsets, amounts
    return morphs
