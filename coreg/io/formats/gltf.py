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
from coreg.io.formats.mesh import Scan, merge_scans, srgb_bytes, transform_scan
from coreg.limits import check_bytes, check_counts, read_bytes
from coreg.linalg.backend import HostArray

COMPONENTS = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4, "MAT4": 16}
_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_SPECULAR_GLOSSINESS = "KHR_materials_pbrSpecularGlossiness"
Folder = Path | Callable[[str], bytes]
"""The folder of a document's buffers, or a function that reads one by its relative name."""


class Gltf:
    """A document. Its buffers are embedded, or files in or below `folder`."""

    def __init__(self, data: bytes, folder: Folder) -> None:
        self._read_file = folder if callable(folder) else lambda name: read_bytes(folder / name)
        self._buffers, self._meshopt, self._total_bytes = dict[int, bytes](), dict[int, bytes](), 0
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
        # A file also has an uncompressed copy of the data, unless it requires the compression.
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
                self._buffers[index] = self._read_file(name.as_posix())
            self._count_bytes(len(self._buffers[index]))
        return self._buffers[index]

    def _count_bytes(self, size: int) -> None:
        check_bytes(size)
        self._total_bytes += size
        check_bytes(self._total_bytes)

    def _slice(self, view: dict[str, Any]) -> memoryview:
        buffer = memoryview(self._buffer(view["buffer"]))
        return buffer[view.get("byteOffset", 0) :][: view["byteLength"]]

    def content(self, index: int) -> memoryview:
        """Return the bytes of a buffer view."""
        view = self.item("bufferViews", index)
        compressions = self._required.intersection(MESHOPT, view.get("extensions", ()))
        if not compressions:
            return self._slice(view)
        if index not in self._meshopt:
            compression = view["extensions"][min(compressions)]
            self._count_bytes(int(compression["count"]) * int(compression["byteStride"]))
            self._meshopt[index] = meshopt_view(compression, bytes(self._slice(compression)))
        return memoryview(self._meshopt[index])

    @cached_property
    def _draco_values(self) -> dict[int, HostArray]:
        """The decoded values of the accessors that are compressed with Draco."""
        found, streams = [], dict[int, bytes]()
        for mesh in self.json.get("meshes", []) if DRACO in self._required else ():
            for primitive in mesh["primitives"]:
                if compression := primitive.get("extensions", {}).get(DRACO):
                    if (view := compression["bufferView"]) not in streams:
                        streams[view] = bytes(self.content(view))
                        self._count_bytes(len(streams[view]))
                    found.append((primitive, streams[view]))
        return draco_accessors(found) if found else {}

    def _read_array(self, source: dict[str, Any], dtype: str, count: int, width: int) -> HostArray:
        view, size = self.item("bufferViews", source["bufferView"]), np.dtype(dtype).itemsize
        buffer = self.content(source["bufferView"])[source.get("byteOffset", 0) :]
        stride = max(view.get("byteStride", 0), size * width)
        if (count - 1) * stride + size * width > len(buffer):
            raise ValueError(f"an accessor announces {count:,} items, more than its buffer holds")
        return np.ndarray((count, width), dtype, buffer, 0, (stride, size))

    def accessor(self, index: int, optional: bool = False) -> HostArray:
        """Return an accessor's values (count, width). Normalised integers become fractions.

        An `optional` accessor may have no data. It is then zero except for its sparse values.
        """
        accessor = self.item("accessors", index)
        dtype, width = COMPONENTS[accessor["componentType"]], WIDTHS[accessor["type"]]
        if index in self._draco_values:
            values = self._draco_values[index].reshape(-1, width)
        elif "bufferView" in accessor:
            values = self._read_array(accessor, dtype, accessor["count"], width)
        elif optional:
            check_counts(accessor["count"])
            values = np.zeros((accessor["count"], width), dtype)
        else:
            raise ValueError("an accessor that is needed has no data")
        if sparse := accessor.get("sparse"):
            indices, count = sparse["indices"], sparse["count"]
            rows = self._read_array(indices, COMPONENTS[indices["componentType"]], count, 1)[:, 0]
            values = values.copy()
            values[rows] = self._read_array(sparse["values"], dtype, count, width)
        return values / np.iinfo(dtype).max if accessor.get("normalized") else values

    @cached_property
    def parents(self) -> dict[int, int]:
        """The parent of each node in the scene, or -1 for a root. Parents are listed first."""
        nodes = self.json.get("nodes", [])
        children = {child for node in nodes for child in node.get("children", [])}
        roots = [index for index in range(len(nodes)) if index not in children]
        if self.json.get("scenes"):
            roots = self.item("scenes", self.json.get("scene", 0)).get("nodes", [])
        parents, stack = dict[int, int](), [(root, -1) for root in reversed(roots)]
        while stack:
            node, parent = stack.pop()
            if node in parents:
                raise ValueError(f"its node {node} has two parents, or is its own ancestor")
            parents[node] = parent
            stack += [(c, node) for c in reversed(self.item("nodes", node).get("children", []))]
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
        """Yield each primitive's node and JSON, after checking their total size."""
        meshes = [(node, self.item("nodes", node).get("mesh")) for node in self.parents]
        primitives = [
            (node, primitive)
            for node, mesh in meshes
            if mesh is not None
            for primitive in self.item("meshes", mesh)["primitives"]
        ]
        self._check_counts(primitives, {})
        self._check_counts(primitives, self._draco_values)  # Draco has counts of its own
        yield from primitives

    def _check_counts(
        self, primitives: list[tuple[int, dict[str, Any]]], draco: dict[int, HostArray]
    ) -> None:
        def count(index: int) -> int:
            return len(draco[index]) if index in draco else self.item("accessors", index)["count"]

        points = [count(primitive["attributes"]["POSITION"]) for _, primitive in primitives]
        corners = [count(p["indices"]) for _, p in primitives if "indices" in p]
        check_counts(sum(points), sum(corners) // 3)

    def _positions(self, node: int, primitive: dict[str, Any]) -> HostArray:
        """Return a primitive's vertices (n, 3), moved by the default weights of its morphs."""
        vertices = self.accessor(primitive["attributes"]["POSITION"]).astype(float)
        entry = self.item("nodes", node)
        weights = entry.get("weights", self.item("meshes", entry["mesh"]).get("weights", []))
        for weight, target in zip(weights, primitive.get("targets", []), strict=False):
            if weight and "POSITION" in target:
                offsets = self.accessor(target["POSITION"], optional=True)
                if offsets.shape != vertices.shape:
                    raise ValueError("a morph target does not have one offset per vertex")
                self._count_bytes(offsets.nbytes)
                vertices += float(weight) * offsets
        return vertices

    def geometry(self, node: int, primitive: dict[str, Any]) -> Scan:
        """Return a primitive in its own frame."""
        vertices = self._positions(node, primitive)
        corners = np.arange(len(vertices))
        if "indices" in primitive:
            corners = self.accessor(primitive["indices"]).ravel().astype(np.int64)
        if corners.max(initial=-1) >= len(vertices):
            raise ValueError("a face refers to a vertex that does not exist")
        i, mode = np.arange(max(len(corners) - 2, 0)), primitive.get("mode", _TRIANGLES)
        triangles = {
            _TRIANGLES: np.arange(len(corners) // 3 * 3).reshape(-1, 3),
            _STRIP: np.column_stack([i, i + 1 + i % 2, i + 2 - i % 2]),
            _FAN: np.column_stack([0 * i, i + 1, i + 2]),
        }.get(mode, np.zeros((0, 3), np.int64))
        colours, (texture, factor) = None, self.base_colour(primitive)
        if "COLOR_0" in primitive["attributes"]:
            linear = self.accessor(primitive["attributes"]["COLOR_0"])[:, :3]
            if linear.shape != vertices.shape:
                raise ValueError("COLOR_0 does not have one colour per vertex")
            colours = srgb_bytes(linear * np.array(factor or 1.0))
        elif factor and not texture:
            colours = np.tile(srgb_bytes(np.array([factor])), (len(vertices), 1))
        return Scan(vertices, corners[triangles], colours=colours)

    def material(self, primitive: dict[str, Any]) -> dict[str, Any]:
        """Return a primitive's material. A missing one is no error, and gives the default."""
        materials, number = self.json.get("materials", []), primitive.get("material", -1)
        return materials[number] if 0 <= number < len(materials) else {}

    def base_colour(self, primitive: dict[str, Any]) -> tuple[dict[str, Any], tuple[float, ...]]:
        """Return a primitive's reference to a texture, and its linear factor. Either may be empty.

        Scans that are meant to be shown unlit often store their colours as emission on black.
        """
        material, options = self.material(primitive), []
        for group, name in (
            (material.get("pbrMetallicRoughness", {}), "baseColor"),
            (material.get("extensions", {}).get(_SPECULAR_GLOSSINESS, {}), "diffuse"),
            (material, "emissive"),
        ):
            factor = tuple(map(float, (group.get(f"{name}Factor") or ())[:3]))
            texture, lit = group.get(f"{name}Texture", {}), len(factor) == 3 and any(factor)
            if texture or (lit and name != "emissive"):
                black = bool(factor) and not lit
                options.append(((not texture, black), texture, factor if lit else ()))
        return min(options, key=lambda option: option[0])[1:] if options else ({}, ())

    def skinning(self, node: int, primitive: dict[str, Any]) -> tuple[HostArray, HostArray]:
        """Return a skinned primitive's vertices (n, 3), as the scene shows them, and weights."""
        skin = self.item("skins", self.item("nodes", node)["skin"])
        attributes = primitive["attributes"]
        if missing := set(skin["joints"]).difference(self.parents):
            raise ValueError(f"its joint, node {min(missing)}, is not in the scene")
        matrices = np.array([self.transforms[joint] for joint in skin["joints"]])
        if "inverseBindMatrices" in skin:
            binds = self.accessor(skin["inverseBindMatrices"])[: len(matrices)]
            matrices = matrices @ binds.reshape(-1, 4, 4).mT
        vertices = self._positions(node, primitive)
        weights = np.zeros((len(vertices), len(matrices)))
        for name in (name for name in attributes if name.startswith("JOINTS_")):
            joints = self.accessor(attributes[name]).astype(np.int64)
            if joints.max() >= len(matrices):
                raise ValueError(f"{name} refers to a joint that its skin does not have")
            values = self.accessor(attributes[name.replace("JOINTS", "WEIGHTS")])
            np.add.at(weights, (np.arange(len(vertices))[:, None], joints), values)
        if unweighted := int((~(weights.sum(axis=1) > 0)).sum()):
            raise ValueError(f"{unweighted} of its vertices have no skinning weight")
        weights /= weights.sum(axis=1, keepdims=True)
        blended = (weights @ matrices.reshape(-1, 16)).reshape(-1, 4, 4)
        return (blended[:, :3, :3] @ vertices[:, :, None])[:, :, 0] + blended[:, :3, 3], weights


def parse_gltf(data: bytes, folder: Folder) -> Scan:
    document, parts, coloured = Gltf(data, folder), [], False
    for node, primitive in document.primitives():
        part = document.geometry(node, primitive)
        coloured |= "COLOR_0" in primitive["attributes"] or bool(document.base_colour(primitive)[0])
        if "skin" in document.item("nodes", node):
            parts.append(replace(part, vertices=document.skinning(node, primitive)[0]))
        else:
            parts.append(transform_scan(part, document.transforms[node]))
    scan = merge_scans(parts)  # exporters give an uncoloured mesh one plain material
    return scan if coloured or scan.has_pattern else Scan(scan.vertices, scan.faces)
