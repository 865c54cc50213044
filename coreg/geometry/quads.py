"""Closed quad meshes: connectivity, walking across faces, and the polygon Laplacian.

A face's corners 0 to 3 lie at (s, t) = (0, 0), (1, 0), (1, 1), (0, 1). Side e of face f runs from
corner e to the next, and has the number 4f + e.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coreg.linalg.backend import Array, HostArray, SparseMatrix, like, namespace, normalised

_MAX_CROSSINGS = 12  # of edges in one walk, which bounds the work for a step that is far too long
_STABILISER = 2.0  # Alexa and Wardetzky's lambda


@dataclass(frozen=True)
class Places:
    """m points of a quad mesh, u = (s, t, f) of Zeitvogel et al."""

    faces: Array
    """(m,) integers."""
    coordinates: Array
    """(m, 2) in [0, 1]."""


def opposite_sides(quads: HostArray) -> HostArray:
    """Return (4F,): for each side, the side of the neighbouring face that runs the other way."""
    tails, heads = quads.ravel().astype(np.int64), np.roll(quads, -1, axis=1).ravel()
    count = tails.max() + 1
    forward, backward = tails * count + heads, heads * count + tails
    order = np.argsort(forward)
    opposite = order[np.searchsorted(forward, backward, sorter=order) % len(order)]
    if (forward[opposite] != backward).any() or len(np.unique(forward)) < len(forward):
        raise ValueError("the quads do not form a closed, consistently oriented surface")
    return opposite


def walk(opposite: HostArray, start: Places, steps: Array) -> Places:
    """Go `steps` (m, 2) in a straight line, with each face unfolded beside the one before.

    A walk stops after crossing twelve edges.
    """
    xp = namespace(steps)
    return _walk(like(opposite, steps), start.faces, start.coordinates - 0.5, steps, xp, 1)


def _walk(opposite: Array, faces: Array, st: Array, steps: Array, xp: Array, depth: int) -> Places:
    """Cross one edge and recurse. The coordinates `st` are measured from the face's centre."""
    ends = st + steps
    leaving = xp.any(xp.abs(ends) > 0.5, axis=1)
    ends = xp.clip(ends, -0.5, 0.5) + 0.5
    if depth > _MAX_CROSSINGS or not xp.any(leaving):
        return Places(faces, ends)
    rows = xp.nonzero(leaving)[0]
    current, st, steps = (xp.take(each, rows, axis=0) for each in (faces, st, steps))
    signs = xp.copysign(xp.ones_like(steps), steps)
    times = (0.5 - signs * st + 1e-100) / (xp.abs(steps) + 1e-200)
    along_s, time = times[:, 0] < times[:, 1], xp.min(times, axis=1, keepdims=True)
    sides = xp.astype(xp.where(along_s, 2 - signs[:, 0], 1 + signs[:, 1]), opposite.dtype)
    entered = xp.take(opposite, 4 * current + sides)
    border = xp.stack([along_s, ~along_s], axis=1)
    st = xp.where(border, -0.5 * signs, st + time * steps)
    quarters = (entered + 2 - sides) % 4
    rest = _rot90((1 - time) * steps, quarters, xp)
    further = _walk(opposite, entered // 4, _rot90(st, quarters, xp), rest, xp, depth + 1)
    # The array API cannot assign by index, so each point looks up its row in `further`.
    row = xp.clip(xp.cumulative_sum(xp.astype(leaving, faces.dtype)) - 1, min=0)
    return Places(
        xp.where(leaving, xp.take(further.faces, row), faces),
        xp.where(leaving[:, None], xp.take(further.coordinates, row, axis=0), ends),
    )


def _rot90(vectors: Array, quarters: Array, xp: Array) -> Array:
    left = xp.stack([-vectors[:, 1], vectors[:, 0]], axis=1)
    vectors = xp.where(quarters[:, None] % 2 == 1, left, vectors)
    return xp.where(quarters[:, None] >= 2, -vectors, vectors)


def laplacian_root(vertices: HostArray, quads: HostArray) -> SparseMatrix:
    """Return G (3F, V), where G'G is Alexa and Wardetzky's Laplacian of a polygon mesh.

    |G x|^2 is the Dirichlet energy of x (V,), and does not depend on the mesh's size.
    """
    corners = vertices[quads] - vertices[quads].mean(axis=1, keepdims=True)
    difference = np.roll(np.eye(4), 1, axis=1) - np.eye(4)
    edges, midpoints = difference @ corners, abs(difference) @ corners / 2
    areas = np.cross(midpoints, edges).sum(axis=1) / 2
    normals = normalised(areas)[:, :, None]
    null_space = np.linalg.svd(edges - edges @ normals @ normals.mT)[0][:, :, 2:]
    inner = midpoints @ midpoints.mT / np.linalg.norm(areas, axis=1)[:, None, None]
    local = difference.T @ (inner + _STABILISER * null_space @ null_space.mT) @ difference
    values, vectors = np.linalg.eigh(local)
    roots = (vectors[:, :, 1:] * np.sqrt(values[:, None, 1:])).mT  # constants cost nothing
    entries = roots.ravel(), np.repeat(quads, 3, axis=0).ravel(), np.arange(0, roots.size + 1, 4)
    return sparse.csr_array(entries, shape=(3 * len(quads), len(vertices)))
