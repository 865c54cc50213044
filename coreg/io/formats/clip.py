"""What every motion parser returns."""

from dataclasses import dataclass, field

from coreg.limits import check_bytes
from coreg.linalg.backend import HostArray

_BYTES_A_JOINT = 400  # in each frame: its matrices, and the copies that are made of them


@dataclass(frozen=True)
class Clip:
    """T frames of N joints, parents first, in the file's frame and unit. Bones' ends are joints."""

    names: list[str]
    parents: list[int]
    rest: HostArray
    """(N, 3): the joints' positions without motion. That need not be a pose of a person."""
    rotations: HostArray
    """(T, N, 3, 3), each from the joint's own axes, which may be any, to the world."""
    positions: HostArray
    """(T, N, 3)"""
    rate: float
    roles: dict[str, int] = field(default_factory=dict)
    """Joints by the names of VRM's human bones, if the file gives those."""
    notes: tuple[str, ...] = ()


def check_length(frames: int, joints: int) -> None:
    check_bytes(frames * joints * _BYTES_A_JOINT)
