"""USDZ, through OpenUSD: the visible meshes and points, in metres if the stage has a unit."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coreg.io.formats.isolated import isolated_on_copy, require
from coreg.io.formats.mesh import (
    ImageUse,
    Mapping,
    Scan,
    merge_scans,
    partly_coloured,
    srgb_bytes,
    transform_scan,
    triangles,
)
from coreg.io.formats.usd_materials import material_textures
from coreg.limits import check_counts


def parse_usdz(data: bytes) -> Scan:
    if data[:2] != b"PK":
        raise ValueError("it is no zip archive")
    require("pxr")
    return isolated_on_copy(_decode_usdz, data, "usdz")


def usdz_mapping(data: bytes) -> Mapping | None:
    """The faces are in the order of `parse_usdz`. The images' names are those in the package."""
    return isolated_on_copy(_decode_mapping, data, "usdz")


def _decode_mapping(path: str) -> Mapping | None:
    from pxr import Usd

    stage, start = Usd.Stage.Open(_root_layer(path)), Usd.TimeCode.EarliestTime()
    uv, numbers, images = [], [], dict[ImageUse, int]()
    for shape in _visible_shapes(stage, start):
        mesh = _Polygons.of(shape, start)
        corner_uv, polygon_images = np.zeros((len(mesh.corners), 2)), np.full(len(mesh.counts), -1)
        for members, image, primvar, transform in material_textures(shape, len(mesh.counts), start):
            if (values := mesh.at_corners(primvar, start)) is None:
                raise ValueError(f"{shape.GetPath()} has no texture coordinates")
            polygon_images[members] = images.setdefault(image, len(images))
            chosen = np.isin(mesh.polygons, members)
            corner_uv[chosen] = values[chosen, :2] @ transform[:2] + transform[2]
        mirrored = np.linalg.det(np.array(shape.ComputeLocalToWorldTransform(start))) < 0
        uv.append(corner_uv[mesh.triangles[:, ::-1] if mirrored else mesh.triangles])
        numbers.append(polygon_images[mesh.polygons[mesh.triangles[:, 0]]])
    return Mapping(np.vstack(uv), np.concatenate(numbers), list(images)) if images else None


def _decode_usdz(path: str) -> Scan:
    from pxr import Usd, UsdGeom

    stage, start = Usd.Stage.Open(_root_layer(path)), Usd.TimeCode.EarliestTime()
    # USD's default unit is the centimetre, but files that state no unit seldom mean that.
    has_unit = UsdGeom.StageHasAuthoredMetersPerUnit(stage)
    unit = UsdGeom.GetStageMetersPerUnit(stage) if has_unit else 1.0
    if not 0 < unit < np.inf:
        raise ValueError(f"its metersPerUnit is {unit}")
    parts, points, faces = [], 0, 0
    for shape in _visible_shapes(stage, start):
        part = _geometry(shape, start)
        points, faces = points + len(part.vertices), faces + len(part.faces)
        check_counts(points, faces)
        matrix = np.array(shape.ComputeLocalToWorldTransform(start)).T
        parts.append(transform_scan(part, np.diag([unit, unit, unit, 1]) @ matrix))
    scan = merge_scans([part for part in parts if len(part.vertices)])
    return scan if scan.has_pattern else Scan(scan.vertices, scan.faces)  # one colour is a default


def _root_layer(path: str) -> Any:
    """Return the package's root layer, after checking that it refers to no outside file."""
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


def _visible_shapes(stage: Any, time: Any) -> Iterator[Any]:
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


class _Polygons(NamedTuple):
    """A mesh as USD stores it, in its own frame. Points have no polygons."""

    vertices: NDArray
    counts: NDArray
    """The number of corners of each polygon."""
    corners: NDArray
    """Each corner's vertex."""
    polygons: NDArray
    """Each corner's polygon."""
    triangles: NDArray
    """(m, 3): indices into `corners`, anticlockwise, with the holes left out."""

    @classmethod
    def of(cls, shape: Any, time: Any) -> "_Polygons":
        prim = shape.GetPrim()

        def values(name: str) -> np.ndarray:
            found = prim.GetAttribute(name).Get(time) if prim.HasAttribute(name) else None
            return np.asarray(found) if found else np.zeros(0, int)

        vertices, counts = values("points").reshape(-1, 3), values("faceVertexCounts")
        corners = values("faceVertexIndices").astype(np.int64)
        check_counts(len(vertices), len(counts))
        if counts.sum() != len(corners) or (counts < 0).any():
            raise ValueError(f"the faces of {prim.GetPath()} have wrong corner counts")
        if ((corners < 0) | (corners >= len(vertices))).any():
            raise ValueError(f"a face of {prim.GetPath()} refers to a vertex that does not exist")
        polygons = np.repeat(np.arange(len(counts)), counts)
        solid = ~np.isin(np.arange(len(counts)), values("holeIndices"))
        fans = triangles(np.flatnonzero(solid[polygons]), counts[solid])
        left_handed = shape.GetOrientationAttr().Get() == "leftHanded"
        anticlockwise = fans[:, ::-1] if left_handed else fans
        return cls(vertices.astype(float), counts, corners, polygons, anticlockwise)

    def at_corners(self, primvar: Any, time: Any) -> NDArray | None:
        """Return a primvar's value at each corner, or None if it has too few."""
        if not primvar or not (values := primvar.ComputeFlattened(time)):
            return None
        rows = {
            "constant": np.zeros_like(self.corners),
            "uniform": self.polygons,
            "faceVarying": np.arange(len(self.corners)),
        }.get(primvar.GetInterpolation(), self.corners)
        return np.array(values, float)[rows] if rows.max(initial=0) < len(values) else None


def _geometry(shape: Any, time: Any) -> Scan:
    """Return a mesh or points in their own frame. A vertex has the mean colour of its corners."""
    mesh, primvar = _Polygons.of(shape, time), shape.GetDisplayColorPrimvar()
    scan, count = Scan(mesh.vertices, mesh.corners[mesh.triangles]), len(mesh.vertices)
    if primvar.GetInterpolation() in ("vertex", "varying"):
        mesh = mesh._replace(corners=np.arange(count))  # also those that no polygon uses
    if (colours := mesh.at_corners(primvar, time)) is None:
        return scan
    uses = np.bincount(mesh.corners, minlength=count)
    sums = np.column_stack([np.bincount(mesh.corners, channel, count) for channel in colours.T])
    return partly_coloured(scan, uses > 0, srgb_bytes(sums[uses > 0] / uses[uses > 0, None]))
