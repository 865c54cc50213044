"""A model as a skinned glTF 2.0 mesh, with shape morphs and an optional animation."""

import base64
import json
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from coreg.appearance.baking import Paint
from coreg.archive import atomic_write
from coreg.body.model import BodyModel
from coreg.body.pose_features import WIDTHS, pose_features
from coreg.export.armature import Armature
from coreg.geometry.surface import vertex_normals
from coreg.io.formats import gltf
from coreg.io.formats.mesh import linear_colours
from coreg.linalg.backend import HostArray
from coreg.motion.motion_file import Motion

INFLUENCES = 4
_VERTICES, _INDICES = 34962, 34963
_CODES = {np.dtype(code): number for number, code in gltf.COMPONENTS.items()}
_KINDS = {width: name for name, width in gltf.WIDTHS.items()}
_CLAY = {"baseColorFactor": [0.7, 0.6, 0.5, 1], "metallicFactor": 0, "roughnessFactor": 0.7}
_NEGLIGIBLE_M = 1e-6


def strongest_weights(weights: HostArray) -> tuple[HostArray, HostArray]:
    """Return the four joints (V, 4) that move each vertex most, and weights that sum to one."""
    padded = np.pad(weights, ((0, 0), (0, INFLUENCES)))
    joints = np.argsort(-padded, axis=1, kind="stable")[:, :INFLUENCES]
    kept = np.take_along_axis(padded, joints, axis=1)
    kept = (np.where(kept > 1e-6, kept, 0) / kept.sum(axis=1, keepdims=True)).astype("<f4")
    kept[:, 0] = 1 - kept[:, 1:].sum(axis=1)
    return np.where(kept > 0, joints, 0), kept


class _Buffer:
    def __init__(self) -> None:
        self.data = bytearray()
        self.views: list[dict[str, Any]] = []
        self.accessors: list[dict[str, Any]] = []

    def view(self, array: HostArray, target: int | None = None) -> int:
        view = {"buffer": 0, "byteOffset": len(self.data), "byteLength": array.nbytes}
        self.views.append(view | ({"target": target} if target else {}))
        self.data += array.tobytes() + bytes(-array.nbytes % 4)
        return len(self.views) - 1

    def add(self, values: HostArray, target: int | None = None, sparse: bool = False) -> int:
        """Store (n,) or (n, width), and return the accessor's number."""
        array = values.astype("<f4" if values.dtype.kind == "f" else values.dtype)
        array = array.reshape(len(array), -1)
        accessor: dict[str, Any] = {
            "componentType": _CODES[array.dtype],
            "type": _KINDS[array.shape[1]],
            "count": len(array),
            "min": array.min(axis=0).tolist(),
            "max": array.max(axis=0).tolist(),
        }
        if sparse:
            rows = np.flatnonzero(array.any(axis=1)).astype("<u4")
            indices = {"bufferView": self.view(rows), "componentType": _CODES[rows.dtype]}
            content = {"bufferView": self.view(array[rows])}
            accessor["sparse"] = {"count": len(rows), "indices": indices, "values": content}
        else:
            accessor["bufferView"] = self.view(array, target)
        self.accessors.append(accessor)
        return len(self.accessors) - 1


def write_gltf(
    path: Path,
    model: BodyModel,
    name: str,
    motion: Motion | None = None,
    fingers: bool = False,
    paint: Paint | None = None,
) -> None:
    """The fingers get bones on request, or if the motion moves them."""
    fingers = fingers or (motion is not None and motion.hand_poses is not None)
    buffer, armature = _Buffer(), Armature.of(model if fingers else replace(model, fingers=None))
    joints, (primitive, origins) = armature.joints, _primitive(buffer, model, armature)
    morphs = {f"shape_{n:02}": model.shape_directions[:, :, n] for n in range(model.components)}
    targets = [buffer.add(offsets[origins], _VERTICES) for offsets in morphs.values()]
    binds = np.tile(np.eye(4), (len(joints), 1, 1))
    binds[:, 3, :3] = -joints  # stored by columns
    skin = {"joints": list(range(len(joints))), "inverseBindMatrices": buffer.add(binds)}
    document: dict[str, Any] = {
        "asset": {"version": "2.0", "generator": "coreg"},
        "scene": 0,
        "scenes": [{"nodes": [0, len(joints)]}],
        "nodes": [*_joint_nodes(armature), {"name": name, "mesh": 0, "skin": 0}],
        "skins": [skin | {"name": f"{name} skeleton", "skeleton": 0, "extras": _rig_extras(model)}],
        "materials": [{"name": "clay", "pbrMetallicRoughness": _CLAY}],
        "meshes": [{"name": name, "primitives": [primitive]}],
    }
    if paint is not None:
        colour: dict[str, Any] = {"metallicFactor": 0, "roughnessFactor": 1}
        document["materials"] = [{"name": "scan", "pbrMetallicRoughness": colour}]
        if paint.texture is None:
            linear = linear_colours(paint.colours[origins])
            primitive["attributes"]["COLOR_0"] = buffer.add(linear, _VERTICES)
        else:
            view = buffer.view(np.frombuffer(paint.texture, np.uint8))
            document["images"] = [{"name": name, "bufferView": view, "mimeType": "image/jpeg"}]
            document["textures"], colour["baseColorTexture"] = [{"source": 0}], {"index": 0}
    if motion is not None:
        correctives, amounts = _corrective_morphs(model, motion)
        targets += [buffer.add(morph[origins], sparse=True) for morph in correctives.values()]
        amounts = np.pad(amounts, ((0, 0), (len(morphs), 0))) if correctives else amounts
        morphs |= correctives
        document["animations"] = [_animation(buffer, motion, armature, amounts)]
    if morphs:
        primitive["targets"] = [{"POSITION": target} for target in targets]
        extras = {"targetNames": [*morphs]}
        document["meshes"][0] |= {"weights": [0] * len(morphs), "extras": extras}
    document |= {"accessors": buffer.accessors, "bufferViews": buffer.views}
    _write(path, document, bytes(buffer.data))


