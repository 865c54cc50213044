"""Poses in which limbs rest on the floor or on each other: a table of them, and how they settle.

A row gives rough joint angles, the places that hands and feet go to, and the joints on the floor.
A few Gauss-Newton steps then meet these, while balls along the bones keep the limbs apart.
"""

from dataclasses import dataclass, field

import numpy as np

from coreg.body.skeleton import Skeleton
from coreg.geometry.rotations import left_jacobians, rotation_matrices
from coreg.linalg.backend import HostArray

Limits = tuple[tuple[float, float], ...]
"""The least and the most along each axis in turn. Axes that are left out keep their values."""
Targets = dict[str, tuple[str, Limits]]
"""For a joint: the joint that it goes near, and its offset in metres, along that part's axes."""


@dataclass(frozen=True)
class Posture:
    angles: dict[str, Limits]
    """Degrees from the rest pose. A name without a side stands for both sides."""
    arms: tuple[str, ...] = ()
    """Names in `_ARMS`, of which each arm takes one."""
    resting: tuple[str, ...] = ()
    """The joints that are on the floor."""
    targets: Targets = field(default_factory=dict)


# Each is for the left arm. A "free" arm keeps the angles that it had.
_BENT_ARM: dict[str, Limits] = {"shoulder": ((20, 70), (0, 40), (0, 30)), "elbow": ((70, 100),)}
_LOW_ARM: dict[str, Limits] = {"shoulder": ((0, 30), (15, 35), (0, 40)), "elbow": ((-25, 30),)}
_AT_FACE = ((0.01, 0.09), (-0.08, 0.08), (0.07, 0.14))
_AT_KNEE = ((-0.04, 0.04), (-0.03, 0.18), (0.07, 0.1))
_AT_BELLY = ((-0.03, 0.12), (-0.18, 0.15), (0.16, 0.2))
_ARMS = {
    "free": Posture({}),
    "face": Posture(_BENT_ARM, targets={"left_hand": ("head", _AT_FACE)}),
    "knee": Posture(_LOW_ARM, targets={"left_hand": ("left_knee", _AT_KNEE)}),
    "belly": Posture(_LOW_ARM, targets={"left_hand": ("spine1", _AT_BELLY)}),
    "beside": Posture(
        {"shoulder": ((-20, 0), (-15, 35), (-30, 50)), "elbow": ((-45, -15),)},
        resting=("left_elbow", "left_hand"),
    ),
    "overhead": Posture(
        {"shoulder": ((-10, 30), (-110, -30), (-80, -50)), "elbow": ((-10, 80),)},
        resting=("left_elbow", "left_hand"),
    ),
    "ahead": Posture(
        {"shoulder": ((30, 100), (10, 40), (0, 50)), "elbow": ((-30, 80),)}, resting=("left_hand",)
    ),
    "propping": Posture(
        {
            "shoulder": ((65, 95), (20, 40), (0, 30)),
            "elbow": ((-45, -20),),
            "wrist": ((-70, -40),),
        },
        resting=("left_hand",),
    ),
}

_SEATED: dict[str, Limits] = {"hip": ((-100, -70),), "knee": ((50, 100),), "spine1": ((0, 35),)}
_FOLDED: dict[str, Limits] = {
    "collar": ((0, 20),),
    "shoulder": ((15, 50), (25, 45), (45, 75)),
    "elbow": ((50, 70),),
}
_FOLDED_HANDS: Targets = {
    "left_hand": ("spine2", ((-0.2, -0.12), (0.03, 0.12), (0.12, 0.19))),
    "right_hand": ("spine2", ((0.1, 0.18), (-0.06, 0.0), (0.1, 0.17))),
}
# The knees sink as far as the thighs twist outwards.
_CROSSED: dict[str, Limits] = {
    "hip": ((-95, -55), (30, 55), (-100, -45)),
    "knee": ((115, 145), (-5, 0)),
    "ankle": ((10, 45),),
}
_CROSSED_FEET: Targets = {
    "left_ankle": ("pelvis", ((-0.14, -0.04), (-0.2, -0.08), (0.15, 0.2))),
    "right_ankle": ("pelvis", ((0.04, 0.14), (-0.26, -0.12), (0.28, 0.36))),
}
_ON_SEAT = ("hip", "ankle")
_SHINS_DOWN = ("knee", "foot")
_POINTED: dict[str, Limits] = {"ankle": ((-10, 55),)}
_KNEELING_ARMS = ("free", "free", "free", "knee", "belly", "face")
_ON_BACK: dict[str, Limits] = {
    "pelvis": ((-90, -90), (0, 0), (-8, 8)),
    "hip": ((-8, 5), (-8, 12), (-30, 10)),
    "knee": ((0, 15),),
    "ankle": ((5, 40),),
    "neck": ((0, 25),),
    "head": ((-10, 15), (-8, 8), (-40, 40)),
}
_BACK_ARMS = ("beside", "beside", "beside", "belly", "belly", "overhead", "face")
_BACK_DOWN = ("hip", "spine3", "ankle")

