"""The named regions of the skin, to which a definition's `on` confines a measurement."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coreg.body.fingers import SIDES
from coreg.body.model import BodyModel
from coreg.geometry.sections import capped
from coreg.linalg.backend import HostArray, SparseMatrix

_MAX_ARM_WEIGHT = 0.1  # on a face of the trunk: with more, the chest girth would include the arms
_LIMBS = {
    "arm": {"shoulder": "upper_arm", "elbow": "forearm", "wrist": "hand"},
    "leg": {"hip": "thigh", "knee": "shin", "ankle": "foot"},
}
"""Each limb's segments, by the joint at which they begin."""


@dataclass(frozen=True, eq=False)
class Region:
    model: BodyModel
    mask: HostArray
    """(F,)"""

    @cached_property
    def faces(self) -> HostArray:
        """(f, 3): its skin, without the insides of the mouth and eyes."""
        return self.model.faces[self.mask & self.model.template.exposed]

    @cached_property
    def vertices(self) -> HostArray:
        return np.unique(self.faces)

    @cached_property
    def solid(self) -> tuple[SparseMatrix, HostArray]:
        """All its faces with the openings closed, as `capped` gives them."""
        return capped(self.model.faces[self.mask], len(self.model.mean))


def human_regions(model: BodyModel) -> dict[str, HostArray]:
    """Return masks (F,) by name. The head, the trunk and the limbs' segments divide the body."""
    subtrees = model.template.skeleton.subtrees
    on_faces = (model.weights @ subtrees.T)[model.faces].mean(axis=1)
    moved_by = dict(zip(model.joint_names, on_faces.T, strict=True))
    no_arms = moved_by["left_shoulder"] + moved_by["right_shoulder"] <= _MAX_ARM_WEIGHT
    left = moved_by["left_hip"] > moved_by["right_hip"]
    regions = {"without_arms": no_arms, "left_half": no_arms & left, "right_half": no_arms & ~left}
    regions["head"] = moved_by["neck"] > 0.5
    regions["trunk"] = ~regions["head"]
    for side in SIDES:
        for limb, segments in _LIMBS.items():
            beyond = np.zeros(len(model.faces), bool)
            for joint, segment in reversed(segments.items()):
                regions[f"{side}_{segment}"] = (moved_by[f"{side}_{joint}"] > 0.5) & ~beyond
                beyond = beyond | regions[f"{side}_{segment}"]
            regions[f"{side}_{limb}"] = beyond
            regions["trunk"] = regions["trunk"] & ~beyond
    return regions
