"""The starter's skin in patches, and how a scan departs from a fitted body over each of them."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from coreg.body.model_file import load_model
from coreg.body.parameters import Parameters
from coreg.body.parts import joint_parts, share_of
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.surface import vertex_normals
from coreg.learned.tokens import farthest_points
from coreg.linalg.backend import HostArray, SparseMatrix, dot3
from coreg.scan.cloud import Cloud

_PATCHES_A_SIDE = 192  # each is about 7 cm across
_AROUND = 7  # patches in a neighbourhood, its middle one included
_CELLS_A_SIDE = 768  # over each of these smaller ones, a scanner's noise is averaged away
_POINTS = 10_000  # of the scan
# In metres on the starter's mean.
_NORMAL_LENGTH = 0.03  # on the template, a turn of the normal by 60 degrees counts as this far
_MATCHING_NORMAL_LENGTH = 0.012  # the same from the scan to the body
_FURTHEST = 0.3  # a point that is further from the body is not on it
_FINE_HEIGHT = 0.004  # heights count linearly up to this, and then by their logarithm

FEATURES = 17
TILT_FEATURES, DENSITY_FEATURE, BEND_FEATURE = slice(6, 8), 8, 15
SIDEWAYS_FEATURE = 11
"""The one that changes its sign in a mirror."""


@dataclass(frozen=True, eq=False)
class SkinPatches:
    """P patches, of which the second half mirrors the first."""

    centres: HostArray
    """(P,) vertices."""
    of_vertex: HostArray
    """(V,)"""
    means: SparseMatrix
    """(P, V): by area, over the exposed skin."""
    to_vertices: SparseMatrix
    """(V, P): spreads the patches' values smoothly."""
    around: HostArray
    """(P, P): the mean over each patch's neighbourhood."""
    parts: HostArray
    """(P, parts): which part each patch is on."""
    exposed: HostArray
    """The vertices that a scanner can see."""
    cell_of_vertex: HostArray
    """(V,)"""
    judged: HostArray
    """(P,): all but the hands, whose fit says more of their grip than of any clothes."""


@cache
def skin_patches() -> SkinPatches:
    model = load_model()
    template, mirror = model.template, model.template.mirror
    assert mirror is not None
    exposed = np.unique(model.faces[template.exposed])
    places = np.hstack([model.mean, _NORMAL_LENGTH * vertex_normals(model.mean, model.faces)])
    left = exposed[model.mean[exposed, 0] > 0.01]
    chosen = left[farthest_points(model.mean[left], _CELLS_A_SIDE)]
    centres, cells = (np.append(c, mirror[c]) for c in (chosen[:_PATCHES_A_SIDE], chosen))
    of_vertex, cell_of_vertex = (Neighbours(places[c]).nearest(places) for c in (centres, cells))
    count, mass = len(centres), template.surface.mass[exposed]
    shares = mass / np.bincount(of_vertex[exposed], mass, count)[of_vertex[exposed]]
    means = sparse.csr_array((shares, (of_vertex[exposed], exposed)), shape=(count, len(places)))
    near = Neighbours(places[centres]).nearest(places[centres], _AROUND)
    around = np.eye(count, dtype=np.float32)[near].mean(axis=1)
    names = np.array(joint_parts(template.skeleton))[model.weights[centres].argmax(axis=1)]
    parts = (names[:, None] == np.unique(names)).astype(np.float32)
    judged = means @ share_of(model, ["left_hand", "right_hand"]) < 0.6
    return SkinPatches(
        centres,
        of_vertex,
        means,
        _blend(places, centres),
        around,
        parts,
        exposed,
        cell_of_vertex,
        judged,
    )


