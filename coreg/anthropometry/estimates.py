"""Which measurements are only estimates, as they depend on a covered, unseen or doubtful part.

A mean of both sides takes the other side where that is sound. If a given height replaces an
estimated stature, every other measurement is an estimate.
"""

from collections.abc import Collection, Iterable

import numpy as np

from coreg.body.fingers import SIDES
from coreg.body.model import BodyModel
from coreg.linalg.backend import HostArray

PARTS = {
    "arm": ("shoulder", "wrist"),
    "hand": ("wrist",),
    "leg": ("hip", "ankle"),
    "foot": ("ankle",),
}
"""The paired parts: the joint at which each begins, and the one at which the next does."""


def is_sound(needs: Iterable[str], unreliable: Collection[str]) -> bool:
    """Return whether no needed part is `unreliable`. One without a side may be of either."""
    return not any(
        part in unreliable or all(f"{side}_{part}" in unreliable for side in SIDES)
        for part in needs
    )


def mirrorable(model: BodyModel, unreliable: Collection[str]) -> HostArray:
    """Return (V,) booleans: the `unreliable` parts whose mirror image is reliable."""
    parts, subtrees = np.zeros(len(model.parents)), model.template.skeleton.subtrees
    for part, ends in PARTS.items():
        sides = [side for side in SIDES if f"{side}_{part}" in unreliable]
        if len(sides) == 1:
            first, *beyond = (subtrees[model.joint_names.index(f"{sides[0]}_{n}")] for n in ends)
            parts += first - sum(beyond)
    return model.weights @ parts > 0.5
