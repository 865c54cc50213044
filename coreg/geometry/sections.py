"""Plane sections, girths and volumes of meshes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, QhullError
from scipy.spatial.distance import cdist

from coreg.geometry.anchors import Anchors
from coreg.linalg.backend import HostArray, SparseMatrix, area_vectors, dot3

_EDGES = np.array([[0, 1], [1, 2], [2, 0]])
_ROUNDING = 1e-14  # lets a ray hit an edge


@dataclass(frozen=True)
class Section:
    """Where a plane cuts a mesh: n points on its edges, joined by a line across each cut face."""

    points: HostArray
    """(n, 3)"""
    anchors: Anchors
    lines: HostArray
    """(m, 2): the indices of each line's first and second point. All run the same way round."""

    @classmethod
    def through(
        cls,
        vertices: HostArray,
        faces: HostArray,
        points: Sequence[HostArray] | HostArray,
        normal: HostArray,
    ) -> Iterator["Section"]:
        """Yield the section through each of `points` (k, 3). It is empty if the plane misses."""
        heights, levels = vertices @ normal, np.array(points) @ normal
        faces = _reaching(faces, heights, levels.min(), levels.max())
        a, b, c = heights[faces.T]
        low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        for level in levels:
            edges = faces[(low <= level) & (level < high)][:, _EDGES].reshape(-1, 2)
            rises = np.diff((heights[edges] > level).astype(int))[:, 0]
            cut = np.stack([edges[rises > 0], edges[rises < 0][:, ::-1]], axis=1)
            keys, lines = np.unique(cut @ [len(vertices), 1], return_inverse=True)
            below, above = np.divmod(keys, len(vertices))
            share = (level - heights[below]) / (heights[above] - heights[below])
            weights = np.column_stack([1 - share, share, 0 * share])
            anchors = Anchors(np.column_stack([below, above, above]), weights, len(vertices))
            places = vertices[below] + share[:, None] * (vertices[above] - vertices[below])
            yield cls(places, anchors, lines.reshape(-1, 2))

    def nearest_loop(self, points: HostArray) -> "Section":
        """Return the connected piece that passes nearest to all of `points` (k, 3)."""
        if not len(self.points):
            return self
        pieces = _pieces(self.lines, len(self.points))
        distances = cdist(self.points, points)
        gaps = np.array([distances[pieces == n].min(axis=0) for n in range(pieces.max() + 1)])
        kept = pieces == gaps.sum(axis=1).argmin()
        lines = (np.cumsum(kept) - 1)[self.lines[kept[self.lines[:, 0]]]]
        return replace(self, points=self.points[kept], anchors=self.anchors[kept], lines=lines)

    def order(self) -> HostArray:
        """Return the indices of one piece's points along it, from its start if it is open."""
        following = dict(zip(*self.lines.T.tolist(), strict=True))
        order = sorted(set(following) - set(following.values()) or following)[:1]
        while order and order[-1] in following:
            order.append(following.pop(order[-1]))
        return np.array(order[:-1] if order[1:] and order[0] == order[-1] else order, int)

    def shorter_arc(self, ends: HostArray) -> Anchors:
        """Return the shorter way round one loop, between its points nearest to `ends` (2, 3)."""
        order = self.order()
        starts, steps = self.points[order], self.points[np.roll(order, -1)] - self.points[order]
        lengths = np.linalg.norm(steps, axis=1) + 1e-15
        shares = (((ends[:, None] - starts) * steps).sum(axis=2) / lengths**2).clip(0, 1)
        lines = np.linalg.norm(starts + shares[..., None] * steps - ends[:, None], axis=2).argmin(1)
        shares, along = shares[[0, 1], lines], np.cumsum(lengths) - lengths
        first, last = along[lines] + shares * lengths[lines]
        sign = 1 if (last - first) % lengths.sum() <= lengths.sum() / 2 else -1
        passed, span = (sign * (x - first) % lengths.sum() for x in (along, last))
        between = np.argsort(passed)[np.sort(passed) < span]
        tips = [self._on_line(order, *place) for place in zip(lines, shares, strict=True)]
        return tips[0] + self.anchors[order[between]] + tips[1]

    def _on_line(self, order: HostArray, line: int, share: float) -> Anchors:
        """Return the point at `share` of the way along one line, in the face that holds it."""
        ends = self.anchors[order[[line, (line + 1) % len(order)]]]
        corners, slots = np.unique(ends.corners, return_inverse=True)
        weights = np.bincount(slots.ravel(), (ends.barycentric.T * [1 - share, share]).T.ravel(), 3)
        if len(corners) > 3:  # the gap of an open piece
            return ends[np.array([round(share)])]
        return Anchors(np.resize(corners, (1, 3)), weights[None], ends.vertex_count)


