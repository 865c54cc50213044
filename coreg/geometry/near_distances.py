"""Distances to a fine mesh from points that lie close to it, without a tree of its faces."""

import igl
import numpy as np

from coreg.linalg.backend import HostArray
from coreg.linalg.compiler import kernel


def near_distances(
    points: HostArray, nearest: HostArray, vertices: HostArray, faces: HostArray
) -> HostArray:
    """Return each point's distance (n,) to the faces around its `nearest` vertex (n,).

    That is never less than the distance to the mesh, and nearly always equal.
    """
    around, starts = igl.vertex_triangle_adjacency(faces, len(vertices))
    arrays = points, nearest, vertices, faces, around.ravel(), starts.ravel()
    return _distances_to_rings(*map(np.ascontiguousarray, arrays))


@kernel
def _distances_to_rings(
    points: HostArray,
    nearest: HostArray,
    vertices: HostArray,
    faces: HostArray,
    around: HostArray,
    starts: HostArray,
) -> HostArray:
    """Test the nearest vertex's faces and, unless the point is over the best, its neighbours."""
    distances = np.empty(len(points))
    for row in range(len(points)):
        minimum, best, first, over = np.inf, 0, 0, False
        for ring in range(4):
            vertex = faces[first, ring - 1] if ring else nearest[row]
            if ring and vertex == nearest[row]:
                continue
            for k in range(starts[vertex], starts[vertex + 1]):
                face = around[k]
                uu = uv = vv = up = vp = pp = 0.0
                for axis in range(3):
                    origin = vertices[faces[face, 0], axis]
                    u, p = vertices[faces[face, 1], axis] - origin, points[row, axis] - origin
                    v = vertices[faces[face, 2], axis] - origin
                    uu, uv, vv = uu + u * u, uv + u * v, vv + v * v
                    up, vp, pp = up + u * p, vp + v * p, pp + p * p
                squared, inside = _to_triangle(uu, uv, vv, up, vp, pp)
                if squared < minimum:
                    minimum, best, over = squared, face, inside
            first = first if ring else best
            if over:
                break
        distances[row] = np.sqrt(max(minimum, 0.0))
    return distances


@kernel
def _to_triangle(
    uu: float, uv: float, vv: float, up: float, vp: float, pp: float
) -> tuple[float, bool]:
    """Return the squared distance from p to the triangle (0, u, v), and whether p lies over it."""
    s, t, area = vv * up - uv * vp, uu * vp - uv * up, uu * vv - uv * uv
    if s > 0 and t > 0 and s + t < area:
        return pp - (s * up + t * vp) / area, True
    far = _to_edge(uu - 2 * uv + vv, vp - up - uv + uu, pp - 2 * up + uu)
    return min(_to_edge(uu, up, pp), _to_edge(vv, vp, pp), far), False


@kernel
def _to_edge(ee: float, ep: float, pp: float) -> float:
    along = min(max(ep / (ee + 1e-300), 0.0), 1.0)
    return pp - along * (2 * ep - along * ee)
