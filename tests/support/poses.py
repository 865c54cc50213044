"""Poses of the starter."""

import numpy as np

from coreg.geometry.surface import vertex_normals


def bent(model, rng, spread=0.5):
    skeleton = model.template.skeleton
    return skeleton.pose_from_angles(spread * rng.uniform(*np.moveaxis(skeleton.ranges, 2, 0)))


def mean_distance(model, first, second):
    return model.template.surface.mass @ np.linalg.norm(first - second, axis=1)


# Degrees about x, y and z. The first is a tucked pelvis under a round back, with parallel legs.
STOOPED = {
    "pelvis": [-12, 0, 0],
    "left_hip": [12, 0, -6],
    "right_hip": [12, 0, 6],
    "left_ankle": [0, 0, 6],
    "right_ankle": [0, 0, -6],
    "spine1": [10, 0, 0],
    "spine3": [6, 0, 0],
    "neck": [22, 0, 0],
    "head": [-26, 0, 0],
}


def pose_of(model, degrees):
    return np.radians([degrees.get(name, [0, 0, 0]) for name in model.joint_names])


def swollen(model, vertices, heights):
    return vertices + heights[:, None] * vertex_normals(vertices, model.faces)
