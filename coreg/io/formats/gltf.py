"""glTF 2.0, as `.glb` or `.gltf`: accessors, the nodes' transforms, and the scene's triangles."""

import base64
import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
from scipy.spatial.transform import Rotation

from coreg.io.formats.gltf_compression import DRACO, MESHOPT, draco_accessors, meshopt_view
from coreg.io.formats.mesh import Scan, joined, placed, srgb_bytes
from coreg.limits import check_bytes, check_counts, read_bytes
from coreg.linalg.backend import HostArray

COMPONENTS = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_OLD_MATERIAL = "KHR_materials_pbrSpecularGlossiness"
Folder = Path | Callable[[str], bytes]
"""Where a document's buffers lie, or what reads one by its relative name."""


class Gltf:
    """A document. Its buffers are embedded, or files in or below `folder`."""

    def __init__(self, data: bytes, folder: Folder) -> None:
        self._neighbour = folder if callable(folder) else lambda name: read_bytes(folder / name)
        self._buffers, self._unpacked, self._held_bytes = dict[int, bytes](), dict[int, bytes](), 0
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
        # A compression that is not required comes with a plain copy.
        self._required = set(self.json.get("extensionsRequired", []))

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
                self._buffers[index] = self._neighbour(name.as_posix())
            self._hold(len(self._buffers[index]))
        return self._buffers[index]

    def _hold(self, size: int) -> None:
        check_bytes(size)
        self._held_bytes += size
        check_bytes(self._held_bytes)

    def _span(self, place: dict[str, Any]) -> memoryview:
        buffer = memoryview(self._buffer(place["buffer"]))
        return buffer[place.get("byteOffset", 0) :][: place["byteLength"]]

    def content(self, index: int) -> memoryview:
        """Return the bytes of a buffer view."""
        view = self.item("bufferViews", index)
        packings = self._required.intersection(MESHOPT, view.get("extensions", ()))
        if not packings:
            return self._span(view)
        if index not in self._unpacked:
            packing = view["extensions"][min(packings)]
            self._hold(int(packing["count"]) * int(packing["byteStride"]))
            self._unpacked[index] = meshopt_view(packing, bytes(self._span(packing)))
        return memoryview(self._unpacked[index])

    @cached_property
    def _draco(self) -> dict[int, HostArray]:
        """The values of the accessors that Draco holds."""
        pieces, streams = [], dict[int, bytes]()
        for mesh in self.json.get("meshes", []) if DRACO in self._required else ():
            for piece in mesh["primitives"]:
                if packing := piece.get("extensions", {}).get(DRACO):
                    if (view := packing["bufferView"]) not in streams:
                        streams[view] = bytes(self.content(view))
                        self._hold(len(streams[view]))
                    pieces.append((piece, streams[view]))
        return draco_accessors(pieces) if pieces else {}

    def _view(self, place: dict[str, Any], code: str, count: int, width: int) -> HostArray:
        view, size = self.item("bufferViews", place["bufferView"]), np.dtype(code).itemsize
        buffer = self.content(place["bufferView"])[place.get("byteOffset", 0) :]
        stride = max(view.get("byteStride", 0), size * width)
        if (count - 1) * stride + size * width > len(buffer):
            raise ValueError(f"an accessor announces {count:,} items, more than its buffer holds")
        return np.ndarray((count, width), code, buffer, 0, (stride, size))

    def accessor(self, index: int, optional: bool = False) -> HostArray:
        """Return (count, width); normalised integers become fractions.

        One that is `optional` may have no data, and is then zero but for its sparse values.
        """
        own = self.item("accessors", index)
        code, width = COMPONENTS[own["componentType"]], WIDTHS[own["type"]]
        if index in self._draco:
            values = self._draco[index].reshape(-1, width)
        elif "bufferView" in own:
            values = self._view(own, code, own["count"], width)
        elif optional:
            check_counts(own["count"])
            values = np.zeros((own["count"], width), code)
        else:
            raise ValueError("an accessor that is needed has no data")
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
        self._check_counts(pieces, {})
        self._check_counts(pieces, self._draco)  # its streams have counts of their own
        yield from pieces

    def _check_counts(
        self, pieces: list[tuple[int, dict[str, Any]]], decoded: dict[int, HostArray]
    ) -> None:
        def count(index: int) -> int:
            return (
                len(decoded[index]) if index in decoded else self.item("accessors", index)["count"]
            )

        points = [count(piece["attributes"]["POSITION"]) for _, piece in pieces]
        corners = [count(piece["indices"]) for _, piece in pieces if "indices" in piece]
        check_counts(sum(points), sum(corners) // 3)

    def _positions(self, node: int, piece: dict[str, Any]) -> HostArray:
        """Return a primitive's vertices (n, 3), moved by the default weights of its morphs."""
        vertices = self.accessor(piece["attributes"]["POSITION"]).astype(float)
        own = self.item("nodes", node)
        weights = own.get("weights", self.item("meshes", own["mesh"]).get("weights", []))
        for weight, target in zip(weights, piece.get("targets", []), strict=False):
            if weight and "POSITION" in target:
                offsets = self.accessor(target["POSITION"], optional=True)
                if offsets.shape != vertices.shape:
                    raise ValueError("a morph target has not one offset for each vertex")
                self._hold(offsets.nbytes)
                vertices += float(weight) * offsets
        return vertices

    def geometry(self, node: int, piece: dict[str, Any]) -> Scan:
        """Return a primitive in its own frame."""
        vertices = self._positions(node, piece)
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
        colours, (texture, factor) = None, self.base_colour(piece)
        if "COLOR_0" in piece["attributes"]:
            linear = self.accessor(piece["attributes"]["COLOR_0"])[:, :3]
            if linear.shape != vertices.shape:
                raise ValueError("COLOR_0 has not one colour for each vertex")
            colours = srgb_bytes(linear * np.array(factor or 1.0))
        elif factor and not texture:
            colours = np.tile(srgb_bytes(np.array([factor])), (len(vertices), 1))
        return Scan(vertices, corners[places], colours=colours)

    def material(self, piece: dict[str, Any]) -> dict[str, Any]:
        """A material that is missing leaves the geometry usable, and is taken as the default."""
        materials, number = self.json.get("materials", []), piece.get("material", -1)
        return materials[number] if 0 <= number < len(materials) else {}

    def base_colour(self, piece: dict[str, Any]) -> tuple[dict[str, Any], tuple[float, ...]]:
        """Return a primitive's reference to a texture, and its linear factor. Either may be empty.

        Scans that are to show unlit often have their colours as an emission, on a black base.
        """
        material, options = self.material(piece), []
        for owner, name in (
            (material.get("pbrMetallicRoughness", {}), "baseColor"),
            (material.get("extensions", {}).get(_OLD_MATERIAL, {}), "diffuse"),
            (material, "emissive"),
        ):
            factor = tuple(map(float, (owner.get(f"{name}Factor") or ())[:3]))
            texture, lit = owner.get(f"{name}Texture", {}), len(factor) == 3 and any(factor)
            if texture or (lit and name != "emissive"):
                black = bool(factor) and not lit
                options.append(((not texture, black), texture, factor if lit else ()))
        return min(options, key=lambda option: option[0])[1:] if options else ({}, ())

    def skinning(self, node: int, piece: dict[str, Any]) -> tuple[HostArray, HostArray]:
        """Return a skinned primitive's vertices (n, 3), as the scene shows them, and weights."""
        skin, named = self.item("skins", self.item("nodes", node)["skin"]), piece["attributes"]
        if strange := set(skin["joints"]).difference(self.parents):
            raise ValueError(f"its joint, node {min(strange)}, is not in the scene")
        matrices = np.array([self.transforms[joint] for joint in skin["joints"]])
        if "inverseBindMatrices" in skin:
            binds = self.accessor(skin["inverseBindMatrices"])[: len(matrices)]
            matrices = matrices @ binds.reshape(-1, 4, 4).mT
        vertices = self._positions(node, piece)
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


def parse_gltf(data: bytes, folder: Folder) -> Scan:
    document, parts, painted = Gltf(data, folder), [], False
    for node, piece in document.primitives():
        own = document.geometry(node, piece)
        painted |= "COLOR_0" in piece["attributes"] or bool(document.base_colour(piece)[0])
        if "skin" in document.item("nodes", node):
            parts.append(replace(own, vertices=document.skinning(node, piece)[0]))
        else:
            parts.append(placed(own, document.transforms[node]))
    scan = joined(parts)  # one plain material is what exporters give a mesh that has no colours
    return scan if painted or scan.has_pattern else Scan(scan.vertices, scan.faces)
