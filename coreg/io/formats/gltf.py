"""glTF 2.0, as `.glb` or `.gltf`: accessors, the nodes' transforms, and the scene's triangles."""

import base64
import json
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from scipy.spatial.transform import Rotation

from coreg.io.formats.mesh import Scan, colour_bytes, joined
from coreg.limits import check_counts, read_bytes
from coreg.linalg.backend import HostArray

COMPONENTS = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_COMPRESSIONS = {"KHR_draco_mesh_compression", "EXT_meshopt_compression", "KHR_meshopt_compression"}
_TRIANGLES, _STRIP, _FAN = 4, 5, 6


class Gltf:
    """A document. Its buffers are embedded, or files in or below `folder`."""

    def __init__(self, data: bytes, folder: Path) -> None:
        self._folder, self._buffers = folder, dict[int, bytes]()
        if data[:4] == b"glTF":
            _, version, length, size = np.frombuffer(data, "<u4", 4).tolist()
            if version != 2:
                raise ValueError(f"it is glTF {version}, not 2")
            if length > len(data):
                raise ValueError(f"it is cut short: its header announces {length:,} bytes")
            data, self._binary = data[20 : 20 + size], data[28 + size : length]
        else:
            self._binary = b""
        self.json: dict[str, Any] = json.loads(data)
        if packed := _COMPRESSIONS.intersection(self.json.get("extensionsRequired", [])):
            raise ValueError(f"it needs {min(packed)}; export it without compression")

    def item(self, kind: str, index: int) -> dict[str, Any]:
        if not 0 <= index < len(self.json.get(kind, [])):
            raise ValueError(f"it refers to number {index} of its {kind}, which does not exist")
        return self.json[kind][index]

    def _buffer(self, index: int) -> bytes:
        if index not in self._buffers:
            uri = self.item("buffers", index).get("uri")
            if uri is None:
                self._buffers[index] = self._binary
            elif uri.startswith("data:"):
                self._buffers[index] = base64.b64decode(uri.partition(",")[2])
            elif (name := Path(unquote(uri))).is_absolute() or ".." in name.parts or ":" in uri:
                raise ValueError(f"its buffer '{uri}' lies outside its folder")
            else:
                self._buffers[index] = read_bytes(self._folder / name)
        return self._buffers[index]

    def _view(self, place: dict[str, Any], code: str, count: int, width: int) -> HostArray:
        view, size = self.item("bufferViews", place["bufferView"]), np.dtype(code).itemsize
        buffer = memoryview(self._buffer(view["buffer"]))[view.get("byteOffset", 0) :]
        buffer = buffer[place.get("byteOffset", 0) : view["byteLength"]]
        stride = max(view.get("byteStride", 0), size * width)
        if (count - 1) * stride + size * width > len(buffer):
            raise ValueError(f"an accessor announces {count:,} items, more than its buffer holds")
        return np.ndarray((count, width), code, buffer, 0, (stride, size))

    def accessor(self, index: int) -> HostArray:
        """Return (count, width); normalised integers become fractions."""
        own = self.item("accessors", index)
        code, width = COMPONENTS[own["componentType"]], WIDTHS[own["type"]]
        if "bufferView" not in own:
            raise ValueError("an accessor that is needed has no data")
        values = self._view(own, code, own["count"], width)
        if sparse := own.get("sparse"):
            places, count = sparse["indices"], sparse["count"]
            rows = self._view(places, COMPONENTS[places["componentType"]], count, 1)[:, 0]
            values = values.copy()
            values[rows] = self._view(sparse["values"], code, count, width)
        return values / np.iinfo(code).max if own.get("normalized") else values

    @cached_property
    def parents(self) -> dict[int, int]:
        """Each node of the scene, after its parent. The roots' parent is -1."""
        nodes = self.json.get("nodes", [])
        children = {child for node in nodes for child in node.get("children", [])}
        roots = [index for index in range(len(nodes)) if index not in children]
        if self.json.get("scenes"):
            roots = self.item("scenes", self.json.get("scene", 0)).get("nodes", [])
        parents, waiting = dict[int, int](), [(root, -1) for root in reversed(roots)]
        while waiting:
            node, parent = waiting.pop()
            if node in parents:
                raise ValueError(f"its node {node} has two parents, or is its own ancestor")
            parents[node] = parent
            waiting += [(c, node) for c in reversed(self.item("nodes", node).get("children", []))]
        return parents

    @cached_property
    def transforms(self) -> dict[int, HostArray]:
        """Each node's matrix (4, 4) to the scene's frame."""
        world = {-1: np.eye(4)}
        for index, parent in self.parents.items():
            node, local = self.item("nodes", index), np.eye(4)
            local[:3, :3] = Rotation.from_quat(node.get("rotation", [0, 0, 0, 1])).as_matrix()
            local[:3, :3] *= node.get("scale", 1)
            local[:3, 3] = node.get("translation", 0)
            world[index] = world[parent] @ np.reshape(node.get("matrix", local.T), (4, 4)).T
        return world

    def primitives(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield the node and the description of each piece of geometry, once they all fit."""
        meshes = [(node, self.item("nodes", node).get("mesh")) for node in self.parents]
        pieces = [
            (node, piece)
            for node, mesh in meshes
            if mesh is not None
            for piece in self.item("meshes", mesh)["primitives"]
        ]
        points = [piece["attributes"]["POSITION"] for _, piece in pieces]
        corners = [piece["indices"] for _, piece in pieces if "indices" in piece]
        counts = [sum(self.item("accessors", i)["count"] for i in own) for own in (points, corners)]
        check_counts(counts[0], counts[1] // 3)
        yield from pieces

    def geometry(self, piece: dict[str, Any]) -> Scan:
        """Return a primitive in its own frame."""
        vertices = self.accessor(piece["attributes"]["POSITION"]).astype(float)
        corners = np.arange(len(vertices))
        if "indices" in piece:
            corners = self.accessor(piece["indices"]).ravel().astype(np.int64)
        if corners.max(initial=-1) >= len(vertices):
            raise ValueError("a face refers to a vertex that does not exist")
        at, mode = np.arange(max(len(corners) - 2, 0)), piece.get("mode", _TRIANGLES)
        places = {
            _TRIANGLES: np.arange(len(corners) // 3 * 3).reshape(-1, 3),
            _STRIP: np.column_stack([at, at + 1 + at % 2, at + 2 - at % 2]),
            _FAN: np.column_stack([0 * at, at + 1, at + 2]),
        }.get(mode, np.zeros((0, 3), np.int64))
        colours = None
        if "COLOR_0" in piece["attributes"]:
            linear = self.accessor(piece["attributes"]["COLOR_0"])[:, :3].clip(0, 1)
            curved = np.where(
                linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055
            )
            colours = colour_bytes(curved.clip(0, 1))
        return Scan(vertices, corners[places], colours=colours)

    def skinning(self, node: int, piece: dict[str, Any]) -> tuple[HostArray, HostArray]:
        """Return a skinned primitive's vertices (n, 3), as the scene shows them, and weights."""
        skin, named = self.item("skins", self.item("nodes", node)["skin"]), piece["attributes"]
        if strange := set(skin["joints"]).difference(self.parents):
            raise ValueError(f"its joint, node {min(strange)}, is not in the scene")
        matrices = np.array([self.transforms[joint] for joint in skin["joints"]])
        if "inverseBindMatrices" in skin:
            binds = self.accessor(skin["inverseBindMatrices"])[: len(matrices)]
            matrices = matrices @ binds.reshape(-1, 4, 4).mT
        vertices = self.accessor(named["POSITION"])
        weights = np.zeros((len(vertices), len(matrices)))
        for name in (name for name in named if name.startswith("JOINTS_")):
            joints = self.accessor(named[name]).astype(np.int64)
            if joints.max() >= len(matrices):
                raise ValueError(f"{name} refers to a joint that its skin does not have")
            shares = self.accessor(named[name.replace("JOINTS", "WEIGHTS")])
            np.add.at(weights, (np.arange(len(vertices))[:, None], joints), shares)
        if loose := int((~(weights.sum(axis=1) > 0)).sum()):
            raise ValueError(f"{loose} of its vertices have no skinning weight")
        weights /= weights.sum(axis=1, keepdims=True)
        blended = (weights @ matrices.reshape(-1, 16)).reshape(-1, 4, 4)
        return (blended[:, :3, :3] @ vertices[:, :, None])[:, :, 0] + blended[:, :3, 3], weights


def parse_gltf(data: bytes, folder: Path) -> Scan:
    document, parts = Gltf(data, folder), []
    for node, piece in document.primitives():
        own, matrix = document.geometry(piece), document.transforms[node]
        if "skin" in document.item("nodes", node):
            parts.append(Scan(document.skinning(node, piece)[0], own.faces, colours=own.colours))
        else:
            faces = own.faces[:, ::-1] if np.linalg.det(matrix) < 0 else own.faces
            vertices = own.vertices @ matrix[:3, :3].T + matrix[:3, 3]
            parts.append(Scan(vertices, faces, colours=own.colours))
    return joined(parts)
