"""A small, mirror-symmetric rigged tube, for tests that need dense solves or quick runs."""

from dataclasses import replace

import numpy as np

from coreg.alternating.initial import initial_shared
from coreg.alternating.shape import deformation_to
from coreg.alternating.state import Registration, Subject
from coreg.body.rig import Rig
from coreg.io.scans import write_ply
from coreg.io.text import write_json


def tube_rig(rings=11, sides=6):
    """An egg-shaped tube along x, with a root in the middle and two joints on each side."""
    x = np.repeat(np.linspace(-0.6, 0.6, rings), sides)
    angle = np.tile(2 * np.pi * np.arange(sides) / sides, rings)
    radius = 0.1 * (1 + 0.25 * np.cos(9 * x)) * (1 + 0.2 * np.sin(angle) + 0.15 * np.cos(2 * angle))
    body = np.column_stack([x, radius * np.cos(angle), radius * np.sin(angle)])
    vertices = np.vstack([body, [[-0.66, 0, 0], [0.66, 0, 0]]])
    faces = []
    for side in range(sides):
        after, last = (side + 1) % sides, (rings - 1) * sides
        faces += [[len(body), after, side], [len(body) + 1, last + side, last + after]]
        for ring in range(rings - 1):
            a, b = ring * sides + side, ring * sides + after
            c, d = b + sides, a + sides
            faces += [[a, b, c], [a, c, d]] if ring < rings // 2 else [[a, b, d], [b, c, d]]
    joints = np.outer([0, 0.15, -0.15, 0.4, -0.4], [1.0, 0, 0])
    marked = np.linspace(0, len(body) - 1, 14).astype(int)
    landmarks = {f"mark {index}": vertices[index] for index in marked}
    return Rig(vertices, np.array(faces), joints, np.array([-1, 0, 0, 1, 2]), landmarks=landmarks)


def subject_of(model, rest):
    joints = model.joint_regressor @ rest
    return Subject(rest, deformation_to(model.template.surface, rest), joints, prior=model.mean)


def posed_scans(model, count, rng, noise=0.0, spread=0.4):
    """Return registrations of the model's mean in random poses."""
    scans, joints = [], model.joint_regressor @ model.mean
    for _ in range(count):
        pose, shift = rng.normal(0, spread, joints.shape), rng.normal(0, 0.1, 3)
        vertices = model(pose=pose, translation=shift).vertices
        transforms = model.template.skeleton.transforms(joints, pose, shift)
        scans.append(
            Registration(vertices + rng.normal(0, noise, vertices.shape), pose, transforms)
        )
    return scans


def noisy_state(model, rng):
    """Return (shared, subject, scans) in which nothing is zero and nothing fits exactly."""
    shared = initial_shared(model)
    shared = replace(shared, face_correctives=rng.normal(0, 0.03, shared.face_correctives.shape))
    subject = subject_of(model, 1.05 * model.mean + rng.normal(0, 0.002, model.mean.shape))
    return shared, subject, posed_scans(model, 5, rng, noise=0.004)


def write_tube_corpus(folder, model, rig, people=3, poses=2):
    """Write template.npz, scans/<person>/<pose>.ply and their landmarks."""
    np.savez(
        folder / "template.npz",
        vertices=rig.vertices,
        faces=rig.faces,
        joints=rig.joints,
        parents=rig.parents,
        landmarks=list(rig.landmarks.values()),
        landmark_names=list(rig.landmarks),
    )
    rng, template = np.random.default_rng(0), model.template
    for person in range(people):
        own = replace(model, mean=model.mean * rng.uniform(0.93, 1.07, 3))
        for number, scan in enumerate(posed_scans(own, poses, rng, spread=0.15)):
            name = f"person{person}/pose{number}"
            write_ply(folder / "scans" / f"{name}.ply", scan.vertices, model.faces)
            marks = template.landmarks.on(scan.vertices).tolist()
            named = dict(zip(template.landmark_names, marks, strict=True))
            write_json(folder / "landmarks" / f"{name}.json", named)