POSTURES: dict[str, tuple[Posture, ...]] = {
    "cross-legged": (
        Posture(
            _CROSSED | {"pelvis": ((-30, -10),), "spine1": ((10, 30),), "spine2": ((0, 15),)},
            ("knee", "knee", "free", "free", "belly", "face"),
            _ON_SEAT,
            _CROSSED_FEET,
        ),
        Posture(  # hunched forward
            _CROSSED
            | {"pelvis": ((-25, 0),), "spine1": ((25, 45),), "spine2": ((15, 30),)}
            | {"spine3": ((0, 20),), "neck": ((-10, 30),)},
            ("face", "face", "knee", "free"),
            _ON_SEAT,
            _CROSSED_FEET,
        ),
    ),
    "kneeling": (
        Posture(  # upright
            _POINTED | {"hip": ((-20, 5), (-6, 10)), "knee": ((90, 110),)},
            ("free", "free", "free", "belly", "face"),
            _SHINS_DOWN,
        ),
        Posture(  # on the heels
            {"pelvis": ((-10, 20),), "hip": ((-80, -60), (-6, 18)), "knee": ((142, 150),)}
            | {"ankle": ((35, 55),), "spine1": ((0, 30),)},
            _KNEELING_ARMS,
            _SHINS_DOWN,
        ),
        Posture(  # on one knee
            {"left_hip": ((-105, -80), (-3, 15)), "left_knee": ((70, 115),), "spine1": ((0, 25),)}
            | {"right_hip": ((-25, 15),), "right_knee": ((80, 115),), "right_ankle": ((-20, 55),)},
            _KNEELING_ARMS,
            ("left_ankle", "left_foot", "right_knee", "right_foot"),
        ),
        Posture(  # on all fours
            _POINTED
            | {"pelvis": ((70, 90),), "hip": ((-110, -70), (-5, 12)), "knee": ((80, 120),)}
            | {"neck": ((-35, 10),)},
            ("propping",),
            _SHINS_DOWN,
        ),
    ),
    "hands at face": (
        Posture({"neck": ((-5, 30),), "spine2": ((0, 15),)}, ("face",)),
        Posture(
            {f"left_{name}": limits for name, limits in _BENT_ARM.items()},
            targets=_ARMS["face"].targets,
        ),
        Posture(_SEATED | {"neck": ((-5, 30),)}, ("face",)),
    ),
    "arms folded": (
        Posture(_FOLDED, targets=_FOLDED_HANDS),
        Posture(_FOLDED | {"hip": ((-10, 5), (-8, 8))}, targets=_FOLDED_HANDS),
        Posture(_FOLDED | _SEATED | {"spine1": ((-5, 15),)}, targets=_FOLDED_HANDS),
    ),
    "lying": (
        Posture(_ON_BACK, _BACK_ARMS, _BACK_DOWN),
        Posture(_ON_BACK | {"hip": ((-5, 5), (-9, 0), (-20, 5))}, _BACK_ARMS[:4], _BACK_DOWN),
        Posture(  # one knee drawn up
            _ON_BACK | {"left_hip": ((-65, -25), (-5, 30)), "left_knee": ((50, 125),)},
            _BACK_ARMS,
            _BACK_DOWN,
        ),
        Posture(  # both
            _ON_BACK | {"hip": ((-60, -30), (-6, 12)), "knee": ((65, 120),)}, _BACK_ARMS, _BACK_DOWN
        ),
        Posture(  # with the back raised, as in a hospital bed
            _ON_BACK
            | {"pelvis": ((-75, -55),), "hip": ((-45, -20), (-8, 10)), "knee": ((0, 35),)}
            | {"spine1": ((5, 20),)},
            ("belly", "belly", "knee", "face"),
            ("hip", "ankle"),
        ),
        Posture(  # on the left side
            {"pelvis": ((-90, -90), (0, 0), (70, 115)), "spine1": ((0, 25),)}
            | {"hip": ((-85, -5), (-15, 0)), "knee": ((10, 110),), "ankle": ((0, 35),)},
            ("ahead", "ahead", "face"),
            ("left_hip", "left_shoulder", "left_knee", "left_ankle"),
            {
                "right_knee": ("left_knee", ((-0.13, -0.08), (-0.05, 0.2), (-0.05, 0.15))),
                "right_ankle": ("left_ankle", ((-0.1, -0.03), (-0.05, 0.2), (-0.15, 0.25))),
            },
        ),
        Posture(  # on the front
            {"pelvis": ((-90, -90), (0, 0), (170, 180)), "hip": ((-8, 5), (-6, 15))}
            | {"knee": ((0, 35),), "ankle": ((35, 55),)}
            | {"neck": ((-25, 0), (-5, 5), (10, 35)), "head": ((-20, 0), (-5, 5), (10, 45))},
            ("beside", "overhead"),
            ("hip", "spine3", "knee"),
        ),
    ),
}

