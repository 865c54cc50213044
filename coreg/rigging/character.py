"""A user's rigged mesh of a person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from coreg.linalg.backend import HostArray
from coreg.rigging.bone_names import LIMBS, human_joints


@dataclass(frozen=True)
class Figure:
    """In the file's frame, unit and pose."""

    vertices: HostArray
    faces: HostArray
    uv: HostArray | None
    joints: dict[str, HostArray]
    """The limbs' (3,), by the starter's names."""
    names: tuple[str, ...]
    """Of all its own bones and landmarks."""


def person_joints(
    names: Sequence[str], parents: Sequence[int], places: HostArray, roles: Mapping[str, int]
) -> dict[str, HostArray]:
    """Return `Figure.joints` for a skeleton with joints at `places` (N, 3); none if no person's."""
    try:
        bones = human_joints(names, parents, roles)
    except ValueError:
        return {}
    return {name: places[bone] for name, bone in bones.items() if name.split("_")[-1] in LIMBS}
