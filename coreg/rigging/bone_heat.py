"""Skinning weights from a mesh and its bones alone: Baran and Popovic's bone heat.

Each part's weights solve  (L + M H) w = M H p,  where p marks the vertices whose nearest bone
belongs to the part, and H is 1 / distance^2 where that bone is visible and 0 elsewhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from coreg.geometry.anchors import Anchors
from coreg.geometry.rays import RayCaster
from coreg.geometry.surface import Surface, vertex_normals
from coreg.linalg.backend import HostArray, dot3
from coreg.linalg.cholesky import Cholesky

_WEIGHT_CUTOFF = 0.05  # fraction of a vertex's largest weight, subtracted to make weights sparse
# Fractions of a bone's length. Trimming the ends breaks ties between the bones at a joint.
_BONE_FROM, _BONE_TO = 0.02, 0.98
_HIDDEN_HEAT = 1e-6  # where no bone is visible, instead of 1: keeps the system definite
_RAY_OFFSET = 1e-4  # fraction of the mesh's size: rays start under the skin, so as not to hit it


@dataclass(frozen=True)
class Bones:
    """Line segments inside the mesh. A part may own several."""

    parts: HostArray
    """(n,)"""
    ends: HostArray
    """(n, 2, 3) in metres."""

    @classmethod
    def of_skeleton(cls, joints: HostArray, parents: HostArray) -> "Bones":
        """Link each joint (K, 3) to its children. A leaf extends its parent's bone by half."""
        leaves = np.setdiff1d(np.arange(1, len(parents)), parents)
        parts = np.concatenate([parents[1:], leaves])
        tips = np.vstack([joints[1:], 1.5 * joints[leaves] - 0.5 * joints[parents[leaves]]])
        return cls(parts, np.stack([joints[parts], tips], axis=1))


def bone_heat_weights(surface: Surface, bones: Bones, part_count: int) -> HostArray:
    """Return weights (V, part_count), non-negative and summing to one."""
    vertices = surface.vertices
    along = bones.ends[:, 1] - bones.ends[:, 0]
    fraction = dot3(vertices[:, None] - bones.ends[:, 0], along) / (dot3(along, along) + 1e-30)
    closest = bones.ends[:, 0] + np.clip(fraction, _BONE_FROM, _BONE_TO)[:, :, None] * along
    distances = np.linalg.norm(closest - vertices[:, None], axis=2)
    nearest = distances.min(axis=1)
    sources = (distances <= nearest[:, None] * (1 + 1e-9)) @ np.eye(part_count)[bones.parts]
    sources /= sources.sum(axis=1, keepdims=True)
    visible = _is_visible(surface, closest[np.arange(len(vertices)), distances.argmin(axis=1)])
    heat = surface.mass * (visible + _HIDDEN_HEAT) / (nearest / surface.size + 1e-6) ** 2
    weights = Cholesky(surface.laplacian + sparse.diags_array(heat)).solve(heat[:, None] * sources)
    weights = np.maximum(weights - _WEIGHT_CUTOFF * weights.max(axis=1, keepdims=True), 0)
    return weights / weights.sum(axis=1, keepdims=True)


def _is_visible(surface: Surface, targets: HostArray) -> HostArray:
    """Return whether the line from each vertex to its target (V, 3) stays inside the mesh."""
    vertices, normals = surface.vertices, vertex_normals(surface.vertices, surface.faces)
    origins = vertices - _RAY_OFFSET * surface.size * normals
    lines = targets - origins
    corners, barycentric = RayCaster(vertices, surface.faces).cast(origins, lines)
    hits = Anchors(np.maximum(corners, 0), barycentric, len(vertices)).on(vertices) - origins
    clear = (corners[:, 0] < 0) | (dot3(hits, hits) > dot3(lines, lines))
    return clear & (dot3(lines, normals) < 0)
