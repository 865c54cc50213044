"""Distances to a fine mesh from points that lie close to it, without a tree of its faces."""

import igl
import numpy as np

from coreg.linalg.backend import HostArray
from coreg.linalg.kernels import kernel


def near_distances(
    points: HostArray, owners: HostArray, vertices: HostArray, faces: HostArray
) -> HostArray:
    """Return each point's distance (n,) to the faces around its nearest vertices `owners` (n, k).

    That is never less than the distance to the mesh, and nearly always equal.
    """
    around, starts = igl.vertex_triangle_adjacency(faces, len(vertices))
    arrays = points, owners, vertices, faces, around.ravel(), starts.ravel()
    return _to_rings(*map(np.ascontiguousarray, arrays))


@kernel
def _to_rings(
    points: HostArray,
    owners: HostArray,
    vertices: HostArray,
    faces: HostArray,
    around: HostArray,
    starts: HostArray,
) -> HostArray:
    squares = np.full(len(points), np.inf)
    for row in range(len(points)):
        for owner in owners[row]:
            for at in range(starts[owner], starts[owner + 1]):
                a, b, c = faces[around[at]]
                uu = uv = vv = up = vp = pp = 0.0
                for axis in range(3):
                    origin = vertices[a, axis]
                    u, v, p = (
                        vertices[b, axis] - origin,
                        vertices[c, axis] - origin,
                        points[row, axis] - origin,
                    )
                    uu, uv, vv, up, vp, pp = (
                        uu + u * u,
                        uv + u * v,
                        vv + v * v,
                        up + u * p,
                        vp + v * p,
                        pp + p * p,
                    )
                squares[row] = min(squares[row], _to_triangle(uu, uv, vv, up, vp, pp))
    return np.sqrt(np.maximum(squares, 0))


@kernel
def _to_triangle(uu: float, uv: float, vv: float, up: float, vp: float, pp: float) -> float:
    """Return the squared distance from p to the triangle (0, u, v), given their dot products."""
    s, t, area = vv * up - uv * vp, uu * vp - uv * up, uu * vv - uv * uv
    if s > 0 and t > 0 and s + t < area:
        return pp - (s * up + t * vp) / area
    far = _to_edge(uu - 2 * uv + vv, vp - up - uv + uu, pp - 2 * up + uu)
    return min(_to_edge(uu, up, pp), _to_edge(vv, vp, pp), far)


@kernel
def _to_edge(ee: float, ep: float, pp: float) -> float:
    along = min(max(ep / (ee + 1e-300), 0.0), 1.0)
    return pp - along * (2 * ep - along * ee)
