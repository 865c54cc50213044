"""What every motion parser returns."""

from dataclasses import dataclass, field

from coreg.limits import check_bytes
from coreg.linalg.backend import HostArray

_BYTES_PER_JOINT = 400  # in each frame: its matrices, and the copies that are made of them


@dataclass(frozen=True)
class Clip:
    """T frames of N joints, parents first, in the file's axes and unit. Bone tips are joints."""

    names: list[str]
    parents: list[int]
    rest: HostArray
    """(N, 3): the joints' positions without motion, which need not be a human pose."""
    rotations: HostArray
    """(T, N, 3, 3): from each joint's local axes, which are arbitrary, to the world's."""
    positions: HostArray
    """(T, N, 3)"""
    rate: float
    roles: dict[str, int] = field(default_factory=dict)
    """Joint indices by VRM's human bone names, if the file has those."""
    notes: tuple[str, ...] = ()


def check_length(frames: int, joints: int) -> None:
    check_bytes(frames * joints * _BYTES_PER_JOINT)
