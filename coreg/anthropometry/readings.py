"""What measuring gives: points and values, each with how it depends on the mesh's vertices."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from coreg.geometry.anchors import Anchors
from coreg.linalg.backend import HostArray, dot3


@dataclass(frozen=True)
class Point:
    position: HostArray
    """(3,). It is NaN if the point does not exist on this body."""
    vertices: HostArray
    """(n,): the vertices that it moves with."""
    weights: HostArray
    """(n,), which sum to one."""

    @classmethod
    def on(cls, mesh: HostArray, vertices: HostArray, weights: HostArray) -> "Point":
        return cls(weights @ mesh[vertices], vertices, weights) if len(vertices) else NOWHERE

    @classmethod
    def blend(cls, points: list["Point"], shares: Iterable[float]) -> "Point":
        pairs = list(zip(points, shares, strict=True))
        vertices, slots = np.unique(np.hstack([p.vertices for p in points]), return_inverse=True)
        weights = np.bincount(slots, np.hstack([share * p.weights for p, share in pairs]))
        return cls(np.sum([share * p.position for p, share in pairs], axis=0), vertices, weights)


NOWHERE = Point(np.full(3, np.nan), np.zeros(0, int), np.zeros(0))


@dataclass(frozen=True)
class Gradient:
    """The derivative of a value by the positions of n vertices. A vertex may be listed twice."""

    vertices: HostArray = field(default_factory=lambda: np.zeros(0, int))
    """(n,)"""
    vectors: HostArray = field(default_factory=lambda: np.zeros((0, 3)))
    """(n, 3)"""

    @classmethod
    def of_point(cls, point: Point, vector: HostArray) -> "Gradient":
        return cls(point.vertices, np.outer(point.weights, vector))

    @classmethod
    def of_anchors(cls, anchors: Anchors, vectors: HostArray) -> "Gradient":
        spread = anchors.barycentric[:, :, None] * vectors[:, None]
        return cls(anchors.corners.ravel(), spread.reshape(-1, 3))

    def __add__(self, other: "Gradient") -> "Gradient":
        vertices = np.hstack([self.vertices, other.vertices])
        return Gradient(vertices, np.vstack([self.vectors, other.vectors]))

    def split(self, normals: HostArray) -> "Sensitivity":
        """Divide it by the mesh's `normals` (V, 3)."""
        outward = dot3(self.vectors, normals[self.vertices])
        along = self.vectors - outward[:, None] * normals[self.vertices]
        return Sensitivity.summed(self.vertices, np.column_stack([outward, along, self.vectors]))


@dataclass(frozen=True)
class Sensitivity:
    """How a value changes with errors at n vertices, in whichever posture it was measured."""

    vertices: HostArray
    """(n,)"""
    slopes: HostArray
    """(n, 7): by a move along the normal (1), along the skin (3), and in space (3)."""

    @classmethod
    def summed(cls, vertices: HostArray, slopes: HostArray) -> "Sensitivity":
        unique, slots = np.unique(vertices, return_inverse=True)
        return cls(unique, np.column_stack([np.bincount(slots, each) for each in slopes.T]))

    @classmethod
    def blend(cls, terms: list["Sensitivity"], factors: Iterable[float]) -> "Sensitivity":
        slopes = [factor * term.slopes for term, factor in zip(terms, factors, strict=True)]
        return cls.summed(np.hstack([term.vertices for term in terms]), np.vstack(slopes))


@dataclass(frozen=True)
class Reading:
    """One measurement of one body, in its posture's frame."""

    value: float = np.nan
    """In metres or their powers, degrees or kilograms. NaN if it cannot be taken."""
    gradient: Gradient = field(default_factory=Gradient)
    curve: HostArray | None = None
    """(n, 3): where the tape or the ruler runs. A girth's last point is its first."""
    tape: Anchors | None = None
    """The points of `curve` on the mesh, if it lies on the skin."""
    marks: HostArray | None = None
    """(m, 3): the points that it is taken between."""
    axis: HostArray | None = None
    """(3,): the normal of a girth's plane."""
    outline: HostArray | None = None
    """(k, 2, 3): the line segments in which a girth's plane cuts the skin."""
    faces: HostArray | None = None
    """(f, 3): the skin that an area or a volume is taken of."""
