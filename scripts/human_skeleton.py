"""SMPL's 24-joint tree placed in the MakeHuman mesh, with bones, axes and joint ranges."""

from itertools import pairwise

import numpy as np
from makehuman import MakeHuman

from coreg.body.skeleton import HUMAN_JOINTS
from coreg.geometry.rays import RayCaster
from coreg.geometry.rotations import frame_around
from coreg.geometry.symmetry import AXIS_SIGNS, POINT_SIGNS
from coreg.linalg.backend import HostArray
from coreg.rigging.bone_heat import Bones

NAMES = HUMAN_JOINTS
PARENTS = np.array(
    [-1, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 12, 13, 14, 16, 17, 18, 19, 20, 21]
)

# Each joint is the mean of these MakeHuman joint cubes; "*" is its side.
_CUBES = {
    "pelvis": "pelvis",
    "hip": "*-upper-leg",
    "spine1": "spine-3",
    "knee": "*-knee",
    "spine2": "spine-2",
    "ankle": "*-ankle",
    "spine3": "spine-1 spine-1 spine-2",
    "foot": "*-foot-1",
    "neck": "neck",
    "collar": "*-clavicle *-clavicle *-scapula spine-1",
    "head": "head",
    "shoulder": "*-shoulder",
    "elbow": "*-elbow",
    "wrist": "*-hand",
    "hand": "*-finger-2-1 *-finger-3-1 *-finger-4-1 *-finger-5-1",
}

# Degrees from the rest pose about the bending, sideways and twist axes of `frames`, for the left
# side. Model-chosen, generous bounds: the rest pose's elbows are bent and its legs are apart.
_RANGES = {
    "pelvis": ((-180, 180), (-180, 180), (-180, 180)),
    "hip": ((-130, 35), (-35, 55), (-50, 50)),
    "spine1": ((-25, 45), (-20, 20), (-15, 15)),
    "knee": ((-15, 150), (-5, 5), (-15, 15)),
    "spine2": ((-20, 30), (-20, 20), (-20, 20)),
    "ankle": ((-35, 55), (-30, 30), (-25, 25)),
    "spine3": ((-15, 20), (-15, 15), (-20, 20)),
    "foot": ((-50, 25), (-4, 4), (-4, 4)),
    "neck": ((-35, 35), (-25, 25), (-35, 35)),
    "collar": ((-25, 25), (-40, 15), (-15, 15)),
    "head": ((-35, 30), (-20, 20), (-45, 45)),
    "shoulder": ((-60, 130), (-120, 60), (-80, 80)),
    "elbow": ((-55, 105), (-8, 8), (-55, 55)),
    "wrist": ((-70, 70), (-35, 35), (-55, 55)),
    "hand": ((-35, 80), (-10, 10), (-6, 6)),
}

# Part, the joint above it, and how far up towards that joint each ring of spokes lies.
_RIB_LEVELS = (
    ("spine1", "spine2", (0.5,)),
    ("spine2", "spine3", (0.5,)),
    ("spine3", "neck", (0.1, 0.3)),
)
_RIB_LENGTH = 0.7  # fraction of the way from the spine to the skin


def kind(name: str) -> str:
    return name.split("_")[-1]


def joints(source: MakeHuman, vertices: HostArray) -> HostArray:
    """Return the joints (24, 3) of a shaped mesh."""
    cubes = [_CUBES[kind(name)].replace("*", name[0]).split() for name in NAMES]
    return np.array([np.mean([source.point(vertices, c) for c in each], axis=0) for each in cubes])


def ranges() -> HostArray:
    return np.radians([_RANGES[kind(name)] for name in NAMES])


def frames(source: MakeHuman, vertices: HostArray) -> HostArray:
    """Return (24, 3, 3). A positive bend flexes the spine, knee, elbow, wrist and fingers."""
    at = dict(zip(NAMES, joints(source, vertices), strict=True))
    across, up, forward = np.eye(3)
    upper_arm, forearm = at["left_elbow"] - at["left_shoulder"], at["left_wrist"] - at["left_elbow"]
    hinge = np.cross(upper_arm, forearm)
    knuckles = source.point(vertices, "l-finger-2-1") - source.point(vertices, "l-finger-5-1")
    palm = at["left_hand"] - at["left_wrist"]
    axes = {
        "hip": (at["left_knee"] - at["left_hip"], across),
        "knee": (at["left_ankle"] - at["left_knee"], across),
        "ankle": (forward, across),
        "foot": (forward, across),
        "collar": (across, -up),
        "shoulder": (upper_arm, hinge),
        "elbow": (forearm, hinge),
        "wrist": (palm, -knuckles),
        "hand": (palm, -knuckles),
    }
    left = np.array([frame_around(*axes.get(kind(name), (up, across))) for name in NAMES])
    right = np.array([name.startswith("right") for name in NAMES])
    return np.where(right[:, None, None], AXIS_SIGNS[:, None] * left, left)


def bones(source: MakeHuman, vertices: HostArray) -> Bones:
    """Return the skeleton's links, with the ribs, skull, heels, toes and fingers filled in."""
    places = joints(source, vertices)

    def chain(part: str, *points: str | HostArray) -> list[tuple[int, HostArray]]:
        path = [source.point(vertices, p) if isinstance(p, str) else p for p in points]
        return [(NAMES.index(part), np.array(ends)) for ends in pairwise(path)]

    links = [(int(PARENTS[j]), places[[PARENTS[j], j]]) for j in range(1, len(NAMES))]
    links += chain("head", "jaw", "head", "head-2")
    links += _ribs(source, vertices, places)
    for side in ("left", "right"):
        s, ankle = side[0], places[NAMES.index(f"{side}_ankle")]
        links += chain(f"{side}_ankle", ankle, ankle + np.array([0, -0.045, -0.025]))
        links += chain(f"{side}_wrist", f"{s}-hand", *(f"{s}-finger-1-{i}" for i in range(1, 5)))
        for digit in range(1, 6):
            links += chain(f"{side}_foot", f"{s}-toe-{digit}-1", f"{s}-toe-{digit}-3")
        for digit in range(2, 6):
            finger = [f"{s}-finger-{digit}-{i}" for i in range(1, 5)]
            links += chain(f"{side}_wrist", f"{s}-hand", finger[0]) + chain(f"{side}_hand", *finger)
    return Bones(np.array([part for part, _ in links]), np.array([ends for _, ends in links]))


def _ribs(source: MakeHuman, vertices: HostArray, places: HostArray) -> list[tuple[int, HostArray]]:
    """Return spokes from the spine towards the skin. Without them the chest follows the arms."""
    quads = source.quads["body"]
    caster = RayCaster(vertices, np.vstack([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]]))
    angles = np.radians(np.arange(15, 180, 30))
    directions = np.column_stack([np.sin(angles), 0 * angles, np.cos(angles)])
    spokes = []
    for part, above, levels in _RIB_LEVELS:
        low, high = places[NAMES.index(part)], places[NAMES.index(above)]
        for centre in (low + level * (high - low) for level in levels):
            corners, barycentric = caster.cast(np.tile(centre, (len(angles), 1)), directions)
            for skin in (barycentric[:, None] @ vertices[corners])[:, 0]:
                tip = centre + _RIB_LENGTH * (skin - centre)
                for signs in (1, POINT_SIGNS):
                    spokes.append((NAMES.index(part), np.array([centre, tip * signs])))
    return spokes
