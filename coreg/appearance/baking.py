"""Transfer a scan's colours to a mesh that lies on it, as vertex colours or as a texture."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import igl
import numpy as np
from scipy import sparse

from coreg.body.template import Template
from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.pieces import piece_numbers
from coreg.geometry.rays import RayCaster
from coreg.geometry.surface import Surface, vertex_normals
from coreg.geometry.texels import Texels
from coreg.io.scans import Scan
from coreg.linalg.backend import (
    HostArray,
    SparseMatrix,
    area_vectors,
    dot3,
    normalised,
    scatter_add,
)
from coreg.linalg.cholesky import Cholesky

# Fractions of the mesh's size.
_NEAR = 0.002  # 3 mm: a colour within this distance is used, in whatever direction it lies
_MAX_HEIGHT = 0.03  # 4 cm: up to this distance, a colour along the normal is used too
_MAX_SOCKET_AREA, _MIN_OPENING = 0.003, 0.03  # fractions of the mesh's area and the socket's
_CHUNK = 1 << 18  # points at a time
_FILL_STIFFNESS = 0.01  # weight of the Laplacian, relative to that of an observed colour
_GREY = 160.0  # for a piece of the mesh that has no observed colour


@dataclass(frozen=True)
class Paint:
    """A mesh's colours, in sRGB bytes."""

    colours: HostArray
    """(V, 3)"""
    texture: bytes | None = None
    """A JPEG file, for the mesh's UVs."""


