"""Divide the starter's skin into patches, and measure a scan against a fitted body on each."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from coreg.body.model_file import load_model
from coreg.body.parameters import Parameters
from coreg.body.parts import joint_parts, part_weight
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.surface import vertex_normals
from coreg.learned.tokens import farthest_points
from coreg.linalg.backend import HostArray, SparseMatrix, dot3
from coreg.scan.cloud import Cloud

_PATCHES_PER_SIDE = 192  # each is about 7 cm across
_NEIGHBOURS = 7  # patches in a neighbourhood, its middle one included
_CELLS_PER_SIDE = 768  # cells are smaller patches, over which scanner noise is averaged away
_POINTS = 10_000  # of the scan
# In metres on the starter's mean.
_NORMAL_LENGTH = 0.03  # on the template, 60 degrees between normals count as this distance
_MATCHING_NORMAL_LENGTH = 0.012  # the same, for matching the scan to the body
_MAX_DISTANCE = 0.3  # a point that is further from the body is not on it
_FINE_HEIGHT = 0.004  # heights count linearly up to this, and then by their logarithm

FEATURES = 17
TILT_FEATURES, DENSITY_FEATURE, BEND_FEATURE = slice(6, 8), 8, 15
SIDEWAYS_FEATURE = 11
"""The index of the only feature that changes sign when the body is mirrored."""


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
    places = np.hstack([model.mean, _NORMAL_LENGTH * vertex_normals(model.mean, model.faces)])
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
    blend = _blend_weights(places, centres)
    return SkinPatches(
        centres, of_vertex, means, blend, around, parts, exposed, cell_of_vertex, judged
    )


def _blend_weights(places: HostArray, centres: HostArray) -> SparseMatrix:
    """Return weights (V, P) that fall to zero where a centre ceases to be among the nearest."""
    near = Neighbours(places[centres]).nearest(places, _NEIGHBOURS)
    gaps = np.linalg.norm(places[centres][near] - places[:, None], axis=2)
    weights = (1 - gaps / gaps[:, -1:]) ** 2 + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    starts, shape = np.arange(0, near.size + 1, _NEIGHBOURS), (len(places), len(centres))
    return sparse.csr_array((weights.ravel(), near.ravel(), starts), shape=shape)


def height_features(heights: HostArray) -> HostArray:
    """Return the first six features (6, ...) for `heights` (5, ...), in `heights_in`'s order."""
    return np.concatenate([np.arcsinh(heights / _FINE_HEIGHT), 30 * heights[:1].clip(-0.05, 0.1)])


def heights_in(features: HostArray) -> HostArray:
    """Return (5, ...) in metres for features (..., FEATURES).

    They are the scan's mean, least and greatest height, then twice its unevenness and its noise.
    """
    return _FINE_HEIGHT * np.sinh(np.moveaxis(features[..., :5], -1, 0))


def patch_features(fit: Parameters, posed: HostArray, cloud: Cloud) -> HostArray:
    """Return (P, FEATURES) for the starter, `posed` (V, 3) by `fit`, and the scan that it fits.

    Both are at the size of the starter's mean. The features describe the scan's height above the
    body and its unevenness, and the body's fitted shape and pose.
    """
    model, patches, cloud = load_model(), skin_patches(), cloud.thinned(_POINTS)
    normals = vertex_normals(posed, model.faces)
    count, exposed = len(patches.centres), patches.exposed
    search = Neighbours(np.hstack([posed, _MATCHING_NORMAL_LENGTH * normals])[exposed])
    queries = np.hstack([cloud.points, _MATCHING_NORMAL_LENGTH * cloud.normals])
    under = exposed[search.nearest(queries)]
    offsets = cloud.points - posed[under]
    near = dot3(offsets, offsets) < _MAX_DISTANCE**2
    under, offsets, facing = under[near], offsets[near], cloud.normals[near]
    owners, cells = patches.of_vertex[under], patches.cell_of_vertex[under]
    counts = np.bincount(owners, minlength=count)

    def mean(values: HostArray) -> HostArray:
        return np.bincount(owners, values, count) / np.maximum(counts, 1)

    def smoothed(values: HostArray) -> HostArray:
        return np.bincount(cells, values)[cells] / np.bincount(cells)[cells]

    heights = dot3(offsets, normals[under])
    local, level = smoothed(heights), mean(heights)
    lowest, highest = level.copy(), level.copy()
    np.minimum.at(lowest, owners, local)
    np.maximum.at(highest, owners, local)
    tilts = facing - normals[under]
    smooth_tilts = np.column_stack([smoothed(each) for each in tilts.T])
    unevenness, noise = (mean(each**2) ** 0.5 for each in (local - level[owners], heights - local))
    areas = np.bincount(patches.of_vertex[exposed], model.template.surface.mass[exposed])
    expected = areas * (model.template.surface.area / cloud.spacing**2)
    scan = [
        *height_features(np.array([level, lowest, highest, 2 * unevenness, 2 * noise])),
        5 * mean(dot3(smooth_tilts, smooth_tilts)) ** 0.5,
        5 * mean(dot3(tilts - smooth_tilts, tilts - smooth_tilts)) ** 0.5,
        np.log(0.2 + counts / expected),
        counts == 0,
    ]
    shape = model.rest_mesh(fit.betas) - model.mean
    swelling = dot3(shape, vertex_normals(model.mean, model.faces))
    angles = np.abs(model.template.skeleton.angles(fit.pose))
    bends = model.weights[patches.centres, 1:] @ angles[1:]
    body = [
        100 * (patches.means @ swelling),
        *50 * (patches.means @ shape).T,
        patches.means @ normals[:, 1],
        np.linalg.norm(bends[:, :2], axis=1),
        bends[:, 2],
    ]
    return np.column_stack([*(each * patches.judged for each in scan), *body]).astype(np.float32)
