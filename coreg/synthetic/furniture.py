"""What a person sits on, lies on, stands by or carries, of rounded boxes and rods. Metres, Y up."""

from functools import cache

import igl
import numpy as np
from numpy.typing import ArrayLike

from coreg.geometry.rotations import rotation_matrices
from coreg.linalg.backend import HostArray, normalised

Mesh = tuple[HostArray, HostArray]
_SITTING_COSINE = 0.6  # a person sits if the cosine of their thighs with straight down is less
_LOWEST_SEAT_M = 0.25  # a pelvis nearer the floor than this is on no chair
_WHEELCHAIR_CHANCE = 0.35  # of a seat
_ROD_SIDES = 5


@cache
def _sphere() -> Mesh:
    vertices, faces = igl.upsample(*igl.icosahedron(), 2)
    return normalised(vertices), faces


def box(low: ArrayLike, high: ArrayLike, squareness: float = 12) -> Mesh:
    """Return a rounded box between two corners. A `squareness` of 2 gives an ellipsoid."""
    vertices, faces = _sphere()
    unit = vertices / np.linalg.norm(vertices, squareness, axis=1, keepdims=True)
    return (np.add(high, low) + unit * np.abs(np.subtract(high, low))) / 2, faces


def rods(starts: ArrayLike, ends: ArrayLike, radius: float) -> Mesh:
    """Return open tubes between pairs of points, each (n, 3) or (3,)."""
    tips = np.stack(np.broadcast_arrays(np.atleast_2d(starts), ends), axis=1)
    along, sides = normalised(tips[:, 1] - tips[:, 0]), np.arange(_ROD_SIDES)
    across = normalised(np.cross(along, [0.36, 0.48, 0.8]))  # no rod runs this way
    angles = 2 * np.pi * sides[:, None, None] / _ROD_SIDES
    ring = radius * (np.cos(angles) * across + np.sin(angles) * np.cross(along, across))
    first, second = sides, np.roll(sides, -1)
    quads = np.column_stack([first, second, second + _ROD_SIDES, first + _ROD_SIDES])
    faces = quads[:, [0, 1, 2, 0, 2, 3]] + 2 * _ROD_SIDES * np.arange(len(tips))[:, None, None]
    return (tips[:, :, None] + ring.swapaxes(0, 1)[:, None]).reshape(-1, 3), faces.reshape(-1, 3)


def joined(meshes: list[Mesh]) -> Mesh:
    starts = np.cumsum([0, *(len(vertices) for vertices, _ in meshes)])
    faces = [faces + start for (_, faces), start in zip(meshes, starts, strict=False)]
    return np.vstack([vertices for vertices, _ in meshes]), np.vstack(faces)


def chair(seat: HostArray, floor: float, rng: np.random.Generator) -> Mesh:
    """Return a stool, chair or armchair that faces +Z, with the back of its seat at `seat` (3,)."""
    half, depth, thick = rng.uniform([0.16, 0.3, 0.03], [0.33, 0.5, 0.14])
    drop, square = min(floor - seat[1], -0.2), rng.uniform(4, 20)
    boxes = [box([-half, drop if rng.random() < 0.2 else -thick, 0], [half, 0, depth], square)]
    for x in (-half + 0.03, half - 0.03):
        boxes += [box([x - 0.02, drop, z], [x + 0.02, 0, z + 0.04]) for z in (0, depth - 0.04)]
    if rng.random() < 0.7:
        low, high = rng.uniform([-0.1, 0.3], [0.2, 0.75])
        boxes.append(box([-half, low, -thick], [half, high, 0], square))
    if rng.random() < 0.3:
        low = rng.choice([-0.1, 0.17])
        boxes += [box([x, low, 0], [x + np.sign(x) * thick, 0.22, depth]) for x in (-half, half)]
    vertices, faces = joined(boxes)
    return vertices + seat, faces


def _wheel(hub: HostArray, radius: float, spokes: float) -> Mesh:
    """Return a wheel whose axle runs along X, with spokes of the radius `spokes`."""
    angles = np.linspace(0, 2 * np.pi, 13)
    rim = hub + radius * np.column_stack([0 * angles, np.cos(angles), np.sin(angles)])
    return joined([rods(rim[:-1], rim[1:], 0.018), rods(hub, rim[1:], spokes)])


