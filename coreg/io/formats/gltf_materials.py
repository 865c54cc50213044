"""The images that give a glTF's surfaces their colour.

The colour is the base colour texture, else the emissive one, else COLOR_0, times the material's
factor. Wrap modes and KHR_texture_transform apply.
"""

import base64
from typing import Any
from urllib.parse import unquote

import numpy as np

from coreg.io.formats.gltf import COMPONENTS, Folder, Gltf
from coreg.io.formats.mesh import ImageUse, Mapping
from coreg.linalg.backend import HostArray

_WRAPS = {33071: "clamp", 33648: "mirror"}  # all others repeat


def gltf_mapping(data: bytes, folder: Folder) -> Mapping | None:
    """Return the texture mapping, with faces and corners in the order of `parse_gltf`."""
    document, uv, numbers = Gltf(data, folder), [], []
    if not document.json.get("images"):
        return None
    uses: dict[tuple[int, tuple[str, str], tuple[float, ...]], int] = {}
    for node, primitive in document.primitives():
        faces = document.geometry(node, primitive).faces
        reference, factor = document.base_colour(primitive)
        mirrored = np.linalg.det(document.transforms[node]) < 0
        if mirrored and "skin" not in document.item("nodes", node):
            faces = faces[:, ::-1]
        image = _image_number(document, reference) if reference else -1
        if image < 0:
            uv.append(np.zeros((len(faces), 3, 2)))
            numbers.append(np.full(len(faces), -1))
        else:
            use = image, _wrap_modes(document, reference), factor or (1, 1, 1)
            uv.append(_transformed_uv(document, primitive, reference)[faces])
            numbers.append(np.full(len(faces), uses.setdefault(use, len(uses))))
    sources = {n: _image(document, document.item("images", n)) for n in {use[0] for use in uses}}
    images = [ImageUse(sources[image], wrap, tint) for image, wrap, tint in uses]
    return Mapping(np.vstack(uv), np.concatenate(numbers), images)


def texture_coordinates(document: Gltf, primitive: dict[str, Any]) -> HostArray:
    """Return a primitive's UVs (n, 2) in its colour image, with the origin at the lower left.

    gltfpack stores UVs as integers, with the scale to undo that in every texture of the material.
    """
    reference, material = document.base_colour(primitive)[0], document.material(primitive)
    stored = document.item("accessors", primitive["attributes"]["TEXCOORD_0"])
    if not reference and np.dtype(COMPONENTS[stored["componentType"]]).kind != "f":
        slots = material | material.get("pbrMetallicRoughness", {})
        reference = next((slots[name] for name in slots if name.endswith("Texture")), {})
    return _transformed_uv(document, primitive, reference)


def _wrap_modes(document: Gltf, reference: dict[str, Any]) -> tuple[str, str]:
    texture = document.item("textures", reference["index"])
    sampler = document.item("samplers", texture["sampler"]) if "sampler" in texture else {}
    across, up = (_WRAPS.get(sampler.get(f"wrap{axis}", 0), "repeat") for axis in "ST")
    return across, up


def _transformed_uv(document: Gltf, primitive: dict[str, Any], info: dict[str, Any]) -> HostArray:
    transform = info.get("extensions", {}).get("KHR_texture_transform", {})
    name = f"TEXCOORD_{transform.get('texCoord', info.get('texCoord', 0))}"
    uv = document.accessor(primitive["attributes"][name])
    scaled = uv * np.array(transform.get("scale", 1), float)
    cosine, sine = np.cos(angle := transform.get("rotation", 0)), np.sin(angle)
    u, v = (scaled @ np.array([[cosine, -sine], [sine, cosine]]) + transform.get("offset", 0)).T
    return np.column_stack([u, 1 - v])


def _image_number(document: Gltf, reference: dict[str, Any]) -> int:
    texture = document.item("textures", reference["index"])
    options = texture, *texture.get("extensions", {}).values()
    return next((int(option["source"]) for option in options if "source" in option), -1)


def _image(document: Gltf, image: dict[str, Any]) -> str | memoryview:
    if "bufferView" in image:
        return document.content(image["bufferView"])
    if image["uri"].startswith("data:"):
        return memoryview(base64.b64decode(image["uri"].partition(",")[2]))
    return unquote(image["uri"])
