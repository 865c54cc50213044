"""Write a skinned mesh as glTF 2.0, with its bones, morphs and animation."""

import base64
import json
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from coreg.archive import atomic_write
from coreg.body.posing import move
from coreg.body.skeleton import Nodes
from coreg.geometry.surface import vertex_normals
from coreg.io.formats import gltf
from coreg.io.formats.mesh import linear_colours
from coreg.linalg.backend import HostArray, matvec

INFLUENCES = 4
_VERTICES, _INDICES = 34962, 34963
_CODES = {np.dtype(code): number for number, code in gltf.COMPONENTS.items()}
_KINDS = {width: name for name, width in gltf.WIDTHS.items()}
_CLAY = {"baseColorFactor": [0.7, 0.6, 0.5, 1], "metallicFactor": 0, "roughnessFactor": 0.7}
_WRAPS = {"repeat": 10497, "clamp": 33071, "mirror": 33648}
_NO_WEIGHT = 1e-6


class Primitive(NamedTuple):
    """The faces that have one material. Without a texture or colours, it is clay."""

    faces: HostArray
    """(F, 3)"""
    uv: HostArray | None = None
    """(F, 3, 2)"""
    texture: bytes | None = None
    """A JPEG file."""
    colours: HostArray | None = None
    """(V, 3): sRGB bytes, which are used where there is no texture."""
    wraps: tuple[str, str] = ("repeat", "repeat")


@dataclass(frozen=True)
class Animation:
    """T frames. The tracks of bones are by their numbers, and relative to their parents."""

    rate: float
    translations: Mapping[int, HostArray]
    """Each (T, 3)."""
    rotations: Mapping[int, HostArray]
    """Each (T, 3, 3)."""
    morphs: Mapping[str, tuple[HostArray, HostArray]] = field(default_factory=dict)
    """By name: offsets (V, 3), of which few are not zero, and their weights (T,)."""
    weights: Mapping[str, HostArray] = field(default_factory=dict)
    """By name, the weights (T,) of the mesh's own morphs. The others stay at zero."""


@dataclass(frozen=True)
class Skinned:
    """A mesh that is bound to N bones in their rest pose."""

    vertices: HostArray
    """(V, 3)"""
    primitives: Sequence[Primitive]
    nodes: Nodes
    weights: HostArray
    """(V, N). The strongest `influences` of each vertex are written."""
    influences: int = INFLUENCES
    morphs: Mapping[str, HostArray] = field(default_factory=dict)
    """Offsets (V, 3) by name."""
    extras: dict[str, Any] = field(default_factory=dict)
    """Of the skin."""
    two_sided: bool = False
    """Whether the backs of faces are drawn, as an open mesh needs."""


def strongest_weights(weights: HostArray, count: int = INFLUENCES) -> tuple[HostArray, HostArray]:
    """Return the `count` joints (V, count) that move each vertex most, and weights of sum one."""
    padded = np.pad(weights, ((0, 0), (0, count)))
    joints = np.argsort(-padded, axis=1, kind="stable")[:, :count]
    kept = np.take_along_axis(padded, joints, axis=1)
    kept = (np.where(kept > _NO_WEIGHT, kept, 0) / kept.sum(axis=1, keepdims=True)).astype("<f4")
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
            rows = np.union1d(np.flatnonzero(array.any(axis=1)), [0]).astype("<u4")  # never empty
            indices = {"bufferView": self.view(rows), "componentType": _CODES[rows.dtype]}
            content = {"bufferView": self.view(array[rows])}
            accessor["sparse"] = {"count": len(rows), "indices": indices, "values": content}
        else:
            accessor["bufferView"] = self.view(array, target)
        self.accessors.append(accessor)
        return len(self.accessors) - 1


def write_skinned(path: Path, name: str, mesh: Skinned, animation: Animation | None) -> None:
    buffer, nodes, count = _Buffer(), mesh.nodes, len(mesh.nodes.names)
    binds = np.linalg.pinv((nodes.to_bind @ nodes.world)[nodes.in_skin])
    binds[:, 3] = 0, 0, 0, 1
    skin: dict[str, Any] = {
        "name": f"{name} skeleton",
        "joints": np.flatnonzero(nodes.in_skin).tolist(),
        "inverseBindMatrices": buffer.add(binds.mT),  # stored by columns
    }
    if nodes.in_skin[0] and nodes.parents[1:].min(initial=0) >= 0:
        skin["skeleton"] = 0  # if this named an armature, Blender would apply its transform twice
    entries = [*_bone_entries(nodes), {"name": name, "mesh": 0, "skin": 0}]
    if len(roots := np.flatnonzero(nodes.parents < 0).tolist()) > 1:  # a skin needs one root
        entries.append({"name": skin["name"], "children": roots})
        roots = [count + 1]
    document: dict[str, Any] = {
        "asset": {"version": "2.0", "generator": "coreg"},
        "scene": 0,
        "scenes": [{"nodes": [*roots, count]}],
        "nodes": entries,
        "skins": [skin | ({"extras": mesh.extras} if mesh.extras else {})],
        "meshes": [{"name": name, "primitives": [*_primitives(buffer, _bound(mesh), animation)]}],
    }
    sides = {"doubleSided": True} if mesh.two_sided else {}
    document["materials"] = [_material(buffer, document, name, p) | sides for p in mesh.primitives]
    if morphs := [*mesh.morphs, *(animation.morphs if animation else ())]:
        document["meshes"][0] |= {"weights": [0] * len(morphs), "extras": {"targetNames": morphs}}
    if animation is not None:
        document["animations"] = [_animation(buffer, animation, count, [*mesh.morphs])]
    document |= {"accessors": buffer.accessors, "bufferViews": buffer.views}
    _write(path, document, bytes(buffer.data))


