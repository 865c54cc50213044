"""Named points of a scan: landmarks that the user gives, or detected keypoints."""

import re
from dataclasses import dataclass, replace

import numpy as np

from coreg.geometry.rotations import Similarity
from coreg.linalg.backend import HostArray

_OTHER_SIDE = {"left": "right", "right": "left", "Lt": "Rt", "Rt": "Lt"}


@dataclass(frozen=True)
class Markers:
    names: tuple[str, ...]
    """Landmarks or joints of the template."""
    positions: HostArray
    """(n, 3)"""
    confidences: HostArray
    """(n,), in [0, 1]."""

    @classmethod
    def certain(cls, points: dict[str, HostArray]) -> "Markers":
        return cls(tuple(points), np.reshape(list(points.values()), (-1, 3)), np.ones(len(points)))

    @property
    def sure(self) -> HostArray:
        return self.confidences > 0.5

    def __len__(self) -> int:
        return len(self.names)

    def __add__(self, other: "Markers") -> "Markers":
        return Markers(
            self.names + other.names,
            np.vstack([self.positions, other.positions]),
            np.concatenate([self.confidences, other.confidences]),
        )

    def moved(self, by: Similarity) -> "Markers":
        return replace(self, positions=by(self.positions))

    def mirrored(self, known: tuple[str, ...]) -> "Markers":
        """Exchange left and right in the names, where the `known` ones have both sides."""

        def spelling(name: str) -> str:
            return re.sub(r"\W", "", name)

        spelled, names = {spelling(name): name for name in known}, []
        for name in self.names:
            other = re.sub("|".join(_OTHER_SIDE), lambda side: _OTHER_SIDE[side[0]], spelling(name))
            names.append(spelled.get(other, name))
        return replace(self, names=tuple(names))

    def among(self, names: tuple[str, ...]) -> "Markers":
        kept = [index for index, name in enumerate(self.names) if name in names]
        return Markers(
            tuple(self.names[index] for index in kept), self.positions[kept], self.confidences[kept]
        )


NO_MARKERS = Markers.certain({})


@dataclass(frozen=True)
class WeightedMarkers:
    """Markers with anisotropic weights: x costs  (x - position)' metric (x - position)."""

    names: tuple[str, ...]
    positions: HostArray
    """(n, 3)"""
    metrics: HostArray
    """(n, 3, 3)"""

    @classmethod
    def of(cls, markers: Markers) -> "WeightedMarkers":
        return cls(markers.names, markers.positions, markers.confidences[:, None, None] * np.eye(3))
