"""`coreg compare`: how a body changed between two scans, with their poses taken out."""

from typing import Any

import numpy as np

from coreg.anthropometry.intervals import SIGMAS_90
from coreg.anthropometry.table import Person, Selection
from coreg.body.model import BodyModel
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, dot3, normalised

COLUMNS = ("before", "after", "change", "low", "high", "changed")
SIGMAS_99 = 2.576  # with 90 % limits, chance alone would mark a tenth of the measurements
_ROUNDS = 10
_USUAL_CHANGE = 0.0015  # of the template's size: 2 mm. Larger changes hardly affect the alignment
_DAMPING = 1e-3  # of the diagonal: holds a round limb that is free to turn


def changes(before: Person, after: Person, selection: Selection) -> dict[str, dict[str, Any]]:
    """Return the `COLUMNS` of each measurement that both have, by its column's name."""
    rows = {}
    for each in selection:
        old, new = before.value(each.name), after.value(each.name)
        if np.isfinite(change := new - old):
            sigma = np.hypot(before.sigma(each.name), after.sigma(each.name))
            numbers = old, new, change, change - SIGMAS_90 * sigma, change + SIGMAS_90 * sigma
            changed = bool(abs(change) > SIGMAS_99 * sigma and each.in_unit(change))
            cells = *map(each.in_unit, numbers), changed if np.isfinite(sigma) else None
            rows[each.column] = dict(zip(COLUMNS, cells, strict=True))
    return rows


def skin_changes(model: BodyModel, before: HostArray, after: HostArray) -> HostArray:
    """Return (V,): how far the skin of one rest body (V, 3) lies outside another's, in metres.

    The joints first turn a little, so that the most skin coincides. Cauchy's loss keeps a local
    swelling from pushing the rest of the body aside.
    """
    normals = normalised(vertex_normals(before, model.faces) + vertex_normals(after, model.faces))
    heights, surface = dot3(after - before, normals), model.template.surface
    moved = model.weights @ model.template.skeleton.subtrees.T
    joints, first = model.joint_regressor @ before, np.unique(model.template.skeleton.limbs)
    turns = np.cross((before[:, None] - joints) / surface.size, normals[:, None])
    # Every joint turns, and the whole body and each limb may also shift.
    motions = moved[:, :, None] * turns, moved[:, first, None] * normals[:, None]
    jacobian = np.hstack([each.reshape(len(before), -1) for each in motions])
    samples = model.template.coarse_samples
    rows, targets, amounts = samples.on(jacobian), samples.on(heights), np.zeros(jacobian.shape[1])
    weights = np.ones(len(rows))
    for _ in range(_ROUNDS):
        system = rows.T * weights @ rows
        system += _DAMPING * np.diag(np.diag(system) + 1e-9)
        amounts = np.linalg.solve(system, rows.T @ (weights * targets))
        weights = 1 / (1 + ((targets - rows @ amounts) / (_USUAL_CHANGE * surface.size)) ** 2)
    return heights - jacobian @ amounts
