"""The images that give a USD mesh its colour, through `UsdPreviewSurface`.

A mesh without one has its `displayColor`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from coreg.io.formats.mesh import ImageUse

_WRAPS = {"clamp": "clamp", "black": "clamp", "mirror": "mirror"}  # all others repeat
_MAX_TRANSFORMS = 8  # chained before a texture; more are taken to be a cycle


def material_textures(
    mesh: Any, polygons: int, time: Any
) -> list[tuple[NDArray, ImageUse, Any, NDArray]]:
    """Return, for each textured material, its polygons' numbers, image, UV primvar and transform.

    A transform (3, 2) takes rows (u, v, 1) into the image. Later entries overrule earlier ones.
    """
    from pxr import UsdGeom, UsdShade

    binding, found = UsdShade.MaterialBindingAPI(mesh.GetPrim()), []
    subsets = [(mesh, np.arange(polygons))] + [
        (subset, np.array(subset.GetIndicesAttr().Get(time) or (), int))
        for subset in binding.GetMaterialBindSubsets()
    ]
    for subset_or_mesh, numbers in subsets:
        material = UsdShade.MaterialBindingAPI(subset_or_mesh.GetPrim()).ComputeBoundMaterial()[0]
        surface = material and material.ComputeSurfaceSource()[0]
        # Scans that are meant to be shown unlit often store their colours as emission.
        texture = surface and (
            _input_shader(surface, "diffuseColor") or _input_shader(surface, "emissiveColor")
        )
        if texture and texture.GetShaderId() == "UsdUVTexture":
            name, transform = _uv_source(texture, time)
            primvar = UsdGeom.PrimvarsAPI(mesh).FindPrimvarWithInheritance(name)
            found.append((numbers, _image_use(texture, time), primvar, transform))
    return found


def _input_shader(shader: Any, name: str) -> Any:
    """Return the shader whose output feeds an input, or None."""
    from pxr import UsdShade

    port = shader.GetInput(name)
    sources = port.GetValueProducingAttributes(True) if port else []
    return UsdShade.Shader(sources[0].GetPrim()) if sources else None


def _value(shader: Any, name: str, time: Any, default: Any) -> Any:
    """Return an input's value, which may be inherited from the material."""
    sources = shader.GetInput(name).GetValueProducingAttributes() if shader.GetInput(name) else []
    value = sources[0].Get(time) if sources else None
    return default if value is None else value


def _image_use(texture: Any, time: Any) -> ImageUse:
    asset = _value(texture, "file", time, None)
    if asset is None:
        raise ValueError(f"{texture.GetPath()} names no image")
    member = asset.resolvedPath.partition(".usdz[")[2].removesuffix("]")
    across, up = (_WRAPS.get(_value(texture, f"wrap{axis}", time, ""), "repeat") for axis in "ST")
    red, green, blue = map(float, tuple(_value(texture, "scale", time, (1, 1, 1)))[:3])
    return ImageUse(member or asset.path, (across, up), (red, green, blue))


def _uv_source(texture: Any, time: Any) -> tuple[str, NDArray]:
    """Follow a texture's `st` back to the primvar that it reads."""
    transform, node = np.eye(3), _input_shader(texture, "st")
    for _ in range(_MAX_TRANSFORMS):
        if not node or node.GetShaderId() != "UsdTransform2d":
            return str(_value(node, "varname", time, "st")) if node else "st", transform[:, :2]
        angle, step = np.radians(_value(node, "rotation", time, 0)), np.eye(3)
        rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        step[:2, :2] = np.diag(_value(node, "scale", time, (1, 1))) @ rotation
        step[2, :2] = _value(node, "translation", time, (0, 0))
        transform, node = step @ transform, _input_shader(node, "in")
    raise ValueError(f"{texture.GetPath()} has over {_MAX_TRANSFORMS} transforms")
