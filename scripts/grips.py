"""The grips that the fingers' prior is learned from: animators' hands, and composed ones."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from coreg.body.fingers import DIGITS, digit_rotations
from coreg.geometry.rotations import frame_around
from coreg.io.formats.gltf import Gltf
from coreg.linalg.backend import HostArray, normalised
from coreg.motion.clips import read_bvh

_FRAMES_PER_CLIP = 3
_SAME_BONES = 0.05  # two hands whose bones' unit vectors all differ by less are duplicates
_REST_PRIOR = 0.1  # an angle's weight relative to a bone direction's residual; fixes the twists
_MAKEHUMAN_DIGITS = {"thumb": 1, "index": 2, "middle": 3, "ring": 4, "pinky": 5}

# Model-chosen degrees from the rest pose. Of the four fingers: the bends of their three joints, and
# how far they fan out. Of the thumb: its first joint's three angles, and the bends of the others.
COMPOSED = {
    "spread": ((-12, -8, -5), 6, (-28, -8, -22, -10, -10)),
    "flat": ((-8, -8, -5), -9, (10, 20, 0, 0, -5)),
    "relaxed": ((12, 18, 8), -5, (8, 8, 0, 8, 8)),
    "cupped": ((45, 5, 0), -9, (15, 10, 0, 5, 0)),
    "curled": ((30, 45, 25), -7, (15, 5, 0, 15, 15)),
    "hooked": ((5, 75, 45), -7, (8, 12, 0, 10, 10)),
    "gripping": ((50, 68, 38), -9, (25, 0, 10, 20, 30)),
    "fist": ((72, 90, 55), -9, (25, 8, 10, 30, 45)),
}
_FANNING = {"index": -1.0, "middle": 0.0, "ring": 0.9, "pinky": 2.0}  # away from the thumb
_FINGER_SPREAD, _JOINT_SPREAD = 0.2, 7  # deviations: of a finger's scale factor, and in degrees
_OTHER_GRIP_CHANCE = 0.1  # that a digit takes its angles from another grip, as in pointing


def composed(name: str) -> HostArray:
    """Return the angles (15, 3) of one of the `COMPOSED` grips."""
    (bends, fan, thumb), angles = COMPOSED[name], np.zeros((len(DIGITS), 3, 3))
    for digit, factor in _FANNING.items():
        angles[DIGITS.index(digit), :, 0] = bends
        angles[DIGITS.index(digit), 0, 1] = factor * fan
    angles[-1, 0], angles[-1, 1:, 0] = thumb[:3], thumb[3:]
    return np.radians(angles.reshape(-1, 3))


def varied(ranges: HostArray, rng: np.random.Generator) -> HostArray:
    """Return a blend of two composed grips, with random variation in each digit."""
    first, second, third = (composed(n).reshape(-1, 3, 3) for n in rng.choice([*COMPOSED], 3))
    angles = first + rng.uniform(0, 0.5) * (second - first)
    angles = np.where(rng.random((len(DIGITS), 1, 1)) < _OTHER_GRIP_CHANCE, third, angles)
    angles = (angles * rng.normal(1, _FINGER_SPREAD, (len(DIGITS), 1, 1))).reshape(-1, 3)
    angles += np.radians(_JOINT_SPREAD) * rng.normal(size=angles.shape)
    return angles.clip(ranges[..., 0], ranges[..., 1])


def palm_frame(wrist: HostArray, joints: HostArray) -> HostArray:
    """Return (3, 3) for a left hand's `joints` (15, 3): across, out of the back, and along."""
    index, middle, pinky, ring = joints[:12:3]
    return frame_around((index + middle + pinky + ring) / 4 - wrist, pinky - index)


def captured(folder: Path, frames: HostArray, ranges: HostArray) -> HostArray:
    """Return the grips (n, 15, 3) whose bones point as those of the folder's hands do.

    `frames` (15, 3, 3) are the left hand's, in its `palm_frame`.
    """
    hands: list[HostArray] = []
    for path in sorted(folder.iterdir()):
        for bones in {".bvh": _bvh_hands, ".glb": _gltf_hands}[path.suffix](path):
            if all(np.abs(bones - other).max() > _SAME_BONES for other in hands):
                hands.append(bones)
    free = ranges[..., 0] < ranges[..., 1]

    def grip(values: HostArray) -> HostArray:
        angles = np.zeros(free.shape)
        angles[free] = values
        return angles

    def errors(values: HostArray, bones: HostArray) -> HostArray:
        rotated = digit_rotations((frames @ grip(values)[:, :, None])[:, :, 0]) @ frames
        return np.append(rotated[:, :, 2] - bones, _REST_PRIOR * values)

    start, bounds = composed("curled")[free], tuple(ranges[free].T)
    return np.array([grip(least_squares(errors, start, bounds=bounds, args=(h,)).x) for h in hands])


def _bones(side: str, rest: HostArray, positions: HostArray, rotations: HostArray) -> HostArray:
    """Return unit vectors (15, 3) along the bones, in the palm's frame, as of a left hand.

    `rest`, `positions` (16, 3) and `rotations` (16, 3, 3) from the rest pose list the wrist, then
    the fingers. Fingertips are not joints, so at rest the last bone continues the one before it.
    """
    along = np.diff(rest[1:].reshape(-1, 3, 3), axis=1)[:, [0, 1, 1]].reshape(-1, 3)
    signs = np.array([1 if side == "L" else -1, 1, 1])
    bones = (rotations[1:] @ along[:, :, None])[:, :, 0] * signs
    return normalised(bones) @ palm_frame(positions[0] * signs, positions[1:] * signs)


def _bvh_hands(path: Path) -> Iterator[HostArray]:
    clip = read_bvh(path)
    for side in "LR":
        names = ["wrist", *(f"finger{_MAKEHUMAN_DIGITS[d]}-{n}" for d in DIGITS for n in (1, 2, 3))]
        ids = [clip.names.index(f"{name}.{side}") for name in names]
        yield _bones(side, clip.rest[ids], clip.positions[0, ids], clip.rotations[0, ids])


def _gltf_hands(path: Path) -> Iterator[HostArray]:
    file = Gltf(path.read_bytes(), path.parent)
    nodes = file.json["nodes"]
    plain = [re.sub(r"DEF-|f_|\.", "", node["name"]) for node in nodes]
    names = ["hand", *(f"{digit}0{n}" for digit in DIGITS for n in (1, 2, 3))]
    hands = {side: [plain.index(name + side) for name in names] for side in "LR"}
    rest = np.array([file.transforms[node] for node in range(len(nodes))])
    for clip in file.json["animations"]:
        for phase in np.linspace(0, 1, _FRAMES_PER_CLIP):
            world = {-1: np.eye(4)}
            rotations = {
                channel["target"]["node"]: file.accessor(
                    clip["samplers"][channel["sampler"]]["output"]
                )
                for channel in clip["channels"]
                if channel["target"]["path"] == "rotation"
            }
            for node, parent in file.parents.items():
                local = np.linalg.solve(file.transforms[parent], rest[node])
                if node in rotations:
                    turn = Rotation.from_quat(
                        rotations[node][round(phase * (len(rotations[node]) - 1))]
                    )
                    local[:3, :3] = turn.as_matrix() * np.linalg.norm(local[:3, :3], axis=0)
                world[node] = world[parent] @ local
            for side, ids in hands.items():
                posed = np.array([world[node] for node in ids])
                moved = (posed @ np.linalg.inv(rest[ids]))[:, :3, :3]
                yield _bones(side, rest[ids, :3, 3], posed[:, :3, 3], moved)
