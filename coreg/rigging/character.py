"""A character: a user's rigged mesh of a person."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from coreg.linalg.backend import HostArray
from coreg.rigging.bone_names import LIMBS, human_joints


@dataclass(frozen=True)
class Character:
    """A character in its file's frame, unit and pose."""

    vertices: HostArray
    faces: HostArray
    uv: HostArray | None
    joints: dict[str, HostArray]
    """The positions (3,) of the limbs' joints, by the starter's names."""
    names: tuple[str, ...]
    """The names of all bones and landmarks in the file."""


def person_joints(
    names: Sequence[str], parents: Sequence[int], positions: HostArray, roles: Mapping[str, int]
) -> dict[str, HostArray]:
    """Return `Character.joints` for joints at `positions` (N, 3), or none if they are not human."""
    try:
        bones = human_joints(names, parents, roles)
    except ValueError:
        return {}
    return {name: positions[bone] for name, bone in bones.items() if name.split("_")[-1] in LIMBS}
