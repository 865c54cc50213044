"""Read a clip of a person, from BVH or glTF, and check a body against it."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from coreg.body.fingers import SIDES
from coreg.body.model import BodyModel
from coreg.body.t_pose import LONG_BONES
from coreg.errors import InputError, note
from coreg.io.formats.bvh import parse_bvh
from coreg.io.formats.clip import Clip
from coreg.io.formats.gltf import Gltf
from coreg.io.formats.gltf_animation import animation_names, gltf_clip
from coreg.io.scans import parsing
from coreg.io.text import read_text
from coreg.limits import read_bytes
from coreg.linalg.backend import HostArray, dot3, normalised
from coreg.messages import listed, near_name

ANIMATED = (".glb", ".gltf", ".vrma")
# Degrees, as medians over the frames.
_MOST_MISS = 30  # between a line of the body and the clip's; makers' trunks differ by half of that
_MOST_WRING = 60  # of a joint beyond its range


def read_bvh(path: Path) -> Clip:
    text = read_text(path)
    with parsing(path, "BVH"):
        return parse_bvh(text)


def read_animation(path: Path, name: str | None = None) -> Clip:
    """Read the animation of that name, or else the first."""
    data = read_bytes(path)
    with parsing(path, "glTF"):
        names = animation_names(document := Gltf(data, path.parent))
    if not names:
        raise InputError(f"{path}: has no animation")
    if name is not None and name not in names:
        near = near_name(name, names)
        hint = f"is it '{near}'?" if near else f"it has {listed(names)}"
        raise InputError(f"{path}: has no animation '{name}'; {hint}")
    if name is None and names[1:]:
        note(f"{path}: '{names[0]}' is played; --animation chooses from {listed(names[1:])}")
    with parsing(path, "glTF"):
        return gltf_clip(document, names.index(name or names[0]))


def misses(
    model: BodyModel, poses: HostArray, theirs: Mapping[str, HostArray]
) -> dict[str, HostArray]:
    """Return the degrees (T,) between the body's limbs, hips and trunk and those of a clip.

    `theirs` are its joints (T, 3), in the frame of the `poses` (T, K, 3).
    """
    rest = model.joint_regressor @ model.mean
    posed = model.template.skeleton.transforms(rest, poses, np.zeros(3)).move_each(rest)

    def lines(at: Mapping[str, HostArray]) -> dict[str, HostArray]:
        hips, shoulders = (at[f"left_{k}"] + at[f"right_{k}"] for k in ("hip", "shoulder"))
        limbs = {
            f"{side} {start} to {end}": at[f"{side}_{end}"] - at[f"{side}_{start}"]
            for side in SIDES
            for start, end in LONG_BONES.items()
        }
        return limbs | {"hips": at["left_hip"] - at["right_hip"], "trunk": shoulders - hips}

    ours, wanted = (
        lines(dict(zip(model.joint_names, posed.swapaxes(0, 1), strict=True))),
        lines(theirs),
    )
    cosines = {name: dot3(normalised(ours[name]), normalised(wanted[name])) for name in ours}
    return {name: np.degrees(np.arccos(each.clip(-1, 1))) for name, each in cosines.items()}


def check_following(model: BodyModel, poses: HostArray, theirs: Mapping[str, HostArray]) -> None:
    """Raise `ValueError` unless the body does as the clip does, and as a person can."""
    for name, degrees in misses(model, poses, theirs).items():
        if not np.median(degrees) < _MOST_MISS:
            raise ValueError(f"the body's {name} would be {np.median(degrees):.0f}° off the clip's")
    skeleton = model.template.skeleton
    some = poses[:: 1 + len(poses) // 200]
    beyond = np.abs([skeleton.beyond_range(skeleton.angles(pose)) for pose in some])
    wrung = np.degrees(np.median(beyond.max(axis=2), axis=0))
    if wrung.max() > _MOST_WRING:
        name = model.joint_names[wrung.argmax()]
        raise ValueError(
            f"'{name}' would be {wrung.max():.0f}° beyond what a person can do, as if left and "
            "right were swapped"
        )
