"""The kinds of measurement. Each takes a figure and a definition's keys, and gives a `Reading`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from itertools import pairwise
from operator import add

import numpy as np

from coreg.anthropometry.definitions import Table
from coreg.anthropometry.figure import Figure
from coreg.anthropometry.readings import Gradient, Point, Reading
from coreg.geometry.anchors import Anchors
from coreg.geometry.sections import Section, hull_order, path_length, volume
from coreg.linalg.backend import HostArray, area_vectors, dot3, normalised

_LEVELS = 9  # sections, among which the least or the greatest girth is taken
_MIN_SINE = 0.3  # of the angle between skin and a girth's plane: bounds the gradient at a ledge
_ACROSS, _UP, _FRONT = np.eye(3)


def girth(figure: Figure, keys: Table) -> Reading:
    axis = figure.direction(keys.get("across", "up"))
    if "at" in keys:
        points = [figure.point(keys["at"])]
    else:
        ends = [figure.point(end) for end in keys.get("least") or keys["greatest"]]
        points = [Point.blend(ends, [1 - t, t]) for t in np.linspace(0, 1, _LEVELS)]
    faces = figure.lookup.region(keys.get("on", "body")).faces
    sections = Section.through(figure.vertices, faces, [p.position for p in points], axis)
    found = []
    for point, section in zip(points, sections, strict=True):
        if "on" not in keys or not keys.get("taut", True):
            section = section.nearest_loop(point.position[None])
        order = hull_order(section.points, axis) if keys.get("taut", True) else section.order()
        if len(order) > 2:
            closed = np.append(order, order[0])
            found.append((path_length(section.points[closed]), point, section, closed))
    if not found:
        return Reading()
    value, point, section, order = (min if "least" in keys else max)(found, key=lambda f: f[0])
    curve, tape = section.points[order], section.anchors[order]
    gradient = _plane_gradient(figure, tape, _length_slopes(curve), point, axis)
    return Reading(value, gradient, curve, tape, axis=axis, outline=section.points[section.lines])


def _length_slopes(curve: HostArray) -> HostArray:
    """Return (n, 3): the derivative of a curve's length by each of its points."""
    steps = normalised(np.diff(curve, axis=0))
    return np.pad(steps, ((1, 0), (0, 0))) - np.pad(steps, ((0, 1), (0, 0)))


def _plane_gradient(
    figure: Figure, tape: Anchors, slopes: HostArray, point: Point, axis: HostArray
) -> Gradient:
    """Return the gradient of what depends, by `slopes` (n, 3), on a closed tape in a plane.

    Skin that slides leaves the tape in its plane. The plane moves with `point`.
    """
    normals = normalised(tape.on(figure.normals))
    in_plane = np.maximum(1 - (normals @ axis) ** 2, _MIN_SINE**2)
    vectors = (dot3(slopes, normals) / in_plane)[:, None] * normals
    by_level = Gradient.of_point(point, -(vectors @ axis).sum() * axis)
    return Gradient.of_anchors(tape, vectors) + by_level


def length(figure: Figure, keys: Table) -> Reading:
    """Go from point to point over the skin, each time by the shorter way in one plane.

    A tape that is `stuck` is laid on the template, and moves with the skin.
    """
    laid_on, key = figure.lookup.on_template() if keys.get("stuck") else figure, str(keys)
    if key not in laid_on.tapes:
        spans = []
        for ends in pairwise(map(laid_on.point, keys["points"])):
            if (span := _span(laid_on, keys, *ends)) is None:
                return Reading()
            spans.append(span)
        laid_on.tapes[key] = reduce(add, spans)
    curve = (tape := laid_on.tapes[key]).on(figure.vertices)
    gradient = Gradient.of_anchors(tape, _length_slopes(curve))
    marks = np.array([figure.point(place).position for place in keys["points"]])
    if not keys.get("to_floor"):
        return Reading(path_length(curve), gradient, curve, tape, marks)
    drop = extent(_UP, figure, {"points": keys["points"][-1:]})
    curve = np.vstack([curve, curve[-1] - drop.value * _UP])
    return Reading(path_length(curve), gradient + drop.gradient, curve, marks=marks)


def _span(figure: Figure, keys: Table, first: Point, last: Point) -> Anchors | None:
    ends = np.array([first.position, last.position])
    if "facing" in keys:
        facing = figure.direction(keys["facing"])
    else:
        facing = np.sum([p.weights @ figure.normals[p.vertices] for p in (first, last)], axis=0)
    axis = normalised(np.cross(ends[1] - ends[0], facing))
    (section,) = Section.through(figure.vertices, figure.faces, ends[:1], axis)
    if not len(section.points):
        return None
    tape = section.nearest_loop(ends).shorter_arc(ends)
    if not keys.get("taut", True):
        return tape
    # A taut tape is the hull of the skin that stands out beyond the straight line.
    arc = tape.on(figure.vertices)
    sideways = np.cross(axis, arc[-1] - arc[0])
    outward = sideways * np.sign((tape.on(figure.normals) @ sideways).sum())
    kept = (arc - arc[0]) @ outward > 0
    kept[[0, -1]] = True
    hull = np.flatnonzero(kept)[hull_order(arc[kept], axis)]
    return tape[np.union1d(hull, [0, len(arc) - 1])]


def distance(figure: Figure, keys: Table) -> Reading:
    if "along" in keys:
        return extent(figure.direction(keys["along"]), figure, keys)
    points = [figure.point(place) for place in keys["points"]]
    curve = np.array([point.position for point in points])
    gradient = reduce(add, map(Gradient.of_point, points, _length_slopes(curve)))
    return Reading(path_length(curve), gradient, curve, marks=curve)


