"""USDZ, through OpenUSD: the visible meshes and points, in metres if the stage has a unit."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from coreg.io.formats.isolated import isolated_on_copy, require
from coreg.io.formats.mesh import Scan, joined, placed, srgb_bytes, triangles
from coreg.limits import check_counts


def parse_usdz(data: bytes) -> Scan:
    if data[:2] != b"PK":
        raise ValueError("it is no zip archive")
    require("pxr")
    return isolated_on_copy(_decoded, data, "usdz")


def _decoded(path: str) -> Scan:
    from pxr import Usd, UsdGeom

    stage, start = Usd.Stage.Open(_root_layer(path)), Usd.TimeCode.EarliestTime()
    # USD takes centimetres where nothing is said, which writers that say nothing seldom mean.
    has_unit = UsdGeom.StageHasAuthoredMetersPerUnit(stage)
    unit = UsdGeom.GetStageMetersPerUnit(stage) if has_unit else 1.0
    if not 0 < unit < np.inf:
        raise ValueError(f"its metersPerUnit is {unit}")
    parts, points, faces = [], 0, 0
    for shape in _shown(stage, start):
        part = _geometry(shape, start)
        points, faces = points + len(part.vertices), faces + len(part.faces)
        check_counts(points, faces)
        matrix = np.array(shape.ComputeLocalToWorldTransform(start)).T
        parts.append(placed(part, np.diag([unit, unit, unit, 1]) @ matrix))
    return joined([part for part in parts if len(part.vertices)])


def _root_layer(path: str) -> Any:
    """Open the package, once it is sure that composing it will open no other file."""
    from pxr import Sdf, Tf

    try:
        root = Sdf.Layer.FindOrOpen(path)
    except Tf.ErrorException as error:
        raise ValueError(error.args[0].commentary) from None
    if not root:
        raise ValueError("it is cut short, or its first file is no USD layer")
    layers, seen = [root], set[str]()
    for layer in layers:
        for name in filter(None, layer.GetCompositionAssetDependencies()):
            inner = layer.ComputeAbsolutePath(name)
            if not inner.startswith(f"{root.identifier}["):
                raise ValueError(f"it refers to '{name}', which is not in the package")
            if inner not in seen and Sdf.FileFormat.FindByExtension(inner):
                seen.add(inner)
                layers.append(Sdf.Layer.FindOrOpen(inner))
                if not layers[-1]:
                    raise ValueError(f"it refers to '{name}', which is not in the package")
    return root


def _shown(stage: Any, time: Any) -> Iterator[Any]:
    from pxr import Usd, UsdGeom

    prims = iter(stage.Traverse(Usd.TraverseInstanceProxies()))
    for prim in prims:
        if not (drawn := UsdGeom.Imageable(prim)):
            continue
        hidden = drawn.GetVisibilityAttr().Get(time) == "invisible"
        if hidden or drawn.GetPurposeAttr().Get() in ("guide", "proxy"):
            prims.PruneChildren()
        elif prim.IsA(UsdGeom.PointInstancer):
            raise ValueError(f"{prim.GetPath()} is a point instancer; export it as a mesh")
        elif shape := UsdGeom.Mesh(prim) or UsdGeom.Points(prim):
            yield shape


def _geometry(shape: Any, time: Any) -> Scan:
    """Return a mesh or points in their own frame."""
    prim = shape.GetPrim()

    def values(name: str) -> np.ndarray:
        found = prim.GetAttribute(name).Get(time) if prim.HasAttribute(name) else None
        return np.asarray(found) if found else np.zeros(0, int)

    vertices, counts = values("points").reshape(-1, 3), values("faceVertexCounts")
    corners = values("faceVertexIndices")
    check_counts(len(vertices), len(counts))
    if counts.sum() != len(corners) or (counts < 0).any():
        raise ValueError(f"the faces of {prim.GetPath()} have not the corners that they announce")
    if ((corners < 0) | (corners >= len(vertices))).any():
        raise ValueError(f"a face of {prim.GetPath()} refers to a vertex that does not exist")
    solid = ~np.isin(np.arange(len(counts)), values("holeIndices"))
    faces = triangles(corners[np.repeat(solid, counts)], counts[solid])
    left_handed = shape.GetOrientationAttr().Get() == "leftHanded"
    scan = Scan(vertices.astype(float), faces[:, ::-1] if left_handed else faces)
    paint = shape.GetDisplayColorPrimvar()
    colours = paint.ComputeFlattened(time)
    if paint.GetInterpolation() in ("vertex", "varying") and len(colours or ()) == len(vertices):
        return replace(scan, colours=srgb_bytes(np.reshape(colours or (), (-1, 3))))
    return scan
