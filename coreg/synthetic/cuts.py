"""Ways in which a scan shows only a part of a person. Each removes what lies beyond a plane."""

from dataclasses import dataclass

import numpy as np

from coreg.body.skeleton import Skeleton
from coreg.linalg.backend import HostArray, normalised

_TILT_SPREAD = 0.08  # radians: the standard deviation of a plane's normal about each axis


@dataclass(frozen=True)
class Cut:
    """A name without a side stands for both sides. Half of the time, left and right swap."""

    start: str
    end: str
    fractions: tuple[float, float]
    """Where the plane crosses the line from one joint to the other. The end's side is removed."""
    through: tuple[str, ...] = ()
    """The plane cuts only what these joints move. Without any it cuts all, furniture too."""
    lost: tuple[str, ...] = ()
    """What these joints move is removed on both sides of the plane."""
    spared: tuple[str, ...] = ()
    """What these joints move is kept on both sides."""

    def removes(
        self,
        skeleton: Skeleton,
        joints: HostArray,
        points: HostArray,
        parts: HostArray,
        rng: np.random.Generator,
    ) -> HostArray:
        """Return which `points` (n, 3) go, for posed `joints` (K, 3).

        `parts` (n,) holds the part of each point, or K where it is not the person's.
        """
        order = skeleton.mirror if rng.random() < 0.5 else slice(None)

        def named(*names: str) -> HostArray:
            found = [each in names or each.split("_")[-1] in names for each in skeleton.names]
            return np.array(found)[order]

        def moved_by(names: tuple[str, ...]) -> HostArray:
            return np.append(skeleton.subtrees[named(*names)].any(axis=0), False)[parts]

        start, end = (joints[named(name)].mean(axis=0) for name in (self.start, self.end))
        normal = normalised(end - start) + rng.normal(0, _TILT_SPREAD, 3)
        beyond = (points - start - rng.uniform(*self.fractions) * (end - start)) @ normal > 0
        if self.through:
            beyond &= moved_by(self.through)
        return beyond & ~moved_by(self.spared) | moved_by(self.lost)


# Each is named after what is missing.
CUTS = {
    "lower half": Cut("spine2", "pelvis", (0.2, 1.8)),
    "lower half but the hands": Cut("spine2", "pelvis", (0.2, 1.8), (), ("knee",), ("shoulder",)),
    "upper half": Cut("pelvis", "spine2", (0.2, 1.3), lost=("neck", "shoulder")),
    "upper half but the hands": Cut("pelvis", "spine2", (0.2, 1.3), lost=("neck",)),
    "one side": Cut("left_hip", "right_hip", (0.35, 0.9)),
    "lower legs": Cut("hip", "knee", (0.6, 1.3), ("hip",), ("ankle",)),
    "feet": Cut("knee", "ankle", (0.4, 1.1), ("knee",)),
    "head": Cut("spine3", "head", (0.55, 1.35), ("spine3",)),
    "an arm": Cut("left_shoulder", "left_elbow", (0, 1), ("left_shoulder",), ("left_elbow",)),
    "a hand": Cut("left_elbow", "left_wrist", (0, 1), ("left_elbow",), ("left_wrist",)),
    "a leg": Cut("left_hip", "left_knee", (0.2, 1), ("left_hip",), ("left_knee",)),
    "a foot": Cut("left_knee", "left_ankle", (0, 1), ("left_knee",), ("left_ankle",)),
}
