"""What a person sits on, lies on, stands by or carries, made of rounded boxes. Metres, Y up."""

from functools import cache

import igl
import numpy as np
from numpy.typing import ArrayLike

from coreg.geometry.rotations import rotation_matrices
from coreg.linalg.backend import HostArray, normalised

Mesh = tuple[HostArray, HostArray]
_SITTING_COSINE = 0.6  # a person sits if the cosine of their thighs with straight down is less


@cache
def _sphere() -> Mesh:
    vertices, faces = igl.upsample(*igl.icosahedron(), 2)
    return normalised(vertices), faces


def box(low: ArrayLike, high: ArrayLike, squareness: float = 12) -> Mesh:
    """Return a rounded box between two corners. A `squareness` of 2 gives an ellipsoid."""
    vertices, faces = _sphere()
    unit = vertices / np.linalg.norm(vertices, squareness, axis=1, keepdims=True)
    return (np.add(high, low) + unit * np.abs(np.subtract(high, low))) / 2, faces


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
    if thighs[1] > -_SITTING_COSINE:
        return chair(pelvis + rng.normal([0, -0.1, -0.15], 0.015), floor, rng)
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