# Metres: the radius of the balls at each kind of joint.
_RADII = {"hip": 0.09, "knee": 0.055, "ankle": 0.04, "foot": 0.025, "neck": 0.05, "head": 0.09}
_RADII |= {"collar": 0.05, "shoulder": 0.05, "elbow": 0.038, "wrist": 0.028, "hand": 0.025}
_TRUNK_RADIUS, _TRUNK_OFFSET = 0.105, (0.04, 0, 0.035)  # of two balls at each of its joints
_HEAD_OFFSET = (0, 0.04, 0.01)
_ALONG_BONE = (0.25, 0.5, 0.75)  # where a long bone has further balls
_SAME_ARMS_CHANCE = 0.6
_SUPPLE_TWIST = -100  # degrees of a thigh, outwards, at which crossed shins lie flat
_STEPS, _MAX_STEP = 12, 0.3  # of Gauss-Newton, and radians in one
# Metres of a missed target that cost as much as a radian from the drawn angles.
_LIMB_STIFFNESS, _TRUNK_STIFFNESS = 0.05, 0.25
_OVERLAP_WEIGHT = 1.5  # relative to a missed target


class PostureSettler:
    """Draws `POSTURES` for the starter's skeleton, whose rest `joints` (K, 3) are an adult's."""

    def __init__(self, skeleton: Skeleton, joints: HostArray, supple: bool) -> None:
        self._skeleton, self._joints, self._ranges = skeleton, joints, skeleton.ranges.copy()
        if supple:
            self._ranges[self._named("hip", False), 2, 0] = np.radians(_SUPPLE_TWIST)
        kinds = [name.split("_")[-1] for name in skeleton.names]
        radii = [_RADII.get(kind, _TRUNK_RADIUS) for kind in kinds]
        balls = [(k, joints[k], radius) for k, radius in enumerate(radii)]  # ball k is joint k
        for k, (kind, above) in enumerate(zip(kinds, skeleton.parents, strict=True)):
            if kind in ("knee", "ankle", "elbow", "wrist"):
                bone, taper = joints[k] - joints[above], radii[k] - radii[above]
                balls += [
                    (above, joints[above] + t * bone, radii[above] + t * taper) for t in _ALONG_BONE
                ]
            elif kind == "head":
                balls.append((k, joints[k] + _HEAD_OFFSET, radii[k]))
            elif kind not in _RADII:
                offsets = np.multiply(_TRUNK_OFFSET, [[1, 1, 1], [-1, 1, 1]])
                balls += [(k, joints[k] + offset, radii[k]) for offset in offsets]
        self._parts, self._centres, self._radii = map(np.array, zip(*balls, strict=True))
        limbs, reach = skeleton.limbs[self._parts], self._radii[:, None] + self._radii
        apart = np.linalg.norm(self._centres[:, None] - self._centres, axis=2) > reach
        self._pairs = np.array(np.nonzero(apart & (limbs[:, None] < limbs)))
        central = ["_" not in name for name in skeleton.names]
        self._stiffness = np.where(central, _TRUNK_STIFFNESS, _LIMB_STIFFNESS).repeat(3)

    def draw(self, kind: str, angles: HostArray, rng: np.random.Generator) -> HostArray:
        """Return swing and twist angles (K, 3), from `angles` where the table gives none."""
        posture = POSTURES[kind][rng.integers(len(POSTURES[kind]))]
        rows, angles = [(posture, False)], angles.copy()
        if posture.arms:
            left, right = rng.choice(posture.arms, 2)
            right = left if rng.random() < _SAME_ARMS_CHANCE else right
            rows += [(_ARMS[left], False), (_ARMS[right], True)]
        resting, targets = [], []
        for row, mirrored in rows:
            side = "" if row is posture else "left_"
            for name, limits in row.angles.items():
                for joint in self._named(side + name, mirrored):
                    angles[joint, : len(limits)] = np.radians(rng.uniform(*np.transpose(limits)))
            resting += [joint for name in row.resting for joint in self._named(name, mirrored)]
            for name, (near, limits) in row.targets.items():
                (joint,), (part,) = self._named(name, mirrored), self._named(near, mirrored)
                offset = rng.uniform(*np.transpose(limits)) * [-1 if mirrored else 1, 1, 1]
                targets.append((joint, part, self._joints[part] + offset))
        angles = self._settled(angles, resting, targets)
        if rng.random() < 0.5:
            angles = angles[self._skeleton.mirror]
            angles[self._skeleton.mirror == np.arange(len(angles)), 1:] *= -1
        return angles

    def _named(self, name: str, mirrored: bool) -> list[int]:
        names, mirror = self._skeleton.names, self._skeleton.mirror
        assert mirror is not None
        joints = [k for k, each in enumerate(names) if name in (each, each.split("_")[-1])]
        return [mirror[k] if mirrored else k for k in joints]

    def _moved(
        self, angles: HostArray, parts: HostArray, points: HostArray
    ) -> tuple[HostArray, HostArray]:
        """Return rest `points` (n, 3) of `parts` posed, and their derivatives (n, 3, 3 K)."""
        skeleton, swings = self._skeleton, angles * [1, 1, 0]
        motions = skeleton.transforms(self._joints, skeleton.pose_from_angles(angles), np.zeros(3))
        matrices = motions.matrices()[parts]
        posed = (matrices[..., :3] @ points[..., None])[..., 0] + matrices[..., 3]
        axes = left_jacobians(swings)
        axes[:, :, 2] = rotation_matrices(swings)[:, :, 2]
        axes = (skeleton.tree.above(motions.rotations) @ skeleton.frames @ axes).mT
        levers = posed[:, None] - motions.move_each(self._joints)
        levers *= skeleton.subtrees.T[parts, :, None]
        return posed, np.cross(axes, levers[:, :, None]).reshape(len(points), -1, 3).mT

    def _settled(
        self, drawn: HostArray, resting: list[int], targets: list[tuple[int, int, HostArray]]
    ) -> HostArray:
        """Return angles near `drawn` (K, 3) that bring each joint to its point of another part."""
        low, high = self._ranges.reshape(-1, 2).T
        parts = np.array([*self._parts, *(part for _, part, _ in targets)])
        points = np.vstack([self._centres, *(point for _, _, point in targets)])
        reaching, count = [joint for joint, _, _ in targets], len(self._parts)
        angles = drawn = drawn.ravel().clip(low, high)
        for _ in range(_STEPS):
            posed, slopes = self._moved(angles.reshape(-1, 3), parts, points)
            terms = [(posed[reaching] - posed[count:], slopes[reaching] - slopes[count:])]
            terms.append(self._overlaps(posed, slopes))
            if resting:
                heights, rises = posed[:count, 1] - self._radii, slopes[:count, 1]
                heights, rises = heights - heights[resting].mean(), rises - rises[resting].mean(0)
                held = np.union1d(resting, np.flatnonzero(heights < 0))
                terms.append((heights[held], rises[held]))
            errors = np.concatenate([each.ravel() for each, _ in terms])
            jacobian = np.vstack([each.reshape(-1, len(angles)) for _, each in terms])
            descent = self._stiffness**2 * (drawn - angles) - errors @ jacobian
            jacobian[:, np.where(descent < 0, angles <= low, angles >= high)] = 0
            step = np.linalg.solve(jacobian.T @ jacobian + np.diag(2 * self._stiffness**2), descent)
            angles = (angles + step.clip(-_MAX_STEP, _MAX_STEP)).clip(low, high)
        return angles.reshape(-1, 3)

    def _overlaps(self, posed: HostArray, slopes: HostArray) -> tuple[HostArray, HostArray]:
        """Return the weighted gaps (m,) of the balls that overlap, and their derivatives."""
        between = posed[self._pairs[0]] - posed[self._pairs[1]]
        lengths = np.linalg.norm(between, axis=1)
        gaps = lengths - self._radii[self._pairs].sum(axis=0)
        (first, second), directions = self._pairs[:, gaps < 0], between / lengths[:, None]
        rates = np.einsum("ma,map->mp", directions[gaps < 0], slopes[first] - slopes[second])
        return _OVERLAP_WEIGHT * gaps[gaps < 0], _OVERLAP_WEIGHT * rates
