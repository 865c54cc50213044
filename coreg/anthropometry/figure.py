"""A body in one posture, on which the points and directions of definitions are found."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from coreg.anthropometry.definitions import DIRECTIONS, Place, Table
from coreg.anthropometry.readings import NOWHERE, Point, Reading
from coreg.anthropometry.regions import Region
from coreg.geometry.anchors import Anchors
from coreg.geometry.sections import ray_exit
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray


class Unmeasurable(ValueError):
    """A definition names what the model lacks, or refers to itself."""


class Lookup(Protocol):
    """What a figure needs to know of its model and of the other definitions."""

    def region(self, names: str | list[str]) -> Region: ...
    def named_point(self, figure: "Figure", name: str) -> Point: ...
    def tape_of(self, name: str) -> Reading: ...
    def on_template(self) -> "Figure": ...


@dataclass(frozen=True, eq=False)
class Figure:
    vertices: HostArray
    """(V, 3) in metres, with Y up, facing +Z."""
    joints: HostArray
    """(K, 3)"""
    faces: HostArray
    lookup: Lookup
    tapes: dict[str, Anchors] = field(default_factory=dict)
    """The lengths that were laid on it, by their keys. The template's serve every body."""
    _points: dict[str, Point] = field(default_factory=dict)

    @cached_property
    def normals(self) -> HostArray:
        return vertex_normals(self.vertices, self.faces)

    @cached_property
    def height(self) -> float:
        return float(np.ptp(self.vertices[:, 1]))

    def point(self, place: Place) -> Point:
        if isinstance(place, str):
            if place not in self._points:
                self._points[place] = self.lookup.named_point(self, place)
            return self._points[place]
        if "template" in place:
            tied = self.lookup.on_template().nearest_skin(place["template"])
            return Point.on(self.vertices, tied.vertices, tied.weights)
        if "mean" in place:
            points = [self.point(each) for each in place["mean"]]
            return Point.blend(points, [1 / len(points)] * len(points))
        if "between" in place:
            fraction = self._fraction(place)
            return Point.blend([*map(self.point, place["between"])], [1 - fraction, fraction])
        if "offset" in place:
            start = self.point(place["from"])
            return replace(start, position=start.position + self.height * np.array(place["offset"]))
        if "towards" in place:
            faces = self.lookup.region(place.get("on", "body")).faces
            ray = self.point(place["from"]).position, self.direction(place["towards"])
            return Point.on(self.vertices, *ray_exit(self.vertices, faces, *ray))
        if "extreme" in place:
            return self.extreme(place, self.direction(place["extreme"]))
        return self._centre_of(self.lookup.tape_of(place["tape"]))

    def direction(self, given: Any) -> HostArray:
        """Return the unit vector (3,) of a word, of three numbers, or from a point to another."""
        if isinstance(given, str):
            return np.array(DIRECTIONS[given], float)
        if len(given) == 2:
            given = self.point(given[1]).position - self.point(given[0]).position
        return np.array(given) / np.linalg.norm(given)

    def levels(self, keys: Table) -> tuple[float, float]:
        """Return the heights of a definition's `above` and `below`, which may be infinite."""
        low, high = (
            self.point(keys[key]).position[1] if key in keys else limit
            for key, limit in (("above", -np.inf), ("below", np.inf))
        )
        return low, high

    def extreme(self, keys: Table, direction: HostArray) -> Point:
        """Return the farthest point in `direction` (3,) of a definition's tape or region."""
        if "tape" in keys:
            if (tape := self.lookup.tape_of(keys["tape"]).tape) is None:
                return NOWHERE
            best = (tape.on(self.vertices) @ direction).argmax()
            return Point.on(self.vertices, tape.corners[best], tape.barycentric[best])
        vertices = self.lookup.region(keys.get("on", "body")).vertices
        (low, high), heights = self.levels(keys), self.vertices[vertices, 1]
        vertices = vertices[(low < heights) & (heights < high)]
        if not len(vertices) or not np.isfinite(direction).all():
            return NOWHERE
        reach = (self.vertices @ direction)[vertices]
        if "within" not in keys:
            return Point.on(self.vertices, vertices[[reach.argmax()]], np.ones(1))
        weights = np.exp((reach - reach.max()) / (keys["within"] * self.height))
        counted = weights > 1e-9
        return Point.on(self.vertices, vertices[counted], weights[counted] / weights.sum())

    def nearest_skin(self, given: Place | list[float]) -> Point:
        if (key := f"nearest to {given}") not in self._points:
            place = given if isinstance(given, list) else self.point(given).position
            if not np.isfinite(place).all():
                return NOWHERE
            faces = self.lookup.region("body").faces
            anchor = Anchors.closest(np.array([place], float), self.vertices, faces)
            self._points[key] = Point.on(self.vertices, anchor.corners[0], anchor.barycentric[0])
        return self._points[key]

    def _fraction(self, keys: Table) -> float:
        """Return a given number, or how far up from the first end a point is on the template."""
        if isinstance(fraction := keys["fraction"], int | float):
            return fraction
        template = self.lookup.on_template()
        low, high, level = (template.point(p).position[1] for p in (*keys["between"], fraction))
        return (level - low) / (high - low)

    def _centre_of(self, reading: Reading) -> Point:
        if reading.tape is None or reading.curve is None:
            return NOWHERE
        steps = np.linalg.norm(np.diff(reading.curve, axis=0), axis=1)
        shares = (np.pad(steps, (0, 1)) + np.pad(steps, (1, 0))) / (2 * steps.sum())
        weights = shares[:, None] * reading.tape.barycentric
        return Point.on(self.vertices, reading.tape.corners.ravel(), weights.ravel())
