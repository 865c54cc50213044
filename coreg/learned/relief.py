"""Evidence of cloth in the scan itself: its curvature, folds and hems, and its colours.

The fitted body only tells which patch of skin a point lies over. Its distance from the scan is not
used, so flesh that the model lacks is no evidence. In each cell, a quadratic function of the place
is fitted to the scan's heights and to the slopes of its normals:

- The slopes' linear terms are the curvature. It shows the cleft, the spine, the knees and the toes,
  which cloth hides. It is nearly the same on both sides of a bare body, however folded.
- Their quadratic terms are folds, along the limb or around it.
- What is left of the slopes is fine wrinkles and noise. What is left of the heights has the hems.
"""

from functools import cache

import numpy as np

from coreg.body.model_file import load_model
from coreg.body.parts import part_weight
from coreg.learned.skin_patches import NORMAL_LENGTH, Overlay, skin_patches
from coreg.linalg.backend import HostArray, dot3, matvec, normalised, scatter_add
from coreg.linalg.compiler import kernel

RELIEF_FEATURES, COLOUR_FEATURES = 15, 3
_POINTS = 24  # that describe a cell: those within about 3.7 cm
_RADIUS = 0.025  # metres: the unit of a place in a cell
_DARK = 12  # is added to sRGB bytes before their logarithm is taken, against noise in shadows


def cell_points(overlay: Overlay) -> tuple[HostArray, HostArray]:
    """Return the cells that the scan shows, and the points (cells, k) around each."""
    patches, cloud = skin_patches(), overlay.cloud
    cells, search = patches.cell_of_vertex[overlay.under], cloud.search(NORMAL_LENGTH)
    counts = np.bincount(cells, minlength=len(patches.cells))
    shown = np.flatnonzero(counts)
    middles = scatter_add(cells, search.points, len(counts))[shown] / counts[shown, None]
    return shown, search.nearest(middles, min(_POINTS, len(cloud.points)))


