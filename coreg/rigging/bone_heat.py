"""Skinning weights from a mesh and its bones alone: Baran and Popovic's bone heat.

Each part's weights solve  (L + M H) w = M H p,  where p marks the vertices whose nearest bone
belongs to the part, and H is 1 / distance^2 where that bone is in sight and 0 elsewhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coreg.geometry.anchors import Anchors
from coreg.geometry.rays import RayCaster
from coreg.geometry.surface import Surface, vertex_normals
from coreg.linalg.backend import HostArray, dot3
from coreg.linalg.cholesky import Cholesky

_CUT_OFF = 0.05  # of a vertex's largest weight: heat reaches everywhere, and this makes it sparse
# Shares of a bone's length. Stopping short of the ends settles, at a joint, which bone is nearer.
_BONE_FROM, _BONE_TO = 0.02, 0.98
_HIDDEN_HEAT = 1e-6  # against 1 in sight of a bone: keeps the system definite where none is
_RAY_OFFSET = 1e-4  # of the mesh's size: a ray starts under the skin, so as not to hit it there


@dataclass(frozen=True)
class Bones:
    """Line segments inside the mesh. A part may own several."""

    parts: HostArray
    """(n,)"""
    ends: HostArray
    """(n, 2, 3) in metres."""

    @classmethod
    def of_skeleton(cls, joints: HostArray, parents: HostArray) -> "Bones":
        """Link each joint (K, 3) to its children; a leaf goes on for half of its parent's bone."""
        leaves = np.setdiff1d(np.arange(1, len(parents)), parents)
        parts = np.concatenate([parents[1:], leaves])
        tips = np.vstack([joints[1:], 1.5 * joints[leaves] - 0.5 * joints[parents[leaves]]])
        return cls(parts, np.stack([joints[parts], tips], axis=1))


def bone_heat_weights(surface: Surface, bones: Bones, part_count: int) -> HostArray:
    """Return weights (V, part_count), non-negative and summing to one."""
    vertices = surface.vertices
    along = bones.ends[:, 1] - bones.ends[:, 0]
    share = dot3(vertices[:, None] - bones.ends[:, 0], along) / (dot3(along, along) + 1e-30)
    feet = bones.ends[:, 0] + np.clip(share, _BONE_FROM, _BONE_TO)[:, :, None] * along
    distances = np.linalg.norm(feet - vertices[:, None], axis=2)
    least = distances.min(axis=1)
    sources = (distances <= least[:, None] * (1 + 1e-9)) @ np.eye(part_count)[bones.parts]
    sources /= sources.sum(axis=1, keepdims=True)
    in_sight = _in_sight(surface, feet[np.arange(len(vertices)), distances.argmin(axis=1)])
    heat = surface.mass * (in_sight + _HIDDEN_HEAT) / (least / surface.size + 1e-6) ** 2
    weights = Cholesky(surface.laplacian + sparse.diags_array(heat)).solve(heat[:, None] * sources)
    weights = np.maximum(weights - _CUT_OFF * weights.max(axis=1, keepdims=True), 0)
    return weights / weights.sum(axis=1, keepdims=True)


def _in_sight(surface: Surface, targets: HostArray) -> HostArray:
    """Return whether the line from each vertex to its target (V, 3) stays inside the mesh."""
    vertices, normals = surface.vertices, vertex_normals(surface.vertices, surface.faces)
    origins = vertices - _RAY_OFFSET * surface.size * normals
    lines = targets - origins
    corners, barycentric = RayCaster(vertices, surface.faces).cast(origins, lines)
    hits = Anchors(np.maximum(corners, 0), barycentric, len(vertices)).on(vertices) - origins
    clear = (corners[:, 0] < 0) | (dot3(hits, hits) > dot3(lines, lines))
    return clear & (dot3(lines, normals) < 0)