def wheelchair(seat: HostArray, feet: HostArray, rng: np.random.Generator) -> Mesh:
    """Return one that faces +Z, with the back of its seat at `seat` and rests under `feet` (3,)."""
    half, radius, back, thick = rng.uniform([0.21, 0.24, 0.3, 0.02], [0.3, 0.33, 0.55, 0.08])
    rest, spokes = feet - seat, rng.uniform(0.001, 0.008)
    floor = min(rest[1] - 0.07, -0.4)
    pieces = [box([-half, -thick, 0], [half, 0, 0.43]), box([-half, 0, -thick], [half, back, 0])]
    pieces.append(box([-half, rest[1] - 0.02, rest[2] - 0.08], [half, rest[1], rest[2] + 0.1]))
    for x in (-half, half):
        side = [(back, -0.16), (back, 0), (floor + 0.15, 0), (floor + 0.15, 0.45), (0.2, 0.35)]
        frame = np.insert([*side, (0.2, 0), (0, 0), (0, 0.43), rest[1:]], 0, x, axis=1)
        pieces.append(rods(frame[:-1], frame[1:], 0.014))
        pieces.append(box([x - 0.03, 0.2, 0], [x + 0.03, 0.24, 0.33]))
        for out, size in [(1.15, radius), (1.32, 0.9 * radius)][: rng.integers(1, 3)]:
            pieces.append(_wheel(np.array([out * x, floor + radius, 0.03]), size, spokes))
        pieces.append(_wheel(np.array([x, floor + 0.08, 0.47]), 0.07, 0.008))
    vertices, faces = joined(pieces)
    return vertices + seat, faces


def bedstead(body: HostArray, joints: dict[str, HostArray], rng: np.random.Generator) -> Mesh:
    """Return a bed into which a `body` (n, 3) sinks that lies with its head towards -Z.

    It may have a pillow, a frame on legs, boards at its ends, and rails. Its head end is raised
    if the person's is.
    """
    top = np.quantile(body[:, 1], 0.01) + rng.uniform(0, 0.06)
    size = 1 + 0.5 * rng.random() ** 3  # a short person has a large bed
    half, reach, thick, height = size * rng.uniform([0.4, 0.92, 0.08, 0.3], [0.6, 1.1, 0.25, 0.7])
    middle = (body.min(axis=0) + body.max(axis=0)) / 2 + rng.normal(0, 0.05, 3)
    middle[1] = top
    square, hinge = rng.uniform(8, 40), joints["pelvis"][2] - 0.1 - middle[2]
    trunk = joints["neck"] - joints["pelvis"]
    slope = np.arctan2(trunk[1], -trunk[2])
    pieces = [box([-half, -thick, -reach if slope < 0.3 else hinge], [half, 0, reach], square)]
    if slope >= 0.3:
        vertices, faces = box([-half, -thick, -reach - hinge], [half, 0, 0.05], square)
        raised = vertices @ rotation_matrices(np.array([slope, 0, 0])).T
        pieces.append((raised + np.array([0, 0, hinge]), faces))
    if rng.random() < 0.75:
        extent = rng.uniform([0.22, 0.05, 0.14], [0.38, 0.1, 0.25])
        under = joints["head"] - middle - [0, extent[1] + rng.uniform(0.02, 0.08), 0.07]
        pieces.append(box(under - extent, under + extent, rng.uniform(2.5, 5)))
    if rng.random() < 0.75:
        pieces += _bed_frame(half + 0.03, reach + 0.03, -thick, -thick - height, rng)
    vertices, faces = joined(pieces)
    return vertices + middle, faces


def _bed_frame(
    half: float, reach: float, base: float, floor: float, rng: np.random.Generator
) -> list[Mesh]:
    """Return what carries a mattress whose top is centred on the origin and whose underside is at
    the height `base`. `half` and `reach` are half of the frame's width and length."""
    corners = np.array([[-1, 0, -1], [1, 0, -1], [1, 0, 1], [-1, 0, 1]]) * [half, 0, reach]
    up, radius, inset = np.array([0, 1, 0]), rng.uniform(0.01, 0.025), rng.uniform(0.7, 1)
    pieces = [box([-half, base - rng.uniform(0.03, 0.15), -reach], [half, base, reach], 30)]
    pieces.append(rods(inset * corners + base * up, inset * corners + floor * up, 1.5 * radius))
    if rng.random() < 0.4:
        low = inset * corners + (floor + 0.12) * up
        pieces.append(rods(low, np.roll(low, 1, axis=0), 1.5 * radius))
    railed, boarded = rng.random(2) < [0.55, 0.8]
    for side, (start, end) in enumerate(zip(corners, np.roll(corners, -1, axis=0), strict=True)):
        if not (railed if side % 2 else boarded) or rng.random() < 0.1:
            continue
        height = rng.uniform(0.12, 0.35 if side % 2 else 0.6)
        if side % 2:
            start, end = start + rng.uniform([0, 0.55], [0.35, 1])[:, None] * (end - start)
        if rng.random() < (0.3 if side % 2 else 0.65):
            low, high = np.minimum(start, end) - radius, np.maximum(start, end) + radius
            pieces.append(box(low + rng.uniform(base, 0) * up, high + height * up, 12))
        else:
            posts = np.linspace(start, end, rng.integers(2, 9))
            levels = np.linspace(height, 0, rng.integers(1, 4), endpoint=False)[:, None] * up
            pieces.append(rods(posts + base * up, posts + height * up, radius))
            pieces.append(rods(start + levels, end + levels, radius))
    return pieces