def _blend(places: HostArray, centres: HostArray) -> SparseMatrix:
    """Each centre's weight falls to zero where it ceases to be among the nearest."""
    near = Neighbours(places[centres]).nearest(places, _AROUND)
    gaps = np.linalg.norm(places[centres][near] - places[:, None], axis=2)
    shares = (1 - gaps / gaps[:, -1:]) ** 2 + 1e-12
    shares /= shares.sum(axis=1, keepdims=True)
    starts, shape = np.arange(0, near.size + 1, _AROUND), (len(places), len(centres))
    return sparse.csr_array((shares.ravel(), near.ravel(), starts), shape=shape)


def height_features(heights: HostArray) -> HostArray:
    """Return the first six features (6, ...), for `heights` (5, ...) as `heights_in` has them."""
    return np.concatenate([np.arcsinh(heights / _FINE_HEIGHT), 30 * heights[:1].clip(-0.05, 0.1)])


def heights_in(features: HostArray) -> HostArray:
    """Return (5, ...) in metres for features (..., FEATURES).

    They are the scan's mean, least and greatest height, then twice its unevenness and its noise.
    """
    return _FINE_HEIGHT * np.sinh(np.moveaxis(features[..., :5], -1, 0))


def patch_features(at: Parameters, posed: HostArray, cloud: Cloud) -> HostArray:
    """Return (P, FEATURES) for the starter, `posed` (V, 3) by `at`, and the scan that it fits.

    Both are at the size of the starter's mean. The features say how high the scan lies over the
    body and how unevenly, and what shape and pose the body had to take.
    """
    model, patches, cloud = load_model(), skin_patches(), cloud.thinned(_POINTS)
    normals, count, exposed = (
        vertex_normals(posed, model.faces),
        len(patches.centres),
        patches.exposed,
    )
    search = Neighbours(np.hstack([posed, _MATCHING_NORMAL_LENGTH * normals])[exposed])
    under = exposed[
        search.nearest(np.hstack([cloud.points, _MATCHING_NORMAL_LENGTH * cloud.normals]))
    ]
    offsets = cloud.points - posed[under]
    near = dot3(offsets, offsets) < _FURTHEST**2
    under, offsets, facing = under[near], offsets[near], cloud.normals[near]
    owners, cells = patches.of_vertex[under], patches.cell_of_vertex[under]
    counts = np.bincount(owners, minlength=count)

    def mean(values: HostArray) -> HostArray:
        return np.bincount(owners, values, count) / np.maximum(counts, 1)

    def smoothed(values: HostArray) -> HostArray:
        return np.bincount(cells, values)[cells] / np.bincount(cells)[cells]

    heights = dot3(offsets, normals[under])
    calm, level = smoothed(heights), mean(heights)
    lowest, highest = level.copy(), level.copy()
    np.minimum.at(lowest, owners, calm)
    np.maximum.at(highest, owners, calm)
    tilts = facing - normals[under]
    steady = np.column_stack([smoothed(each) for each in tilts.T])
    unevenness, noise = (mean(each**2) ** 0.5 for each in (calm - level[owners], heights - calm))
    shares = np.bincount(patches.of_vertex[exposed], model.template.surface.mass[exposed])
    expected = shares * (model.template.surface.area / cloud.spacing**2)
    scan = [
        *height_features(np.array([level, lowest, highest, 2 * unevenness, 2 * noise])),
        5 * mean(dot3(steady, steady)) ** 0.5,
        5 * mean(dot3(tilts - steady, tilts - steady)) ** 0.5,
        np.log(0.2 + counts / expected),
        counts == 0,
    ]
    shape = model.rest_mesh(at.betas) - model.mean
    swelling = dot3(shape, vertex_normals(model.mean, model.faces))
    angles = np.abs(model.template.skeleton.angles(at.pose))
    bends = model.weights[patches.centres, 1:] @ angles[1:]
    body = [
        100 * (patches.means @ swelling),
        *50 * (patches.means @ shape).T,
        patches.means @ normals[:, 1],
        np.linalg.norm(bends[:, :2], axis=1),
        bends[:, 2],
    ]
    return np.column_stack([*(each * patches.judged for each in scan), *body]).astype(np.float32)
