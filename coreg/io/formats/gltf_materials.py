"""The images that give a glTF's surfaces their colour."""

import base64
from typing import Any
from urllib.parse import unquote

import numpy as np

from coreg.io.formats.gltf import Folder, Gltf
from coreg.io.formats.mesh import Mapping
from coreg.linalg.backend import HostArray

_OLD_MATERIAL = "KHR_materials_pbrSpecularGlossiness"


def gltf_mapping(data: bytes, folder: Folder) -> Mapping | None:
    """The faces are in the order of `parse_gltf`, and so are their corners."""
    document, uv, numbers = Gltf(data, folder), [], []
    if not document.json.get("images"):
        return None
    for node, piece in document.primitives():
        faces, used = document.geometry(node, piece).faces, _colour_texture(document, piece)
        mirrored = np.linalg.det(document.transforms[node]) < 0
        if mirrored and "skin" not in document.item("nodes", node):
            faces = faces[:, ::-1]
        uv.append(
            _coordinates(document, piece, used)[faces] if used else np.zeros((len(faces), 3, 2))
        )
        numbers.append(np.full(len(faces), _image_number(document, used) if used else -1))
    sources = [_source(document, image) for image in document.json["images"]]
    return Mapping(np.vstack(uv), np.concatenate(numbers), sources)


def _colour_texture(document: Gltf, piece: dict[str, Any]) -> dict[str, Any] | None:
    """Scans that are to show unlit often have their colours as an emission."""
    material = document.item("materials", piece["material"]) if "material" in piece else {}
    return (
        material.get("pbrMetallicRoughness", {}).get("baseColorTexture")
        or material.get("extensions", {}).get(_OLD_MATERIAL, {}).get("diffuseTexture")
        or material.get("emissiveTexture")
    )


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
