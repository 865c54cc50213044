"""Detect scans that clearly show different people, from sizes that hardly depend on the pose.

A first fit is unposed. Its length L is measured, mostly from its bones, and so is the thickness t_k
of each part: the skin's mean distance from the part's centre along the normal, which for a limb is
its radius. Unlike vertices and shape coefficients, neither changes much when the mesh slides over
the scan. With T the RMS of t over the skin, the distance d between two scans is

    d^2 = (change of log L / LENGTH)^2
        + ((change of log T/L)^2 + mean over the skin of (change of t/T)^2) / THICKNESS^2,

and groups of scans stay separate where d is above one on average.
"""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import pdist

from coreg.body.model import BodyModel, posed_body
from coreg.body.parameters import Parameters
from coreg.body.posing import transposed_matvec
from coreg.linalg.backend import HostArray, area_vectors, dot3

# 8 cm on an adult's stature. Posture and sliding change a fit's length by 2%, a deep crouch by 4%.
_LENGTH = 0.05
# 8 mm on an adult's radii. Breath, muscles and the errors of skinning change them by up to 7%.
_THICKNESS = 0.1


def signature(
    model: BodyModel, vertices: HostArray, parameters: Parameters, sized: bool
) -> HostArray:
    """Return (2 + K,): log L in metres, log T/L, and each part's t/T times sqrt(area fraction).

    `vertices` (V, 3), in metres, and `parameters` are a scan's first fit with `model`. The first
    entry is NaN unless the scan's unit is known (`sized`).
    """
    rest = _unposed(model, vertices, parameters)
    joints, vectors = model.joint_regressor @ rest, area_vectors(rest, model.faces)
    bones = np.linalg.norm(joints[1:] - joints[model.parents[1:]], axis=1).sum()
    # The root of the area gives a length to a rig with few bones or none.
    length = bones + np.linalg.norm(vectors, axis=1).sum() ** 0.5
    area_fractions = model.template.surface.mass @ model.weights
    radii = _thicknesses(model, rest, vectors) * area_fractions**0.5
    thickness = np.linalg.norm(radii)
    log_length = np.log(length) if sized else np.nan
    return np.array([log_length, np.log(thickness / length), *radii / thickness])


def distances(signatures: Sequence[HostArray]) -> HostArray:
    """Return d for all pairs, (n (n - 1) / 2,) in the order of `pdist`. Above 1 is another person.

    Length counts only where both scans' units are known.
    """
    rows = np.array(signatures)
    lengths = np.nan_to_num(pdist(rows[:, :1]))
    return np.hypot(lengths / _LENGTH, pdist(rows[:, 1:]) / _THICKNESS)


def group_people(signatures: Sequence[HostArray]) -> list[list[int]]:
    """Return each person's ascending indices into `signatures`, which are all of one model.

    Groups are sorted by decreasing size, then by lowest index. People of similar build stay in one
    group. Time and memory grow with the square of the number of scans.
    """
    if len(signatures) < 2:
        return [[0]] if len(signatures) else []
    from scipy.cluster.hierarchy import fcluster, linkage  # slow, and only training needs it

    labels = fcluster(linkage(distances(signatures), "average"), 1.0, "distance")
    groups = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
    return sorted(groups, key=lambda group: (-len(group), group[0]))


def _unposed(model: BodyModel, vertices: HostArray, parameters: Parameters) -> HostArray:
    """Return (V, 3): the fitted rest shape, plus the unposed offsets of `vertices` from the fit.

    Unposing uses the skinning matrices' transposes, as they have no inverse at a folded joint.
    """
    posed = posed_body(model, Parameters(parameters.pose, parameters.translation, parameters.betas))
    return model.rest_mesh(parameters.betas) + transposed_matvec(
        posed.blended, vertices - posed.positions
    )


def _thicknesses(model: BodyModel, rest: HostArray, vectors: HostArray) -> HostArray:
    """Return t (K,) in metres, for `rest` (V, 3) with the area vectors (F, 3) of its faces.

    Left and right are averaged. A joint that moves no skin gets zero.
    """
    face_mean, mirror = model.template.surface.face_mean, model.template.skeleton.mirror
    middles, parts = face_mean @ rest, (face_mean @ model.weights).T
    areas = np.linalg.norm(vectors, axis=1)
    parts = parts / np.maximum(parts @ areas, np.finfo(float).tiny)[:, None]
    centres = parts @ (areas[:, None] * middles)
    radii = parts @ dot3(middles, vectors) - dot3(centres, parts @ vectors)
    return radii if mirror is None else (radii + radii[mirror]) / 2
