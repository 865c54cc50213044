"""Divide the starter's skin into patches, and measure a scan against a fitted body on each."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from coreg.body.model_file import load_model
from coreg.body.parameters import Parameters
from coreg.body.parts import joint_parts, part_weight
from coreg.geometry.neighbours import Neighbours, interpolation_weights
from coreg.geometry.surface import vertex_normals
from coreg.learned.tokens import farthest_points
from coreg.linalg.backend import HostArray, SparseMatrix, dot3
from coreg.linalg.kernels import with_normals
from coreg.scan.cloud import Cloud

_PATCHES_PER_SIDE = 192  # each is about 7 cm across
_NEIGHBOURS = 7  # patches in a neighbourhood, its middle one included
_CELLS_PER_SIDE = 768  # cells are smaller patches, over which scanner noise is averaged away
_POINTS = 10_000  # of the scan
# In metres on the starter's mean.
NORMAL_LENGTH = 0.012  # in a search of the scan, 60 degrees between normals count as this distance
_PATCH_NORMAL_LENGTH = 0.03  # the same, for dividing the template
MAX_COVER_HEIGHT = 0.3  # a point that is further from the body is not on it
_FINE_HEIGHT = 0.004  # heights count linearly up to this, and then by their logarithm

HEIGHT_FEATURES = 9


@dataclass(frozen=True, eq=False)
class SkinPatches:
    """P patches, of which the second half mirrors the first."""

    centres: HostArray
    """(P,) vertices."""
    of_vertex: HostArray
    """(V,)"""
    means: SparseMatrix
    """(P, V): averages vertex values over each patch's exposed skin, weighted by area."""
    to_vertices: SparseMatrix
    """(V, P): interpolates patch values smoothly to the vertices."""
    around: HostArray
    """(P, P): averages patch values over each patch's neighbourhood."""
    parts: HostArray
    """(P, parts): which part each patch is on."""
    exposed: HostArray
    """The vertices that a scanner can see."""
    cells: HostArray
    """(C,): the vertices at the centres of the cells, mirrored likewise."""
    cell_of_vertex: HostArray
    """(V,)"""
    judged: HostArray
    """(P,): all patches but the hands', whose residuals come from the grip, not from clothes."""


@cache
def skin_patches() -> SkinPatches:
    model = load_model()
    template, mirror = model.template, model.template.mirror
    assert mirror is not None
    exposed = np.unique(model.faces[template.exposed])
    places = np.hstack([model.mean, _PATCH_NORMAL_LENGTH * vertex_normals(model.mean, model.faces)])
    left = exposed[model.mean[exposed, 0] > 0.01]
    chosen = left[farthest_points(model.mean[left], _CELLS_PER_SIDE)]
    centres, cells = (np.append(c, mirror[c]) for c in (chosen[:_PATCHES_PER_SIDE], chosen))
    of_vertex, cell_of_vertex = (Neighbours(places[c]).nearest(places) for c in (centres, cells))
    count, mass = len(centres), template.surface.mass[exposed]
    weights = mass / np.bincount(of_vertex[exposed], mass, count)[of_vertex[exposed]]
    means = sparse.csr_array((weights, (of_vertex[exposed], exposed)), shape=(count, len(places)))
    near = Neighbours(places[centres]).nearest(places[centres], _NEIGHBOURS)
    around = np.eye(count, dtype=np.float32)[near].mean(axis=1)
    names = np.array(joint_parts(template.skeleton))[model.weights[centres].argmax(axis=1)]
    parts = (names[:, None] == np.unique(names)).astype(np.float32)
    judged = means @ part_weight(model, ["left_hand", "right_hand"]) < 0.6
    blend = interpolation_weights(places, places[centres], _NEIGHBOURS)
    return SkinPatches(
        centres, of_vertex, means, blend, around, parts, exposed, cells, cell_of_vertex, judged
    )


@dataclass(frozen=True)
class Overlay:
    """A scan, and the starter that is fitted to it. Both are at the size of the starter's mean."""

    fit: Parameters
    posed: HostArray
    normals: HostArray
    """Both (V, 3), of the starter."""
    cloud: Cloud
    under: HostArray
    """(n,): the vertex that each of the cloud's points lies over."""

    @classmethod
    def of(cls, fit: Parameters, posed: HostArray, cloud: Cloud) -> "Overlay":
        exposed, cloud = skin_patches().exposed, cloud.thinned(_POINTS)
        normals = vertex_normals(posed, load_model().faces)
        search = Neighbours(with_normals(posed[exposed], normals[exposed], NORMAL_LENGTH))
        under = exposed[search.nearest(cloud.search(NORMAL_LENGTH).points)]
        offsets = cloud.points - posed[under]
        near = dot3(offsets, offsets) < MAX_COVER_HEIGHT**2
        return cls(fit, posed, normals, cloud.only(near), under[near])

    @cached_property
    def rotations(self) -> HostArray:
        """(P, 3, 3): the rotations of the patches from the rest pose."""
        model, pose = load_model(), self.fit.pose
        rotations = model.template.skeleton.transforms(0 * pose, pose, np.zeros(3)).rotations
        return np.tensordot(model.weights[skin_patches().centres], rotations, 1)

    def pose_features(self) -> list[HostArray]:
        """Return three (P,): how far each patch faces up, and how its joints bend and twist."""
        model, patches = load_model(), skin_patches()
        angles = np.abs(model.template.skeleton.angles(self.fit.pose))
        bends = model.weights[patches.centres, 1:] @ angles[1:]
        return [patches.means @ self.normals[:, 1], np.hypot(*bends[:, :2].T), bends[:, 2]]

    def height_features(self) -> HostArray:
        """Return (P, HEIGHT_FEATURES): the scan's height above the body, and the body's shape."""
        model, patches, under = load_model(), skin_patches(), self.under
        owners, cells = patches.of_vertex[under], patches.cell_of_vertex[under]
        count = len(patches.centres)
        counts = np.bincount(owners, minlength=count)
        heights = dot3(self.cloud.points - self.posed[under], self.normals[under])
        level = np.bincount(owners, heights, count) / np.maximum(counts, 1)
        local = np.bincount(cells, heights)[cells] / np.bincount(cells)[cells]
        lowest, highest = level.copy(), level.copy()
        np.minimum.at(lowest, owners, local)
        np.maximum.at(highest, owners, local)
        surface, exposed = model.template.surface, patches.exposed
        areas = surface.area * np.bincount(patches.of_vertex[exposed], surface.mass[exposed])
        scan = [
            *np.arcsinh(np.array([level, lowest, highest]) / _FINE_HEIGHT),
            30 * level.clip(-0.05, 0.1),
            np.log(0.2 + counts * self.cloud.spacing**2 / areas),
        ]
        shape = model.rest_mesh(self.fit.betas) - model.mean
        swelling = dot3(shape, vertex_normals(model.mean, model.faces))
        outwards = np.sign(model.mean[patches.centres]) ** [1, 0, 0]  # alike on both sides
        body = [100 * (patches.means @ swelling), *50 * (outwards * (patches.means @ shape)).T]
        return np.column_stack([*(x * patches.judged for x in scan), *body]).astype(np.float32)
