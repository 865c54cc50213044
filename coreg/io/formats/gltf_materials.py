"""The images that give a glTF's surfaces their colour."""

import base64
from typing import Any
from urllib.parse import unquote

import numpy as np

from coreg.io.formats.gltf import COMPONENTS, Folder, Gltf
from coreg.io.formats.mesh import ImageUse, Mapping
from coreg.linalg.backend import HostArray

_WRAPS = {33071: "clamp", 33648: "mirror"}  # all others repeat


def gltf_mapping(data: bytes, folder: Folder) -> Mapping | None:
    """The faces are in the order of `parse_gltf`, and so are their corners."""
    document, uv, numbers = Gltf(data, folder), [], []
    if not document.json.get("images"):
        return None
    uses: dict[tuple[int, tuple[str, str], tuple[float, ...]], int] = {}
    for node, piece in document.primitives():
        faces, (used, factor) = document.geometry(node, piece).faces, document.base_colour(piece)
        mirrored = np.linalg.det(document.transforms[node]) < 0
        if mirrored and "skin" not in document.item("nodes", node):
            faces = faces[:, ::-1]
        image = _image_number(document, used) if used else -1
        if image < 0:
            uv.append(np.zeros((len(faces), 3, 2)))
            numbers.append(np.full(len(faces), -1))
        else:
            use = image, _wrap(document, used), factor or (1, 1, 1)
            uv.append(_coordinates(document, piece, used)[faces])
            numbers.append(np.full(len(faces), uses.setdefault(use, len(uses))))
    sources = {n: _source(document, document.item("images", n)) for n in {use[0] for use in uses}}
    images = [ImageUse(sources[image], wrap, tint) for image, wrap, tint in uses]
    return Mapping(np.vstack(uv), np.concatenate(numbers), images)


def texture_coordinates(document: Gltf, piece: dict[str, Any]) -> HostArray:
    """Return where a primitive's vertices lie (n, 2) in its colour image, from the lower left.

    gltfpack stores them as integers, and has every texture of the material scale them back.
    """
    used, material = document.base_colour(piece)[0], document.material(piece)
    stored = document.item("accessors", piece["attributes"]["TEXCOORD_0"])
    if not used and np.dtype(COMPONENTS[stored["componentType"]]).kind != "f":
        slots = material | material.get("pbrMetallicRoughness", {})
        used = next((slots[name] for name in slots if name.endswith("Texture")), {})
    return _coordinates(document, piece, used)


def _wrap(document: Gltf, used: dict[str, Any]) -> tuple[str, str]:
    texture = document.item("textures", used["index"])
    sampler = document.item("samplers", texture["sampler"]) if "sampler" in texture else {}
    across, up = (_WRAPS.get(sampler.get(f"wrap{axis}", 0), "repeat") for axis in "ST")
    return across, up


def _coordinates(document: Gltf, piece: dict[str, Any], used: dict[str, Any]) -> HostArray:
    change = used.get("extensions", {}).get("KHR_texture_transform", {})
    name = f"TEXCOORD_{change.get('texCoord', used.get('texCoord', 0))}"
    scaled = document.accessor(piece["attributes"][name]) * np.array(change.get("scale", 1), float)
    cosine, sine = np.cos(angle := change.get("rotation", 0)), np.sin(angle)
    u, v = (scaled @ np.array([[cosine, -sine], [sine, cosine]]) + change.get("offset", 0)).T
    return np.column_stack([u, 1 - v])


def _image_number(document: Gltf, used: dict[str, Any]) -> int:
    texture = document.item("textures", used["index"])
    options = texture, *texture.get("extensions", {}).values()
    return next((int(each["source"]) for each in options if "source" in each), -1)


def _source(document: Gltf, image: dict[str, Any]) -> str | memoryview:
    if "bufferView" in image:
        return document.content(image["bufferView"])
    if image["uri"].startswith("data:"):
        return memoryview(base64.b64decode(image["uri"].partition(",")[2]))
    return unquote(image["uri"])