def relief_features(overlay: Overlay, shown: HostArray, near: HostArray) -> HostArray:
    """Return (P, RELIEF_FEATURES) for the result of `cell_points`. A mirror image has the same."""
    patches, cloud = skin_patches(), overlay.cloud
    owners, count = patches.of_vertex[patches.cells], len(patches.centres)
    axes = matvec(overlay.rotations, _limb_axes())[owners[shown]]
    surface = map(np.ascontiguousarray, (cloud.points / _RADIUS, cloud.normals, near, axes))
    terms, left = _fit_cells(*surface)
    along, around = terms[:, 1, 1], terms[:, 2, 2]
    curvatures = np.full(len(owners), np.nan)
    curvatures[shown] = along + around
    unlike = np.nan_to_num(np.abs(curvatures - np.roll(curvatures, len(owners) // 2)))[shown]
    folds = np.sqrt((terms[:, 3:, 1:] ** 2).sum(axis=1))
    owners, cells = owners[shown], np.bincount(owners, minlength=count)
    counts = np.bincount(owners, minlength=count)

    def mean(values: HostArray) -> HostArray:
        return np.bincount(owners, values, count) / np.maximum(counts, 1)

    def most(values: HostArray) -> HostArray:
        found = mean(values)
        np.maximum.at(found, owners, values)
        return found

    twist, wrinkles = np.abs(terms[:, 1, 2] + terms[:, 2, 1]), np.hypot(left[:, 1], left[:, 2])
    bends = mean(along), mean(around), mean(twist), most(along + around), most(-along - around)
    sizes = *map(mean, (*folds.T, wrinkles, 3 * left[:, 0], unlike)), most(3 * left[:, 0])
    scan = [*np.arcsinh(5 * np.array(bends)), *np.log(0.2 + 10 * np.array(sizes)), counts / cells]
    features = [*(each * patches.judged for each in scan), *overlay.pose_features()]
    return np.column_stack(features).astype(np.float32)


@kernel
def _fit_cells(
    points: HostArray, normals: HostArray, near: HostArray, axes: HostArray
) -> tuple[HostArray, HostArray]:
    """Fit 1, u, v, uu, uv and vv to each cell's heights and two slopes, where u is along its axis.

    Returns the coefficients (cells, 6, 3), and the RMS (cells, 3) of what they leave.
    """
    terms, left = np.zeros((len(near), 6, 3)), np.zeros((len(near), 3))
    frame, row, sums = np.empty((3, 3)), np.empty(9), np.empty((9, 9))
    for cell in range(len(near)):
        frame[:], sums[:] = 1e-9, 0.0
        for point in near[cell]:
            for a in range(3):
                frame[2, a] += normals[point, a]
        for axis in (2, 1, 0):  # the normal, then around the limb, then along it
            first, second = frame[(axis + 1) % 3], axes[cell] if axis else frame[2]
            for a in range(3 if axis < 2 else 0):
                b, c = (a + 1) % 3, (a + 2) % 3
                frame[axis, a] += first[b] * second[c] - first[c] * second[b]
            length = np.sqrt(frame[axis, 0] ** 2 + frame[axis, 1] ** 2 + frame[axis, 2] ** 2)
            for a in range(3):
                frame[axis, a] /= length
        for point in near[cell]:
            u = v = row[6] = row[7] = row[8] = 0.0
            for a in range(3):
                offset = points[point, a] - points[near[cell, 0], a]
                u, v = u + offset * frame[0, a], v + offset * frame[1, a]
                row[6] += offset * frame[2, a]
                row[7] += normals[point, a] * frame[0, a]
                row[8] += normals[point, a] * frame[1, a]
            row[0], row[1], row[2], row[3], row[4], row[5] = 1.0, u, v, u * u, u * v, v * v
            for a in range(9):
                for b in range(9):
                    sums[a, b] += row[a] * row[b]
        for pivot in range(6):  # Gauss-Jordan, with a ridge for cells at the edge of a hole
            sums[pivot, pivot] += 0.1 if pivot else 0.0
            for a in range(9):
                factor = sums[a, pivot] / sums[pivot, pivot] if a != pivot else 0.0
                for b in range(9):
                    sums[a, b] -= factor * sums[pivot, b]
        for b in range(3):
            left[cell, b] = np.sqrt(abs(sums[6 + b, 6 + b]) / near.shape[1])
            for a in range(6):
                terms[cell, a, b] = sums[a, 6 + b] / sums[a, a]
    return terms, left


@cache
def _limb_axes() -> HostArray:
    """Return (P, 3): the direction of each patch's bone in the rest pose."""
    model = load_model()
    axes = model.template.skeleton.frames[:, :, 2]
    return normalised(axes[model.weights[skin_patches().centres].argmax(axis=1)])


def colour_features(colours: HostArray) -> HostArray:
    """Return (P, COLOUR_FEATURES) for the patches' sRGB `colours` (P, 3), which are NaN if unknown.

    They tell how much a patch differs in hue and in brightness from the person's own hands and
    face, so no colour of skin is assumed.
    """
    logs, features = np.log(colours + _DARK), np.zeros((len(colours), COLOUR_FEATURES), np.float32)
    known = np.isfinite(logs).all(axis=1)
    if (known & surely_skin()).any():
        offsets = logs[known] - np.median(logs[known & surely_skin()], axis=0)
        brightness = offsets.mean(axis=1)
        hue = offsets - brightness[:, None]
        differences = np.arcsinh([8 * np.sqrt(dot3(hue, hue)), 2 * np.abs(brightness)]).T
        features[known] = np.column_stack([np.ones(len(hue)), differences])
    return features


@cache
def surely_skin() -> HostArray:
    """Return (P,): the patches of the hands and the face."""
    model, patches = load_model(), skin_patches()
    _, heights, depths = model.mean[patches.centres].T
    face = (patches.means @ part_weight(model, ["head"]) > 0.5) & (depths > 0.1) & (heights < 0.73)
    return face | ~patches.judged