def _reaching(faces: HostArray, heights: HostArray, low: float, high: float) -> HostArray:
    """Return the faces that reach between two levels, given their vertices' `heights` (V,)."""
    a, b, c = ((heights >= low).view(np.uint8) + 2 * (heights <= high).view(np.uint8)).take(faces).T
    return faces[a | b | c == 3]


def _pieces(lines: HostArray, count: int) -> HostArray:
    """Return (count,): the number of the connected piece that each point of `lines` is in."""
    graph = sparse.coo_array((np.ones(len(lines)), lines.T), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def plane_axes(normal: HostArray) -> HostArray:
    """Return (3, 2): two unit vectors across `normal`. The first is as near to x or y as may be."""
    x, y, z = normal / (normal @ normal) ** 0.5
    axes = [[1 - x * x, 0], [-x * y, z], [-x * z, -y]]
    if abs(x) > 0.9:
        axes = [[-x * y, -z], [1 - y * y, 0], [-y * z, x]]
    return np.array(axes) / np.hypot(axes[0][1], np.hypot(axes[1][1], axes[2][1]))


def hull_order(points: HostArray, normal: HostArray) -> HostArray:
    """Return the indices, in order, of the convex hull of `points` (n, 3) in one plane."""
    try:
        return ConvexHull(points @ plane_axes(normal)).vertices
    except (QhullError, ValueError):
        return np.zeros(0, int)


def path_length(points: HostArray) -> float:
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())


def hull_perimeter(points: HostArray, normal: HostArray) -> float:
    """Return the length of a tape around `points` (n, 3), seen along `normal`; or NaN."""
    order = hull_order(points, normal)
    return path_length(points[[*order, order[0]]] @ plane_axes(normal)) if len(order) else np.nan


def girth(vertices: HostArray, faces: HostArray, point: HostArray, normal: HostArray) -> float:
    """Return the length of a tape around the mesh, in the plane through `point` (3,).

    A tape bridges hollows, so this is the perimeter of the section's convex hull. It is NaN if the
    plane misses the mesh.
    """
    (section,) = Section.through(vertices, faces, [point], normal)
    return hull_perimeter(section.points, normal)


def ray_exit(
    vertices: HostArray, faces: HostArray, origin: HostArray, direction: HostArray
) -> tuple[HostArray, HostArray]:
    """Return the corners (3,) and weights (3,) where a ray first leaves a mesh; or empty arrays.

    A ray that starts just outside gets the exit behind its origin.
    """
    axes = np.column_stack([plane_axes(direction), direction])
    near = _reaching(
        faces, vertices @ axes[:, 0], *(origin @ axes[:, 0] + np.array([-_ROUNDING, _ROUNDING]))
    )
    x, y, depths = np.moveaxis((vertices[near] - origin) @ axes, 2, 0)
    areas = np.cross(x, y)
    hit = (areas >= -_ROUNDING).all(axis=1) & (areas.sum(axis=1) > 0)
    if not hit.any():
        return np.zeros(0, int), np.zeros(0)
    weights = areas[hit] / areas[hit].sum(axis=1, keepdims=True)
    distances = dot3(weights, depths[hit])
    best = np.lexsort([np.abs(distances), distances < 0])[0]
    return near[hit][best], weights[best]


def capped(faces: HostArray, vertex_count: int) -> tuple[SparseMatrix, HostArray]:
    """Close each hole by a fan of triangles about its centre.

    Returns the map (V + holes, V) to the vertices and those centres, and all the faces.
    """
    edges = faces[:, _EDGES].reshape(-1, 2)
    counts = sparse.csr_array((np.ones(len(edges)), edges.T), shape=(vertex_count,) * 2)
    unmatched = (counts.T - counts).tocoo()
    rim = np.column_stack(unmatched.coords)[unmatched.data > 0]
    holes = np.unique(_pieces(rim, vertex_count)[rim[:, 0]], return_inverse=True)[1]
    sizes = np.bincount(holes)
    centres = sparse.coo_array((1 / sizes[holes], (holes, rim[:, 0])), (len(sizes), vertex_count))
    fans = np.column_stack([rim, vertex_count + holes])
    return sparse.vstack([sparse.eye_array(vertex_count), centres], "csr"), np.vstack([faces, fans])


def volume(vertices: HostArray, faces: HostArray) -> float:
    """Return the volume that a closed mesh encloses."""
    corners = vertices[faces[:, 0]] - vertices.mean(axis=0)
    return float(dot3(corners, area_vectors(vertices, faces)).sum() / 3)


def is_closed(faces: HostArray) -> bool:
    edges = np.sort(faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    return bool((np.unique(edges @ [faces.max() + 1, 1], return_counts=True)[1] % 2 == 0).all())
