"""Which measurements are only estimates, as they depend on a covered, unseen or doubtful part."""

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
# The parts that each measurement needs: central ones, and paired ones of either side.
_PARTS_NEEDED = {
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
_BOUNDING_JOINTS = {
    "arm": ("shoulder", "wrist"),
    "hand": ("wrist",),
    "leg": ("hip", "ankle"),
    "foot": ("ankle",),
}


def usable_sides(unreliable: Collection[str]) -> dict[str, list[str]]:
    """Return, for each measurement, the sides on which it needs no `unreliable` part."""
    return {
        name: [side for side in SIDES if not any(f"{side}_{part}" in unreliable for part in paired)]
        for name, (_, paired) in _PARTS_NEEDED.items()
    }


def estimates(unreliable: Collection[str]) -> list[str]:
    """Return the measurements that depend on an `unreliable` part. The volume depends on all."""
    sides = usable_sides(unreliable)
    lengths = [
        name
        for name, (central, _) in _PARTS_NEEDED.items()
        if not sides[name] or any(part in unreliable for part in central)
    ]
    return [*lengths, "volume"] if unreliable else []


def mirrorable(model: BodyModel, unreliable: Collection[str]) -> HostArray:
    """Return (V,) booleans: the `unreliable` parts whose mirror image is reliable."""
    parts, subtrees = np.zeros(len(model.parents)), model.template.skeleton.subtrees
    for part, ends in _BOUNDING_JOINTS.items():
        sides = [side for side in SIDES if f"{side}_{part}" in unreliable]
        if len(sides) == 1:
            first, *beyond = (subtrees[model.joint_names.index(f"{sides[0]}_{n}")] for n in ends)
            parts += first - sum(beyond)
    return model.weights @ parts > 0.5
