"""The images that give a USD mesh its colour, through `UsdPreviewSurface`."""

from typing import Any

import numpy as np

from coreg.io.formats.mesh import ImageUse
from coreg.linalg.backend import HostArray

_WRAPS = {"clamp": "clamp", "black": "clamp", "mirror": "mirror"}  # all others repeat
_MOST_TRANSFORMS = 8  # in a row, before a texture; more would be a cycle


def material_textures(
    mesh: Any, polygons: int, time: Any
) -> list[tuple[HostArray, ImageUse, Any, HostArray]]:
    """Return, for each textured material, its polygons' numbers, image, UV primvar and transform.

    A transform (3, 2) takes rows (u, v, 1) into the image. Later entries overrule earlier ones.
    """
    from pxr import UsdGeom, UsdShade

    binding, found = UsdShade.MaterialBindingAPI(mesh.GetPrim()), []
    subsets = [(mesh, np.arange(polygons))] + [
        (subset, np.array(subset.GetIndicesAttr().Get(time) or (), int))
        for subset in binding.GetMaterialBindSubsets()
    ]
    for owner, numbers in subsets:
        material = UsdShade.MaterialBindingAPI(owner.GetPrim()).ComputeBoundMaterial()[0]
        surface = material and material.ComputeSurfaceSource()[0]
        # Scans that are to show unlit often have their colours as an emission.
        texture = surface and (
            _source(surface, "diffuseColor") or _source(surface, "emissiveColor")
        )
        if texture and texture.GetShaderId() == "UsdUVTexture":
            name, transform = _coordinates(texture, time)
            primvar = UsdGeom.PrimvarsAPI(mesh).FindPrimvarWithInheritance(name)
            found.append((numbers, _image(texture, time), primvar, transform))
    return found


def _source(shader: Any, name: str) -> Any:
    """Return the shader whose output feeds an input, or None."""
    from pxr import UsdShade

    feeding = (
        shader.GetInput(name).GetValueProducingAttributes(True) if shader.GetInput(name) else []
    )
    return UsdShade.Shader(feeding[0].GetPrim()) if feeding else None


def _value(shader: Any, name: str, time: Any, default: Any) -> Any:
    """Return an input's value, which may be handed down from the material."""
    feeding = shader.GetInput(name).GetValueProducingAttributes() if shader.GetInput(name) else []
    value = feeding[0].Get(time) if feeding else None
    return default if value is None else value


def _image(texture: Any, time: Any) -> ImageUse:
    asset = _value(texture, "file", time, None)
    if asset is None:
        raise ValueError(f"{texture.GetPath()} names no image")
    member = asset.resolvedPath.partition(".usdz[")[2].removesuffix("]")
    across, up = (_WRAPS.get(_value(texture, f"wrap{axis}", time, ""), "repeat") for axis in "ST")
    red, green, blue = map(float, tuple(_value(texture, "scale", time, (1, 1, 1)))[:3])
    return ImageUse(member or asset.path, (across, up), (red, green, blue))


def _coordinates(texture: Any, time: Any) -> tuple[str, HostArray]:
    """Follow a texture's `st` back to the primvar that it reads."""
    transform, node = np.eye(3), _source(texture, "st")
    for _ in range(_MOST_TRANSFORMS):
        if not node or node.GetShaderId() != "UsdTransform2d":
            return str(_value(node, "varname", time, "st")) if node else "st", transform[:, :2]
        angle, step = np.radians(_value(node, "rotation", time, 0)), np.eye(3)
        turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        step[:2, :2] = np.diag(_value(node, "scale", time, (1, 1))) @ turn
        step[2, :2] = _value(node, "translation", time, (0, 0))
        transform, node = step @ transform, _source(node, "in")
    raise ValueError(f"{texture.GetPath()} has over {_MOST_TRANSFORMS} transforms")