def heap(rng: np.random.Generator) -> Mesh:
    """Return up to eight boxes, balls and bars that touch, about a metre across in all."""
    pieces, at = [], np.zeros(3)
    for _ in range(rng.integers(1, 9)):
        half = np.exp(rng.uniform(np.log(0.03), np.log(0.5), 3))
        vertices, faces = box(-half, half, rng.choice([2, 4, 20]))
        pieces.append((at + vertices @ rotation_matrices(rng.normal(0, 1, 3)), faces))
        at = rng.choice(pieces[rng.integers(len(pieces))][0])
    return joined(pieces)


def bed(body: HostArray, rng: np.random.Generator) -> Mesh:
    """Return a mattress or a wall against the back of a `body` (n, 3), at times with a pillow."""
    back, margin = np.quantile(body[:, 2], 0.03), rng.uniform(-0.1, 0.25, 2)
    low, high = body[:, :2].min(axis=0) - margin, body[:, :2].max(axis=0) + margin
    boxes = [box([*low, back - rng.uniform(0.03, 0.2)], [*high, back])]
    if rng.random() < 0.5:
        top = body[body[:, 1].argmax()]
        boxes.append(box(top - [0.25, 0.3, 0.2], top - [-0.25, -0.1, 0.07], 3))
    return joined(boxes)


def bag(at: HostArray, rng: np.random.Generator) -> Mesh:
    half = rng.uniform([0.04, 0.08, 0.04], [0.18, 0.25, 0.18])
    vertices, faces = box(-half, half, rng.uniform(2.5, 8))
    return at + vertices @ rotation_matrices(rng.normal(0, 0.2, 3)), faces


def furnished(body: HostArray, joints: dict[str, HostArray], rng: np.random.Generator) -> Mesh:
    """Return furniture or a bag for a `body` (n, 3) whose pelvis is upright and faces +Z."""
    pelvis, floor, choice = joints["pelvis"], body[:, 1].min(), rng.random()
    thighs = normalised(joints["left_knee"] + joints["right_knee"] - 2 * pelvis)
    if pelvis[1] - floor < _LOWEST_SEAT_M:
        mat = rng.uniform([0.25, 0.02, 0.25], [0.6, 0.12, 0.6])
        centre = np.array([pelvis[0], floor + 0.03 - mat[1], pelvis[2] + 0.1])
        return box(centre - mat, centre + mat, rng.uniform(3, 12))
    if thighs[1] > -_SITTING_COSINE:
        seat = pelvis + rng.normal([0, -0.1, -0.15], 0.015)
        if choice < _WHEELCHAIR_CHANCE:
            return wheelchair(seat, (joints["left_foot"] + joints["right_foot"]) / 2, rng)
        return chair(seat, floor, rng)
    if choice < 0.3:
        return bed(body, rng)
    if choice < 0.5:
        return bag(joints[rng.choice(["left_hand", "right_hand"])] - [0, 0.2, 0], rng)
    if choice < 0.65:
        return bag(joints["spine2"] - [0, 0, 0.2], rng)
    if choice < 0.8:
        half, feet = rng.uniform(0.2, 0.5), (joints["left_ankle"] + joints["right_ankle"]) / 2
        low, high = feet - half, feet + half
        low[1], high[1] = floor - rng.uniform(0.03, 0.25), floor + 0.01
        return box(low, high, rng.uniform(3, 12))
    angle = rng.uniform(0, 2 * np.pi)
    beside = rng.uniform(0.4, 0.6) * np.array([np.cos(angle), 0, np.sin(angle)])
    seat = np.array([pelvis[0], floor + rng.uniform(0.4, 0.8), pelvis[2] - 0.2])
    return chair(seat + beside, floor, rng)