def extent(direction: HostArray, figure: Figure, keys: Table) -> Reading:
    """Measure along `direction` (3,). A single point is measured from the floor."""
    if "points" in keys:
        points = [figure.point(place) for place in keys["points"]]
        if len(points) == 1:
            points.insert(0, figure.extreme({}, -direction))
    else:
        points = [figure.extreme(keys, sign * direction) for sign in (-1, 1)]
    marks = np.array([point.position for point in points])
    reach = marks @ direction
    low, high = reach.argmin(), reach.argmax()
    gradient = reduce(
        add, map(Gradient.of_point, (points[low], points[high]), (-direction, direction))
    )
    ruler = marks[-1] + np.outer(reach[[low, high]] - reach[-1], direction)
    return Reading(float(np.ptp(reach)), gradient, ruler, marks=marks)


def angle(figure: Figure, keys: Table) -> Reading:
    """Return the degrees at the second of three points, or between a line and the level."""
    points = [figure.point(place) for place in keys["points"]]
    marks = curve = np.array([point.position for point in points])
    if len(points) == 2:
        curve = np.vstack([marks, marks[0] + (marks[1] - marks[0]) * _UP])
    arms = curve[[0, 2]] - curve[1]
    units, lengths = normalised(arms), np.linalg.norm(arms, axis=1, keepdims=True)
    cosine = units[0] @ units[1]
    first, last = np.degrees(-normalised(units[::-1] - cosine * units) / lengths)
    slopes = [first, -first - last, last] if len(points) == 3 else [first, -first]
    gradient = reduce(add, map(Gradient.of_point, points, slopes))
    value = np.degrees(np.arccos(cosine.clip(-1, 1))) if lengths.all() else np.nan
    return Reading(float(value), gradient, curve, marks=marks)


def area(figure: Figure, keys: Table) -> Reading:
    if "tape" in keys:
        return _area_inside(figure, figure.lookup.tape_of(keys["tape"]))
    faces, (low, high) = figure.lookup.region(keys["on"]).faces, figure.levels(keys)
    heights = np.sort(figure.vertices[faces, 1], axis=1)[:, ::2]
    heights[:, 1] += 1e-12  # so that a level face is wholly inside or outside
    shares = np.diff(heights.clip(low, high))[:, 0] / np.diff(heights)[:, 0]
    faces, shares = faces[shares > 0], shares[shares > 0]
    if not len(faces):
        return Reading()
    vectors, corners = area_vectors(figure.vertices, faces), figure.vertices[faces]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    slopes = np.cross((shares[:, None] * normalised(vectors))[:, None], opposite) / 2
    value = shares @ np.linalg.norm(vectors, axis=1)
    sums = np.column_stack([np.bincount(faces.ravel(), each) for each in slopes.reshape(-1, 3).T])
    moving = np.flatnonzero(sums.any(axis=1))
    return Reading(float(value), Gradient(moving, sums[moving]), faces=faces)


def _area_inside(figure: Figure, girth: Reading) -> Reading:
    if girth.tape is None or girth.axis is None:
        return Reading()
    curve = girth.tape.on(figure.vertices)
    vector = np.cross(curve[:-1], curve[1:]).sum(axis=0) / 2
    steps = np.pad(np.diff(curve, axis=0), ((1, 1), (0, 0)))
    slopes = np.cross(steps[1:] + steps[:-1], normalised(vector)) / 2
    gradient = Gradient.of_anchors(girth.tape, slopes)
    return Reading(float(np.linalg.norm(vector)), gradient, curve, girth.tape)


def enclosed(figure: Figure, keys: Table) -> Reading:
    """Return a region's volume. What lies beyond `above` and `below` is pressed flat."""
    region, (low, high) = figure.lookup.region(keys["on"]), figure.levels(keys)
    heights = figure.vertices[region.faces[:, 0], 1]
    if not (inside := (low < heights) & (heights < high)).any():
        return Reading()
    with_centres, closed = region.solid
    unpressed = with_centres @ figure.vertices
    pressed = unpressed.clip([-np.inf, low, -np.inf], [np.inf, high, np.inf])
    thirds = area_vectors(pressed, closed).repeat(3, axis=0) / 3
    slopes = np.column_stack([np.bincount(closed.ravel(), c, len(pressed)) for c in thirds.T])
    gradient = Gradient()
    for key, beyond in ("above", unpressed[:, 1] < low), ("below", unpressed[:, 1] > high):
        if key in keys:
            gradient += Gradient.of_point(figure.point(keys[key]), slopes[beyond, 1].sum() * _UP)
            slopes[beyond, 1] = 0
    slopes = with_centres.T @ slopes
    moving = np.flatnonzero(slopes.any(axis=1))
    gradient += Gradient(moving, slopes[moving])
    return Reading(volume(pressed, closed), gradient, faces=region.faces[inside])


def weight(figure: Figure, keys: Table) -> Reading:
    found, density = enclosed(figure, keys), keys["density"]
    gradient = replace(found.gradient, vectors=density * found.gradient.vectors)
    return replace(found, value=density * found.value, gradient=gradient)


KINDS: dict[str, Callable[[Figure, Table], Reading]] = {
    "girth": girth,
    "length": length,
    "distance": distance,
    "height": partial(extent, _UP),
    "breadth": partial(extent, _ACROSS),
    "depth": partial(extent, _FRONT),
    "angle": angle,
    "area": area,
    "volume": enclosed,
    "weight": weight,
}
"""A ratio is not among them, as it is taken of other measurements."""
