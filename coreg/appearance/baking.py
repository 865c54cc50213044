"""Transfer a scan's colours to a mesh that lies on it, as vertex colours or as a texture."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import igl
import numpy as np
from scipy import sparse

from coreg.body.template import Template
from coreg.geometry.anchors import Anchors, closest_faces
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
_LARGE_FACE = 4  # times the mean area: such a face may be nearest though its corners are far
_NEAR_CORNERS = 4  # vertices around whose faces the closest point is sought
_TINY = 1e-9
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
        usable = np.abs(scan.vertices) @ np.ones(3) < np.finfo(np.float32).max
        self._scan, self._points = scan, np.flatnonzero(usable)
        self._faces = np.flatnonzero(np.logical_and.reduce(usable[scan.faces.T]))
        self._triangles = scan.faces.take(self._faces, axis=0)
        self._centre = np.median(scan.vertices[self._points[:: 1 + len(usable) // 1000]], axis=0)
        self._vertices = np.where(usable[:, None], scan.vertices - self._centre, 0)
        if scan.uncoloured is not None:
            self._points = np.flatnonzero(usable & ~scan.uncoloured)

    @cached_property
    def _caster(self) -> RayCaster:
        return RayCaster(self._vertices, self._triangles)

    @cached_property
    def _corners(self) -> tuple[HostArray, Neighbours, HostArray]:
        """The vertices that faces use, a search among them, and which faces are large."""
        used = np.flatnonzero(np.bincount(self._triangles.ravel()))
        vectors = area_vectors(self._vertices, self._triangles)
        areas = np.sqrt(dot3(vectors, vectors))
        return used, Neighbours(self._vertices[used]), areas > _LARGE_FACE * areas.mean()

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
        # A tree of all faces would cost more than the rest of the baking.
        (used, search, large), near = self._corners, np.zeros(len(self._vertices), bool)
        near[used[search.nearest(points, min(_NEAR_CORNERS, len(used)))]] = True
        tried = np.flatnonzero(large | np.logical_or.reduce(near[self._triangles.T]))
        found, barycentric = closest_faces(points, self._vertices, self._triangles[tried])
        colours = self._scan.colours_at(self._faces[tried[found]], barycentric)
        return colours, self._places(tried[found], barycentric) - points

    def _places(self, numbers: HostArray, barycentric: HostArray) -> HostArray:
        corners = self._triangles.take(numbers, axis=0)
        return Anchors(corners, barycentric, len(self._vertices)).on(self._vertices)

    def seen(self, points: HostArray, normals: HostArray, size: float) -> HostArray:
        """Return the colours (n, 3) at oriented points of a mesh of that `size`; NaN in holes."""
        values, near = np.full(points.shape, np.nan), _NEAR * size
        if len(self._faces):  # rays are quicker than a search, and find most colours
            for sign, limit in ((-1, near), (1, _MAX_HEIGHT * size)):
                todo = np.flatnonzero(np.isnan(values[:, 0]))
                centred, offsets = points.take(todo, 0) - self._centre, sign * normals.take(todo, 0)
                numbers, weights = self._caster.hits(centred - near * offsets, offsets)
                gaps = self._places(numbers, weights) - centred
                hit = np.flatnonzero((numbers >= 0) & (dot3(gaps, gaps) < limit**2))
                faces = self._faces[numbers[hit]]
                values[todo[hit]] = self._scan.colours_at(faces, weights.take(hit, 0))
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
    surface, normals = Surface(vertices, faces), vertex_normals(vertices, faces)
    # Sample the middles of the faces too, so that a fine pattern is averaged.
    sampling = sparse.vstack([sparse.eye_array(len(vertices)), surface.face_mean], format="csr")
    values = source.seen(sampling @ vertices, normalised(sampling @ normals), surface.size)
    weights = sampling.T @ (1.0 * np.isfinite(values[:, 0]))
    colours = sampling.T @ np.nan_to_num(values) / np.maximum(weights, _TINY)[:, None]
    if len(unseen := np.flatnonzero(weights == 0)):
        rows = _graph_laplacian(faces)[unseen]
        system = Cholesky(rows[:, unseen] + _TINY * sparse.eye_array(len(unseen)))
        colours[unseen] = system.solve(_TINY * _GREY - rows @ colours)
    return as_bytes(colours)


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
    return np.vstack(chunks).take(texels.nearest, axis=0)


def _graph_laplacian(faces: HostArray) -> SparseMatrix:
    """Return the uniform Laplacian (V, V), which is insensitive to thin triangles."""
    links = sparse.csr_array(igl.adjacency_matrix(faces), dtype=float)
    return sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)


def as_bytes(values: HostArray) -> HostArray:
    return np.nan_to_num(values).round().clip(0, 255).astype(np.uint8)
