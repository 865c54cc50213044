"""Give the starter its fingers:  python scripts/build_fingers.py GRIPS [WHEEL]

GRIPS is a folder with MakeHuman's poses as .bvh and Mesh2Motion's animations as .glb.
"""

from dataclasses import replace
from pathlib import Path

import grips
import numpy as np
from makehuman import BODY_VERTICES, MakeHuman, from_command_line, random_sliders

from coreg.body.fingers import DIGITS, NAMES, PER_HAND, Fingers
from coreg.body.model import BodyModel
from coreg.body.model_file import STARTER_PATH, load_model, save_model
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import frame_around
from coreg.geometry.symmetry import AXIS_SIGNS
from coreg.linalg.backend import HostArray

_PEOPLE = 200  # random ones, on which the joints are regressed
_SKIN_VERTICES = 40  # a joint is regressed from this many nearest vertices
_RIDGE_M = 1e-3  # the regressor relies on no finer detail
_COMPOSED_GRIPS = 600
_GRIP_COMPONENTS = 16
_CUBE_DIGITS = dict(zip(DIGITS, (2, 3, 5, 4, 1), strict=True))

# Ranges in degrees from the rest pose, about the bending, sideways and twist axes. Model-chosen.
_FIXED = (0, 0)
_FINGER_RANGES = (
    ((-40, 90), (-25, 25), _FIXED),
    ((-20, 105), _FIXED, _FIXED),
    ((-20, 80), _FIXED, _FIXED),
)
_THUMB_RANGES = (
    ((-45, 50), (-40, 45), (-40, 40)),
    ((-35, 55), (-15, 15), _FIXED),
    ((-35, 75), _FIXED, _FIXED),
)


def chains(source: MakeHuman, vertices: HostArray) -> HostArray:
    """Return (5, 4, 3): the joints and tip of each digit of the left hand."""
    cubes = [[f"l-finger-{_CUBE_DIGITS[digit]}-{n}" for n in (1, 2, 3, 4)] for digit in DIGITS]
    return np.array([[source.point(vertices, cube) for cube in digit] for digit in cubes])


def left_frames(points: HostArray, palm: HostArray) -> HostArray:
    """Return (15, 3, 3). Fingers bend into the palm, and the thumb across it."""
    across, back, _ = palm.T
    directions = [-back] * 4 + [across - 0.45 * back]
    return np.array(
        [
            frame_around(bone, np.cross(digit[-1] - digit[0], direction))
            for digit, direction in zip(points, directions, strict=True)
            for bone in np.diff(digit, axis=0)
        ]
    )


def left_weights(source: MakeHuman) -> HostArray:
    weights, bones = np.zeros((len(source.base), PER_HAND)), source.artist_weights()
    total = np.zeros(len(source.base))
    for rows in bones.values():
        total[rows[:, 0].astype(int)] += rows[:, 1]
    for joint, name in enumerate(NAMES[:PER_HAND]):
        rows = bones[f"{name.removeprefix('left_')[:-1]}_0{name[-1]}_l"]
        weights[rows[:, 0].astype(int), joint] = rows[:, 1]
    return weights[:BODY_VERTICES] / total[:BODY_VERTICES, None]


def left_regressor(source: MakeHuman, people: HostArray, weights: HostArray) -> HostArray:
    """Return (15, V): each joint as an affine combination of its own digit's skin around it."""
    joints = np.array([chains(source, person)[:, :3].reshape(-1, 3) for person in people])
    regressor = np.zeros((PER_HAND, BODY_VERTICES))
    for joint, row in enumerate(regressor):
        digit = np.flatnonzero(weights[:, joint - joint % 3 :][:, :3].sum(axis=1) > 0.1)
        search = Neighbours(people[:, digit].mean(axis=0))
        near = digit[search.nearest(joints[:, joint].mean(axis=0)[None], _SKIN_VERTICES)[0]]
        local = np.hstack(list(people[:, near] - joints[:, joint, None]))
        gram = local @ local.T / len(people) + _RIDGE_M**2 * np.eye(len(near))
        row[near] = np.linalg.solve(gram, np.ones(len(near)))
    return regressor / regressor.sum(axis=1, keepdims=True)


def fingers_of(source: MakeHuman, model: BodyModel, clips: Path) -> Fingers:
    rng, mirror = np.random.default_rng(0), model.template.mirror
    people = np.array([source.shaped(random_sliders(rng)) for _ in range(_PEOPLE)])
    points, weights = chains(source, people.mean(axis=0)), left_weights(source)
    wrist = source.point(people.mean(axis=0), "l-hand")
    palm = grips.palm_frame(wrist, points[:, :3].reshape(-1, 3))
    frames, regressor = left_frames(points, palm), left_regressor(source, people, weights)
    ranges = np.radians([*_FINGER_RANGES * 4, *_THUMB_RANGES])
    animated = grips.captured(clips, palm.T @ frames, ranges)
    known = np.array([*animated, *(grips.varied(ranges, rng) for _ in range(_COMPOSED_GRIPS))])
    variances, directions = np.linalg.eigh(np.cov(known.reshape(len(known), -1).T))
    leading = (directions * np.sqrt(variances.clip(0)))[:, : -_GRIP_COMPONENTS - 1 : -1]
    fraction = (leading**2).sum() / variances.sum()
    print(f"{len(animated)} grips of animators; the components hold {fraction:.0%} of the variance")
    return Fingers(
        weights=np.hstack([weights, weights[mirror]]),
        joint_regressor=np.vstack([regressor, regressor[:, mirror]]),
        frames=np.concatenate([frames, AXIS_SIGNS[:, None] * frames]),
        ranges=ranges,
        grip_mean=known.mean(axis=0),
        grip_directions=leading.reshape(PER_HAND, 3, -1),
        grips=np.array([grips.composed(name) for name in grips.COMPOSED]),
    )


def build(source: MakeHuman, clips: Path) -> None:
    model = load_model()
    save_model(replace(model, fingers=fingers_of(source, model, clips)), STARTER_PATH)


if __name__ == "__main__":
    from_command_line(build, __doc__, "grips")