def _primitive(
    buffer: _Buffer, model: BodyModel, armature: Armature
) -> tuple[dict[str, Any], HostArray]:
    """A vertex on a UV seam is written once for each side. Also returns each one's model index."""
    origins, corners, attributes = np.arange(len(model.mean)), model.faces.ravel(), {}
    if (uv := model.template.uv) is not None:
        pairs = np.column_stack([corners, uv.reshape(-1, 2)])
        pairs, corners = np.unique(pairs, axis=0, return_inverse=True)
        origins = pairs[:, 0].astype(int)
        attributes["TEXCOORD_0"] = pairs[:, 1:] * [1, -1] + np.array([0, 1])
    joints, weights = strongest_weights(armature.weights)
    attributes |= {
        "POSITION": model.mean[origins],
        "NORMAL": vertex_normals(model.mean, model.faces)[origins],
        "JOINTS_0": joints[origins].astype("<u2"),
        "WEIGHTS_0": weights[origins],
    }
    stored = {name: buffer.add(values, _VERTICES) for name, values in attributes.items()}
    indices = buffer.add(corners.ravel().astype("<u4"), _INDICES)
    return {"attributes": stored, "indices": indices, "material": 0}, origins


def _joint_nodes(armature: Armature) -> list[dict[str, Any]]:
    """No node is rotated at rest, so a pose's rotations apply as they are."""
    joints, nodes = armature.joints, []
    offsets = joints - np.vstack([np.zeros(3), joints[armature.parents[1:]]])
    for joint, name in enumerate(armature.names):
        children = np.flatnonzero(armature.parents == joint).tolist()
        node = {"name": name, "translation": offsets[joint].tolist()}
        nodes.append(node | ({"children": children} if children else {}))
    return nodes


def _rig_extras(model: BodyModel) -> dict[str, Any]:
    """Return the rig data that glTF has no field for, which `--template` reads back."""
    template, positions = model.template, model.template.landmarks.on(model.mean).tolist()
    return {
        "body_joints": len(model.parents),
        "joint_frames": template.skeleton.frames.tolist(),
        "joint_ranges": template.skeleton.ranges.tolist(),
        "landmarks": dict(zip(template.landmark_names, positions, strict=True)),
    }


def _corrective_morphs(model: BodyModel, motion: Motion) -> tuple[dict[str, HostArray], HostArray]:
    """Return offsets (V, 3) by name, and their weights (T, morphs).

    Blender clamps weights to [0, 1], so each feature has a morph for each sign, at its extreme.
    """
    width = WIDTHS[model.pose_features]
    features = pose_features(motion.poses[:, 1:], width).reshape(len(motion.poses), -1)
    morphs, amounts = {}, []
    for column, values in enumerate(features.T):
        for label, sign in (("plus", 1), ("minus", -1)):
            extreme = (sign * values).clip(0).max()
            offsets = sign * extreme * model.correctives[:, :, column]
            if np.abs(offsets).max() > _NEGLIGIBLE_M:
                joint = model.joint_names[column // width + 1]
                morphs[f"{joint}_{column % width}_{label}"] = offsets
                amounts.append((sign * values).clip(0) / extreme)
    return morphs, np.reshape(amounts, (len(morphs), len(features))).T


def _animation(
    buffer: _Buffer, motion: Motion, armature: Armature, amounts: HostArray
) -> dict[str, Any]:
    joints, poses = armature.joints, armature.poses(motion)
    tracks = [(0, "translation", joints[0] + motion.translations)]
    for joint in range(poses.shape[1]):
        quats = Rotation.from_rotvec(poses[:, joint].copy()).as_quat()
        quats[1:] *= np.cumprod(np.copysign(1, (quats[1:] * quats[:-1]).sum(axis=1)))[:, None]
        tracks.append((joint, "rotation", quats))
    if amounts.size:
        tracks.append((len(joints), "weights", amounts.ravel()))
    times = buffer.add(np.arange(len(motion.poses)) / motion.rate)
    return {
        "name": "motion",
        "samplers": [{"input": times, "output": buffer.add(values)} for *_, values in tracks],
        "channels": [
            {"sampler": index, "target": {"node": node, "path": path}}
            for index, (node, path, _) in enumerate(tracks)
        ],
    }


def _write(path: Path, document: dict[str, Any], data: bytes) -> None:
    binary, entry = path.suffix.lower() == ".glb", dict[str, Any](byteLength=len(data))
    if not binary:
        entry["uri"] = f"data:application/octet-stream;base64,{base64.b64encode(data).decode()}"
    text = json.dumps(document | {"buffers": [entry]}, allow_nan=False).encode()
    text += b" " * (-len(text) % 4)
    with atomic_write(path) as file:
        if binary:
            size = 28 + len(text) + len(data)
            file.write(struct.pack("<4sIII4s", b"glTF", 2, size, len(text), b"JSON"))
        file.write(text)
        if binary:
            file.write(struct.pack("<I4s", len(data), b"BIN") + data)