def _bound(mesh: Skinned) -> Skinned:
    """Return the mesh and its morphs in the bind pose."""
    if (mesh.nodes.to_bind == np.eye(4)).all():
        return mesh
    shown = mesh.weights @ np.linalg.pinv(mesh.nodes.to_bind).reshape(-1, 16)
    inverses = np.linalg.inv(shown.reshape(-1, 4, 4))[:, :3]
    morphs = {name: matvec(inverses, offsets) for name, offsets in mesh.morphs.items()}
    return replace(mesh, vertices=move(inverses, mesh.vertices), morphs=morphs)


def _bone_entries(nodes: Nodes) -> Iterator[dict[str, Any]]:
    for bone, name in enumerate(nodes.names):
        entry: dict[str, Any] = {"name": name, "translation": nodes.translations[bone].tolist()}
        if not np.array_equal(nodes.rotations[bone], np.eye(3)):
            entry["rotation"] = _quaternions(nodes.rotations[bone][None])[0].tolist()
        if (nodes.scales[bone] != 1).any():
            entry["scale"] = nodes.scales[bone].tolist()
        children = np.flatnonzero(nodes.parents == bone).tolist()
        yield entry | ({"children": children} if children else {})


def _primitives(
    buffer: _Buffer, mesh: Skinned, animation: Animation | None
) -> Iterator[dict[str, Any]]:
    """A vertex on a UV seam is written once for each side."""
    normals = vertex_normals(mesh.vertices, np.vstack([each.faces for each in mesh.primitives]))
    normals[~normals.any(axis=1)] = 0, 1, 0  # glTF wants unit normals, even where faces cancel
    joints, weights = strongest_weights(mesh.weights[:, mesh.nodes.in_skin], mesh.influences)
    shared = {"POSITION": mesh.vertices, "NORMAL": normals}
    for number, first in enumerate(range(0, mesh.influences, INFLUENCES)):
        shared[f"JOINTS_{number}"] = joints[:, first : first + INFLUENCES].astype("<u2")
        shared[f"WEIGHTS_{number}"] = weights[:, first : first + INFLUENCES]
    for number, part in enumerate(mesh.primitives):
        if part.uv is None:
            origins, corners = np.unique(part.faces, return_inverse=True)
            attributes = {}
        else:
            pairs = np.column_stack([part.faces.ravel(), part.uv.reshape(-1, 2)])
            pairs, corners = np.unique(pairs, axis=0, return_inverse=True)
            origins = pairs[:, 0].astype(int)
            attributes = {"TEXCOORD_0": pairs[:, 1:] * [1, -1] + np.array([0, 1])}
        attributes |= {key: values[origins] for key, values in shared.items()}
        if part.texture is None and part.colours is not None:
            attributes["COLOR_0"] = linear_colours(part.colours[origins])
        played = [offsets for offsets, _ in animation.morphs.values()] if animation else []
        targets = [
            buffer.add(offsets[origins], _VERTICES, sparse=offsets.any(axis=1).mean() < 0.5)
            for offsets in (*mesh.morphs.values(), *played)
        ]
        yield {
            "attributes": {key: buffer.add(each, _VERTICES) for key, each in attributes.items()},
            "indices": buffer.add(corners.ravel().astype("<u4"), _INDICES),
            "material": number,
        } | ({"targets": [{"POSITION": target} for target in targets]} if targets else {})


def _material(
    buffer: _Buffer, document: dict[str, Any], name: str, part: Primitive
) -> dict[str, Any]:
    """Return a primitive's material, and add its texture to the `document`."""
    if part.texture is None and part.colours is None:
        return {"name": "clay", "pbrMetallicRoughness": _CLAY}
    colour: dict[str, Any] = {"metallicFactor": 0, "roughnessFactor": 1}
    if part.texture is not None:
        images, number = document.setdefault("images", []), len(document["images"])
        view = buffer.view(np.frombuffer(part.texture, np.uint8))
        images.append({"name": name, "bufferView": view, "mimeType": "image/jpeg"})
        across, up = (_WRAPS[mode] for mode in part.wraps)
        document.setdefault("samplers", []).append({"wrapS": across, "wrapT": up})
        document.setdefault("textures", []).append({"source": number, "sampler": number})
        colour["baseColorTexture"] = {"index": number}
    return {"name": "scan", "pbrMetallicRoughness": colour}


def _quaternions(rotations: HostArray) -> HostArray:
    """Return (T, 4) with signs that do not jump, as players interpolate them."""
    quats = Rotation.from_matrix(rotations.copy()).as_quat(canonical=True)
    quats[1:] *= np.cumprod(np.copysign(1, (quats[1:] * quats[:-1]).sum(axis=1)))[:, None]
    return quats


def _animation(buffer: _Buffer, animation: Animation, mesh: int, own: list[str]) -> dict[str, Any]:
    """`mesh` is the mesh's node, whose `own` morphs come before the animation's."""
    tracks = [(bone, "translation", each) for bone, each in animation.translations.items()]
    tracks += [(bone, "rotation", _quaternions(each)) for bone, each in animation.rotations.items()]
    frames = len(tracks[0][2])
    if animation.morphs or animation.weights:
        amounts = [animation.weights.get(name, np.zeros(frames)) for name in own]
        amounts += [each for _, each in animation.morphs.values()]
        tracks.append((mesh, "weights", np.column_stack(amounts).ravel()))
    times = buffer.add(np.arange(frames) / animation.rate)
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
