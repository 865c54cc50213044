"""Carry a scan's colours to a mesh that lies on it: to its vertices, and into a texture."""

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
_NEAR = 0.002  # 3 mm: a colour so near is the mesh's own, on any side
_FURTHEST = 0.03  # 4 cm: up to there, one that lies straight above or below is too
_LARGEST_SOCKET, _LEAST_OPENING = 0.003, 0.03  # shares of the mesh's area, and of the socket's
_CHUNK = 1 << 18  # points at a time
_FILL_STIFFNESS = 0.01  # of the Laplacian, against 1 for a colour that was seen
_GREY = 160.0  # of a piece of the mesh that was seen nowhere


@dataclass(frozen=True)
class Paint:
    """In sRGB bytes."""

    colours: HostArray
    """(V, 3)"""
    texture: bytes | None = None
    """A JPEG file, for the mesh's UVs."""


class ColourSource:
    """A coloured mesh or cloud, to be read from a mesh in the same frame."""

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
        """A search among bare points, and their spacing."""
        points = self._vertices[self._points]
        search, some = Neighbours(points), points[:: 1 + len(points) // 1000]
        gaps = points[search.nearest(some, min(5, len(points)))[:, -1]] - some
        return search, float(np.median(np.linalg.norm(gaps, axis=1)))

    def closest(self, points: HostArray) -> tuple[HostArray, HostArray]:
        """Return the colours (n, 3) nearest to `points`, NaN if unknown, and the ways to them."""
        points = points - self._centre
        if not len(self._faces):
            assert self._scan.colours is not None
            rows = self._points[self._cloud[0].nearest(points)]
            return self._scan.colours[rows].astype(float), self._vertices[rows] - points
        faces = self._scan.faces[self._faces]
        _, numbers, feet = self._tree.squared_distance(self._vertices, faces, points)
        places = igl.barycentric_coordinates(feet, *self._vertices[faces[numbers].T])
        places[~np.isfinite(places).all(axis=1)] = 1 / 3
        return self._scan.colours_at(self._faces[numbers], places), feet - points

    def seen(self, points: HostArray, normals: HostArray, size: float) -> HostArray:
        """Return the colours (n, 3) at oriented points of a mesh of that `size`; NaN in holes."""
        values, near = np.full(points.shape, np.nan), _NEAR * size
        if len(self._faces):  # rays are quicker than a search, and find most
            for sign, reach in ((-1, near), (1, _FURTHEST * size)):
                left = np.flatnonzero(np.isnan(values[:, 0]))
                own, ways = points[left] - self._centre, sign * normals[left]
                numbers, places = self._caster.hits(own - near * ways, ways)
                faces = self._faces[numbers]
                gaps = (places[:, None] @ self._vertices[self._scan.faces[faces]])[:, 0] - own
                hit = (numbers >= 0) & (dot3(gaps, gaps) < reach**2)
                values[left[hit]] = self._scan.colours_at(faces[hit], places[hit])
        else:
            near += self._cloud[1]
        if len(left := np.flatnonzero(np.isnan(values[:, 0]))):
            colours, ways = self.closest(points[left])
            heights = np.abs(dot3(ways, normals[left]))
            beside = np.sqrt(np.abs(dot3(ways, ways) - heights**2))
            found = (beside < near + heights) & (heights < _FURTHEST * size)
            values[left[found]] = colours[found]
        return values


def with_eyes(template: Template, vertices: HostArray) -> HostArray:
    """Return the mesh (V, 3) with its empty sockets drawn up to their rims, to carry the eyes."""
    if not len(inside := _sockets(template)):
        return vertices
    rows, filled = _umbrella(template.faces)[inside], vertices.copy()
    filled[inside] -= Cholesky(rows[:, inside]).solve(rows @ vertices)
    return filled


@lru_cache(maxsize=2)
def _sockets(template: Template) -> HostArray:
    """Return the vertices within the cavities that are small and wide open."""
    if not len(faces := template.faces[~template.exposed]):
        return np.zeros(0, int)
    cavities, vectors = piece_numbers(faces)[faces[:, 0]], area_vectors(template.vertices, faces)
    areas = np.bincount(cavities, np.linalg.norm(vectors, axis=1))
    openings = np.linalg.norm(scatter_add(cavities, vectors, len(areas)), axis=1)
    sockets = (openings > _LEAST_OPENING * areas) & (
        areas < _LARGEST_SOCKET * template.surface.area
    )
    return np.setdiff1d(faces[sockets[cavities]], template.faces[template.exposed])


def vertex_colours(source: ColourSource, vertices: HostArray, faces: HostArray) -> HostArray:
    """Return bytes (V, 3). Where the scan has a hole, the colours around it are blended across."""
    identity, count = sparse.eye_array(len(vertices)), len(vertices)
    # Points within the faces too, so that a fine pattern is averaged.
    inner = Anchors(
        np.repeat(faces, 3, axis=0), np.tile((1 + 3 * np.eye(3)) / 6, (len(faces), 1)), count
    )
    places = sparse.vstack([identity, inner.matrix], format="csr")
    normals = normalised(places @ vertex_normals(vertices, faces))
    values = source.seen(places @ vertices, normals, Surface(vertices, faces).size)
    known = np.isfinite(values[:, 0])
    weights, sums = places.T @ (1.0 * known), places.T @ np.nan_to_num(values)
    smooth, tiny = _FILL_STIFFNESS * _umbrella(faces), 1e-9
    system = Cholesky(sparse.csr_array(sparse.diags_array(weights + tiny) + smooth))
    return as_bytes(system.solve(sums + tiny * _GREY))


def texture_image(
    source: ColourSource, texels: Texels, vertices: HostArray, fill: HostArray
) -> HostArray:
    """Return bytes (side, side, 3). What the scan does not show takes the vertices' `fill`."""
    normals, size = vertex_normals(vertices, texels.faces), Surface(vertices, texels.faces).size
    table, chunks = np.hstack([vertices, normals, fill])[: texels.anchors.vertex_count], []
    for start in range(0, len(texels.anchors), _CHUNK):
        points, facing, around = np.split(texels.anchors[start : start + _CHUNK].on(table), 3, 1)
        values = source.seen(points, normalised(facing), size)
        chunks.append(as_bytes(np.where(np.isnan(values), around, values)))
    return np.vstack(chunks)[texels.nearest]


def _umbrella(faces: HostArray) -> SparseMatrix:
    """Return the graph's Laplacian (V, V), which no sliver can spoil."""
    links = sparse.csr_array(igl.adjacency_matrix(faces), dtype=float)
    return sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)


def as_bytes(values: HostArray) -> HostArray:
    return np.nan_to_num(values).round().clip(0, 255).astype(np.uint8)
