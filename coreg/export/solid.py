"""Printable bodies: one smooth, watertight surface that does not cross itself, as STL.

A posed body crosses itself where limbs touch, and has hollows in its mouth and eyes. So it is
subdivided, sampled as a solid on a grid, and meshed again by marching cubes.
"""

from pathlib import Path

import igl
import numpy as np
import scipy

from coreg.archive import atomic_write
from coreg.geometry.anchors import distances_to_mesh
from coreg.linalg.backend import HostArray, area_vectors, normalised
from coreg.linalg.compiler import kernel

STL_HEADER_BYTES = 80
CELLS = 340
"""The grid's cells to the root of the skin's area: each is 4 mm wide on an adult."""
_MARGIN = 2.37  # cells around the body. No whole number, so that the grid misses its symmetries
_CLEARANCE = 0.03  # cells between the surface and a grid point: keeps faces from having no area
_CORNERS = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]])
_CORNERS = np.vstack([_CORNERS, _CORNERS + np.array([0, 0, 1])])
_Z_UP_MM = 1000 * np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]])


def write_stl(path: Path, vertices: HostArray, faces: HostArray) -> None:
    """Write the solid of a closed mesh in metres with Y up, in millimetres with Z up."""
    vertices, faces = solid(vertices, faces)
    vertices = vertices @ _Z_UP_MM
    rows = np.zeros(
        len(faces), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")]
    )
    rows["normal"], rows["corners"] = normalised(area_vectors(vertices, faces)), vertices[faces]
    with atomic_write(path) as file:
        file.write(b"A body in millimetres, with Z up".ljust(STL_HEADER_BYTES))
        file.write(len(faces).to_bytes(4, "little") + rows.tobytes())


def solid(vertices: HostArray, faces: HostArray) -> tuple[HostArray, HostArray]:
    """Return the vertices and faces of the outer surface of what a closed mesh fills."""
    vertices, faces = _subdivided(vertices, faces)
    cell = np.linalg.norm(area_vectors(vertices, faces), axis=1).sum() ** 0.5 / CELLS
    origin = vertices.min(axis=0) - _MARGIN * cell
    vertices = (vertices - origin) / cell
    inside = _filled(vertices, faces)
    corners = [inside[tuple(slice(o, o - 1 or None) for o in offset)] for offset in _CORNERS]
    mixed = np.zeros_like(corners[0])
    for corner in corners[1:]:
        mixed |= corner != corners[0]
    cubes = np.ravel_multi_index((np.argwhere(mixed)[:, None] + _CORNERS).T, inside.shape).T
    used, cubes = np.unique(cubes, return_inverse=True)
    points = np.column_stack(np.unravel_index(used, inside.shape)).astype(float)
    distances = np.maximum(distances_to_mesh(points, vertices, faces), _CLEARANCE)
    signed = np.where(inside.ravel()[used], -distances, distances)
    vertices, faces = igl.marching_cubes(signed, points, cubes.reshape(-1, 8))[:2]
    return origin + cell * vertices, faces


def _subdivided(vertices: HostArray, faces: HostArray) -> tuple[HostArray, HostArray]:
    """Return Loop's subdivision, corrected to pass through the vertices, so as not to shrink."""
    matrix, finer = igl.loop_matrix(faces)
    control = vertices
    for _ in range(3):
        control = control + vertices - (matrix @ control)[: len(vertices)]
    return matrix @ control, finer


def _filled(vertices: HostArray, faces: HostArray) -> HostArray:
    """Return whether each whole-numbered point is inside: one piece, with no hollows."""
    crossings = np.zeros(np.ceil(vertices.max(axis=0) + _MARGIN).astype(int) + 1, np.int8)
    _count_crossings(np.ascontiguousarray(vertices[faces]), crossings)
    inside = np.cumsum(crossings, axis=2, dtype=np.int8) > 0
    while _join_diagonals(inside):
        pass
    labels = scipy.ndimage.label(inside)[0]
    inside = labels == np.bincount(labels[inside]).argmax()
    labels = scipy.ndimage.label(~inside)[0]
    return labels != labels[0, 0, 0]


@kernel
def _count_crossings(triangles: HostArray, crossings: HostArray) -> None:
    """Add 1 at the next grid point where a line along z enters the mesh, and -1 where it leaves."""
    for corners in triangles:
        (ax, ay, az), (bx, by, bz), (cx, cy, cz) = corners[0], corners[1], corners[2]
        for x in range(int(min(ax, bx, cx)) + 1, int(max(ax, bx, cx)) + 1):
            for y in range(int(min(ay, by, cy)) + 1, int(max(ay, by, cy)) + 1):
                u = (bx - x) * (cy - y) - (cx - x) * (by - y)
                v = (cx - x) * (ay - y) - (ax - x) * (cy - y)
                w = (ax - x) * (by - y) - (bx - x) * (ay - y)
                if min(u, v, w) > 0 or max(u, v, w) < 0:
                    z = (u * az + v * bz + w * cz) / (u + v + w)
                    crossings[x, y, int(z) + 1] += -1 if u > 0 else 1


@kernel
def _join_diagonals(inside: HostArray) -> int:
    """Fill each square that has only two opposite corners inside, and return their number.

    Marching cubes could join those corners or part them, and so might give no manifold.
    """
    count, (nx, ny, nz) = 0, inside.shape
    for x in range(nx - 1):
        for y in range(ny - 1):
            for z in range(nz - 1):
                a, b, c, d = (
                    inside[x, y, z],
                    inside[x + 1, y, z],
                    inside[x, y + 1, z],
                    inside[x, y, z + 1],
                )
                if a != b and a != c and a == inside[x + 1, y + 1, z]:
                    inside[x : x + 2, y : y + 2, z], count = True, count + 1
                elif a != b and a != d and a == inside[x + 1, y, z + 1]:
                    inside[x : x + 2, y, z : z + 2], count = True, count + 1
                elif a != c and a != d and a == inside[x, y + 1, z + 1]:
                    inside[x, y : y + 2, z : z + 2], count = True, count + 1
    return count
