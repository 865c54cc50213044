"""Which measurements rest on a part that was covered, unseen or fitted doubtfully."""

from collections.abc import Collection

import numpy as np

from coreg.anthropometry.measurements import SIDES
from coreg.body.model import BodyModel
from coreg.linalg.backend import HostArray

ERRORS_UNDER_CLOTHES = (
    "under clothes, expect errors of 5 to 7 cm in the waist and 3 to 5 cm in the chest, mostly "
    "too small, of 2 to 3 cm in the hip and of 1 cm in stature"
)
"""As the benchmark `clothes` measures them."""
# What each measurement needs: parts in the middle, and parts of one side, whichever it is.
_NEEDS = {
    "stature": (("head", "trunk"), ("leg", "foot")),
    "neck": (("head", "trunk"), ()),
    "chest": (("trunk",), ()),
    "waist": (("trunk",), ()),
    "hip": (("trunk",), ("leg",)),
    "thigh": ((), ("leg",)),
    "calf": ((), ("leg",)),
    "upper_arm": ((), ("arm",)),
    "wrist": ((), ("arm", "hand")),
    "inseam": (("trunk",), ("leg", "foot")),
    "arm_length": ((), ("arm", "hand")),
    "shoulder_width": (("trunk",), ("arm",)),
}
# The joint at which each paired part begins, and the one at which the next does.
_BETWEEN = {
    "arm": ("shoulder", "wrist"),
    "hand": ("wrist",),
    "leg": ("hip", "ankle"),
    "foot": ("ankle",),
}


def sound_sides(unsound: Collection[str]) -> dict[str, list[str]]:
    """Return, by measurement, the sides that have none of the `unsound` parts that it needs."""
    return {
        name: [side for side in SIDES if not any(f"{side}_{part}" in unsound for part in paired)]
        for name, (_, paired) in _NEEDS.items()
    }


def estimates(unsound: Collection[str]) -> list[str]:
    """Return the measurements that cannot do without an `unsound` part. The volume needs all."""
    sides = sound_sides(unsound)
    lengths = [
        name
        for name, (middle, _) in _NEEDS.items()
        if not sides[name] or any(part in unsound for part in middle)
    ]
    return [*lengths, "volume"] if unsound else []


def replaceable(model: BodyModel, unsound: Collection[str]) -> HostArray:
    """Return (V,) booleans: the `unsound` parts whose twin is sound, and so can speak for them."""
    parts, subtrees = np.zeros(len(model.parents)), model.template.skeleton.subtrees
    for part, ends in _BETWEEN.items():
        sides = [side for side in SIDES if f"{side}_{part}" in unsound]
        if len(sides) == 1:
            first, *beyond = (subtrees[model.joint_names.index(f"{sides[0]}_{n}")] for n in ends)
            parts += first - sum(beyond)
    return model.weights @ parts > 0.5