class ColourSource:
    """A coloured scan, whose colours are looked up at points in the same frame."""

    def __init__(self, scan: Scan) -> None:
        usable = np.asarray(np.abs(scan.vertices).max(axis=1) < np.finfo(np.float32).max)
        self._scan, self._points = scan, np.flatnonzero(usable)
        self._faces = np.flatnonzero(usable[scan.faces].all(axis=1))
        self._centre = np.median(scan.vertices[self._points[:: 1 + len(usable) // 1000]], axis=0)
        self._vertices = np.where(usable[:, None], scan.vertices - self._centre, 0)
        if scan.uncoloured is not None:
            self._points = np.flatnonzero(usable & ~scan.uncoloured)

    @cached_property
    def _caster(self) -> RayCaster:
        return RayCaster(self._vertices, self._scan.faces[self._faces])

    @cached_property
    def _tree(self) -> igl.AABB:
        tree = igl.AABB()
        tree.init(self._vertices, self._scan.faces[self._faces])
        return tree

    @cached_property
    def _cloud(self) -> tuple[Neighbours, float]:
        """For a scan without faces: a search among its points, and their spacing."""
        points = self._vertices[self._points]
        search, probes = Neighbours(points), points[:: 1 + len(points) // 1000]
        gaps = points[search.nearest(probes, min(5, len(points)))[:, -1]] - probes
        return search, float(np.median(np.linalg.norm(gaps, axis=1)))

    def closest(self, points: HostArray) -> tuple[HostArray, HostArray]:
        """Return the colours (n, 3) nearest to `points`, NaN if unknown, and offsets to them."""
        points = points - self._centre
        if not len(self._faces):
            assert self._scan.colours is not None
            rows = self._points[self._cloud[0].nearest(points)]
            return self._scan.colours[rows].astype(float), self._vertices[rows] - points
        faces = self._scan.faces[self._faces]
        _, found, nearest = self._tree.squared_distance(self._vertices, faces, points)
        barycentric = igl.barycentric_coordinates(nearest, *self._vertices[faces[found].T])
        barycentric[~np.isfinite(barycentric).all(axis=1)] = 1 / 3
        return self._scan.colours_at(self._faces[found], barycentric), nearest - points

    def seen(self, points: HostArray, normals: HostArray, size: float) -> HostArray:
        """Return the colours (n, 3) at oriented points of a mesh of that `size`; NaN in holes."""
        values, near = np.full(points.shape, np.nan), _NEAR * size
        if len(self._faces):  # rays are quicker than a search, and find most colours
            for sign, limit in ((-1, near), (1, _MAX_HEIGHT * size)):
                todo = np.flatnonzero(np.isnan(values[:, 0]))
                centred, offsets = points[todo] - self._centre, sign * normals[todo]
                numbers, weights = self._caster.hits(centred - near * offsets, offsets)
                faces = self._faces[numbers]
                gaps = (weights[:, None] @ self._vertices[self._scan.faces[faces]])[:, 0] - centred
                hit = (numbers >= 0) & (dot3(gaps, gaps) < limit**2)
                values[todo[hit]] = self._scan.colours_at(faces[hit], weights[hit])
        else:
            near += self._cloud[1]
        if len(todo := np.flatnonzero(np.isnan(values[:, 0]))):
            colours, offsets = self.closest(points[todo])
            heights = np.abs(dot3(offsets, normals[todo]))
            sideways = np.sqrt(np.abs(dot3(offsets, offsets) - heights**2))
            found = (sideways < near + heights) & (heights < _MAX_HEIGHT * size)
            values[todo[found]] = colours[found]
        return values


def with_eyes(template: Template, vertices: HostArray) -> HostArray:
    """Return the mesh (V, 3) with its eye sockets closed smoothly, as a surface for eye colours."""
    if not len(inside := _socket_vertices(template)):
        return vertices
    rows, filled = _graph_laplacian(template.faces)[inside], vertices.copy()
    filled[inside] -= Cholesky(rows[:, inside]).solve(rows @ vertices)
    return filled


@lru_cache(maxsize=2)
def _socket_vertices(template: Template) -> HostArray:
    """Return the vertices of the eye sockets: the cavities that are small and wide open."""
    if not len(faces := template.faces[~template.exposed]):
        return np.zeros(0, int)
    cavities, vectors = piece_numbers(faces)[faces[:, 0]], area_vectors(template.vertices, faces)
    areas = np.bincount(cavities, np.linalg.norm(vectors, axis=1))
    openings = np.linalg.norm(scatter_add(cavities, vectors, len(areas)), axis=1)
    sockets = (openings > _MIN_OPENING * areas) & (areas < _MAX_SOCKET_AREA * template.surface.area)
    return np.setdiff1d(faces[sockets[cavities]], template.faces[template.exposed])


def vertex_colours(source: ColourSource, vertices: HostArray, faces: HostArray) -> HostArray:
    """Return colours (V, 3) as bytes. Holes in the scan are filled from the colours around them."""
    identity, count = sparse.eye_array(len(vertices)), len(vertices)
    # Sample inside the faces too, so that a fine pattern is averaged.
    inner = Anchors(
        np.repeat(faces, 3, axis=0), np.tile((1 + 3 * np.eye(3)) / 6, (len(faces), 1)), count
    )
    sampling = sparse.vstack([identity, inner.matrix], format="csr")
    normals = normalised(sampling @ vertex_normals(vertices, faces))
    values = source.seen(sampling @ vertices, normals, Surface(vertices, faces).size)
    known = np.isfinite(values[:, 0])
    weights, sums = sampling.T @ (1.0 * known), sampling.T @ np.nan_to_num(values)
    smooth, tiny = _FILL_STIFFNESS * _graph_laplacian(faces), 1e-9
    system = Cholesky(sparse.csr_array(sparse.diags_array(weights + tiny) + smooth))
    return as_bytes(system.solve(sums + tiny * _GREY))


def texture_image(
    source: ColourSource, texels: Texels, vertices: HostArray, fill: HostArray
) -> HostArray:
    """Return an image (side, side, 3) of bytes. Holes in the scan get the vertex colours `fill`."""
    normals, size = vertex_normals(vertices, texels.faces), Surface(vertices, texels.faces).size
    table, chunks = np.hstack([vertices, normals, fill])[: texels.anchors.vertex_count], []
    for start in range(0, len(texels.anchors), _CHUNK):
        points, facing, fallback = np.split(texels.anchors[start : start + _CHUNK].on(table), 3, 1)
        values = source.seen(points, normalised(facing), size)
        chunks.append(as_bytes(np.where(np.isnan(values), fallback, values)))
    return np.vstack(chunks)[texels.nearest]


def _graph_laplacian(faces: HostArray) -> SparseMatrix:
    """Return the uniform Laplacian (V, V), which is insensitive to thin triangles."""
    links = sparse.csr_array(igl.adjacency_matrix(faces), dtype=float)
    return sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)


def as_bytes(values: HostArray) -> HostArray:
    return np.nan_to_num(values).round().clip(0, 255).astype(np.uint8)
