"""A small, mirror-symmetric rigged tube, for tests that need dense solves or quick runs."""

from dataclasses import replace

import numpy as np

from coreg.alternating.initial import initial_shared
from coreg.alternating.shape import deformation_to
from coreg.alternating.state import Registration, Subject
from coreg.body.parameters import Parameters
from coreg.geometry.quads import Places
from coreg.geometry.surface import vertex_normals
from coreg.io.scans import Scan, write_ply
from coreg.io.text import write_json
from coreg.joint.cage import cage_of, transfer_to_cage
from coreg.joint.initial import stacked_pose, training_start
from coreg.joint.optimiser import Optimiser
from coreg.joint.probes import ColourTargets
from coreg.joint.scans import ObservedScan
from coreg.joint.settings import JointSettings, Stage, TermWeights
from coreg.joint.state import UNKNOWNS
from coreg.linalg.backend import to_device
from coreg.rigging.rig import Rig
from coreg.scan.cloud import sample_scan
from coreg.scan.markers import Markers, WeightedMarkers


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


def small_cage_model(tube):
    """The tube on a symmetric cage of 24 vertices, with two shapes and random correctives."""
    rings, rng = np.arange(24).reshape(6, 4), np.random.default_rng(1)
    x, angle = np.repeat(np.linspace(-0.7, 0.7, 6), 4), np.tile(np.pi / 2 * np.arange(4), 6)
    cage = np.column_stack([x, 0.17 * np.cos(angle), 0.14 * np.sin(angle)])
    turned = np.roll(rings, -1, axis=1)
    walls = np.stack([rings[:-1], turned[:-1], turned[1:], rings[1:]], axis=2).reshape(-1, 4)
    model = transfer_to_cage(tube, cage, np.vstack([walls, rings[0, ::-1], rings[-1]]))
    grid = cage_of(model.template).grid
    directions = np.concatenate(
        [model.shape_directions, grid.on(rng.normal(0, 0.01, (24, 3, 1)))], 2
    )
    correctives = grid.on(rng.normal(0, 0.01, (24, 3, 12)))
    return replace(model, shape_directions=directions, correctives=correctives)


def joint_problem(model, rng, device="cpu", sliding=True, points=12, scans=3):
    """Return an optimiser, its problem with every term on, and a state at which none is zero."""
    template, subjects = model.template, np.arange(scans) % 2
    names = (*template.landmark_names[:3], *model.joint_names[3:])
    fits, observed = [], []
    for subject in subjects:
        fits.append(
            Parameters(rng.normal(0, 0.3, (5, 3)), rng.normal(0, 0.1, 3), rng.normal(size=2))
        )
        posed = model(**vars(replace(fits[-1], betas=np.full(2, subject - 0.5)))).vertices
        cloud = sample_scan(Scan(posed, model.faces), 500, rng)
        taken, roots = rng.permutation(500)[:points], rng.normal(size=(5, 2, 3))
        keypoints = WeightedMarkers(names, rng.normal(0, 0.3, (5, 3)), roots.mT @ roots)
        landmarks = WeightedMarkers.of(Markers.certain({names[0]: rng.normal(0, 0.3, 3)}))
        seen = cloud.points[taken], cloud.normals[taken], keypoints, landmarks
        pins = ColourTargets(
            posed[:24] + 0.01, vertex_normals(posed, model.faces)[:24], np.linspace(0, 1, 24)
        )
        observed.append(
            ObservedScan(*seen, np.array([0, 0.6, 0.8, 0.0]), pins if subject else None)
        )
    settings = JointSettings(corrective_joints=2, sliding=sliding, inner_steps=5000)
    priors, betas = training_start(model, fits, subjects, settings)
    optimiser = Optimiser.of(observed, priors, settings, True, device)
    places = Places(
        rng.integers(22, size=scans * points), rng.uniform(0.1, 0.9, (scans * points, 2))
    )
    state = optimiser.with_places(betas, np.array([stacked_pose(fit) for fit in fits]), places)
    state = state.moved({name: rng.normal(0, 0.02, state.value(name).shape) for name in UNKNOWNS})
    confidences = iter(rng.uniform(0.2, 1.2, scans * points))
    each = [
        replace(
            own,
            confidences=to_device(np.fromiter(confidences, float, batch.points.shape[0]), device),
        )
        for own, batch in zip(state.correspondences, optimiser.batches, strict=True)
    ]
    problem = optimiser.problem(Stage(TermWeights(), 0.1, sliding, False))
    return optimiser, problem, replace(state, correspondences=tuple(each))
