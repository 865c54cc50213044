"""BVH motion. Any joint may have position channels, as in Blender's files."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from coreg.linalg.backend import HostArray


@dataclass(frozen=True)
class Clip:
    """T frames of N joints, in the file's frame and unit."""

    names: list[str]
    parents: list[int]
    rest: HostArray
    """(N, 3): the joints' positions when every angle is zero."""
    rotations: HostArray
    """(T, N, 3, 3), each to the world."""
    positions: HostArray
    """(T, N, 3)"""
    rate: float

    def chain(self, joint: int) -> list[int]:
        """Return the joints from the root down to `joint`."""
        joints = [joint]
        while self.parents[joints[-1]] >= 0:
            joints.append(self.parents[joints[-1]])
        return joints[::-1]


@dataclass
class _Joint:
    name: str
    parent: int
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    channels: tuple[str, ...] = ()


def parse_bvh(text: str) -> Clip:
    start = re.search(r"MOTION\s+Frames:\s*(\d+)\s+Frame\s+Time:\s*(\S+)", text, re.IGNORECASE)
    if start is None:
        raise ValueError("it has no MOTION section with 'Frames:' and 'Frame Time:'")
    joints, count, seconds = _hierarchy(text[: start.start()]), int(start[1]), float(start[2])
    values, width = (
        np.array(text[start.end() :].split(), float),
        sum(len(j.channels) for j in joints),
    )
    if not 0 < len(values) == count * width:
        raise ValueError(
            f"it announces {count:,} frames of {width} values, and holds {len(values):,}"
        )
    if not np.isfinite(values).all() or not 0 < seconds < np.inf:
        raise ValueError("its frames or its frame time are not usable numbers")
    columns, rest = iter(values.reshape(count, width).T), np.zeros((len(joints) + 1, 3))
    # The entry after the last joint is the world, which is the root's parent, -1.
    rotations, positions = (
        np.tile(np.eye(3), (count, len(rest), 1, 1)),
        np.zeros((count, *rest.shape)),
    )
    for number, joint in enumerate(joints):
        above, offsets = rotations[:, joint.parent], np.tile(joint.offset, (count, 1))
        rotations[:, number] = above
        for channel in joint.channels:
            axis, column = "xyz".index(channel[0]), next(columns)
            if channel.endswith("position"):
                offsets[:, axis] = column
            else:
                turns = Rotation.from_rotvec(np.outer(column, np.eye(3)[axis]), degrees=True)
                rotations[:, number] = rotations[:, number] @ turns.as_matrix()
        rest[number] = rest[joint.parent] + joint.offset
        positions[:, number] = positions[:, joint.parent] + (above @ offsets[:, :, None])[:, :, 0]
    names, parents = [joint.name for joint in joints], [joint.parent for joint in joints]
    return Clip(names, parents, rest[:-1], rotations[:, :-1], positions[:, :-1], 1 / seconds)


def _hierarchy(text: str) -> list[_Joint]:
    joints, unclosed = list[_Joint](), [-1]
    text = re.sub(r"End\s+Site[^{}]*\{[^{}]*\}", "", text, flags=re.IGNORECASE)
    for line in re.sub(r"([{}])", r"\n\1\n", text).splitlines():
        match line.split():
            case ["ROOT" | "JOINT", *name] if (len(unclosed) == 1) == (not joints):
                joints.append(_Joint(" ".join(name), unclosed[-1]))
                unclosed.append(len(joints) - 1)
            case ["OFFSET", x, y, z] if (
                joints and np.isfinite([float(x), float(y), float(z)]).all()
            ):
                joints[-1].offset = float(x), float(y), float(z)
            case ["CHANNELS", _, *names] if joints and all(map(_is_channel, names)):
                joints[-1].channels = tuple(map(str.lower, names))
            case ["}"] if len(unclosed) > 1:
                unclosed.pop()
            case [] | ["{"] | ["HIERARCHY"]:
                pass
            case _:
                raise ValueError(f"its hierarchy has the line {line.strip()!r:.60}")
    if not joints or len(unclosed) > 1:
        raise ValueError("its hierarchy is empty or not closed")
    return joints


def _is_channel(name: str) -> bool:
    return bool(re.fullmatch("[xyz](position|rotation)", name.lower()))
