"""Part transforms: the rigid motion of each part in each scan (Algorithm 1, step 3.1-3.3).

The paper fits every part by itself. The saved model is posed through its skeleton, so by default
the motions come from that skeleton too, and the subject's joints are estimated along with them.
"""

from dataclasses import replace

import numpy as np

from coreg.alternating.settings import PartSettings
from coreg.alternating.state import Registration, Shared, Solved, Subject
from coreg.alternating.weights import segmentation
from coreg.body.parameters import Parameters
from coreg.body.posing import PartTransforms, skin
from coreg.fitting.matching import Matches
from coreg.fitting.objective import PoseProblem, Targets
from coreg.fitting.point_model import PointModel, corrective_rows
from coreg.geometry.rotations import nearest_rotations
from coreg.linalg.backend import inner, like, namespace, scatter_add, to_host
from coreg.linalg.levenberg_marquardt import SharedProblem, levenberg_marquardt

_MIN_VERTICES = 3  # a part with a smaller segment has no rigid fit, and keeps its motion
_SAMPLE_STRIDE = 2  # every n-th of the template's coarse samples is fitted
_ANCHORED_WEIGHT = 0.5  # weight of a tangential residual where colour anchors the registration


def solve_free_parts(shared: Shared, subject: Subject, scan: Registration) -> Solved[Registration]:
    """Minimise, over each part's segment,  sum area |R x + t - T|^2  (Horn et al.)."""
    xp, skeleton = namespace(scan.vertices), shared.template.skeleton
    segments, count = segmentation(shared.weights), len(skeleton)
    source = subject.rest + shared.offsets(scan)
    mass = like(shared.template.surface.mass[:, None], source)
    ones = xp.ones_like(mass)
    products = xp.concat([scan.vertices, ones], axis=1)[:, :, None]
    products = products * (mass * xp.concat([source, ones], axis=1))[:, None, :]
    sums = to_host(scatter_add(segments, products, count))
    rotations, translations = scan.transforms.rotations.copy(), scan.transforms.translations.copy()
    for part in np.flatnonzero(np.bincount(segments, minlength=count) >= _MIN_VERTICES):
        mean = sums[part] / sums[part, 3, 3]
        rotations[part] = nearest_rotations(mean[:3, :3] - np.outer(mean[:3, 3], mean[3, :3]))
        translations[part] = mean[:3, 3] - rotations[part] @ mean[3, :3]
    transforms, rigid = PartTransforms(rotations, translations), like(np.eye(count)[segments], mass)
    residuals = [skin(source, rigid, x) - scan.vertices for x in (scan.transforms, transforms)]
    before, after = (inner(x, mass * x) for x in residuals)
    moved = replace(scan, pose=skeleton.pose_of(rotations), transforms=transforms)
    return Solved(moved, before, after)


def chain_problem(
    shared: Shared, subject: Subject, scans: list[Registration], settings: PartSettings
) -> tuple[SharedProblem, PointModel]:
    """Return the problem of fitting a subject's poses, with joint offsets as shared unknowns."""
    template, count = shared.template, len(subject.joints)
    samples, size = template.coarse_samples.every(_SAMPLE_STRIDE), template.surface.size
    # Each scan's problem includes the joints' prior, so widen it to count once in total.
    spread = settings.joint_spread * size * len(scans) ** 0.5
    rest = to_host(subject.rest)
    points = PointModel(
        skeleton=template.skeleton,
        joints=shared.start.joint_regressor @ rest,
        joint_directions=spread * np.eye(3 * count).reshape(count, 3, -1),
        rest=samples.on(rest),
        normals=samples.normals(rest, template.faces),
        shape_directions=None,
        weights=to_host(samples.on(shared.weights)),
        correctives=corrective_rows(to_host(samples.on(shared.correctives))),
    )
    weights, problems = np.full(len(samples), 1 / len(samples)), []
    for scan in scans:
        vertices = to_host(scan.vertices)
        matches = Matches(samples.on(vertices), samples.normals(vertices, template.faces), weights)
        anchored = 0.0 if scan.held is None else _ANCHORED_WEIGHT * samples.on(scan.held)
        targets = Targets.on_planes(points, matches, np.maximum(settings.slide, anchored))
        problems.append(PoseProblem([targets], settings.prior * size))
    return SharedProblem(problems, 3 * count), points


def solve_chained_parts(
    shared: Shared,
    subject: Subject,
    scans: list[Registration],
    settings: PartSettings,
    *,
    max_steps: int = 2,
    tolerance: float = 1e-8,
) -> Solved[tuple[Subject, list[Registration]]]:
    """Minimise Eq. 12, with priors, over the subject's poses and joints."""
    problem, points = chain_problem(shared, subject, scans, settings)
    offsets = (subject.joints - points.joints).ravel() / points.joint_directions.max()
    root = subject.joints[0]
    per_scan = [
        np.append(scan.pose, scan.transforms.move_each(subject.joints)[0] - root) for scan in scans
    ]
    start = np.concatenate([*per_scan, offsets])
    solution = levenberg_marquardt(problem, start, max_steps=max_steps, tolerance=tolerance)
    fits = [Parameters.from_vector(x, len(subject.joints)) for x in problem.split(solution.value)]
    joints = points.joints + points.joint_directions @ fits[0].betas
    moved = [
        replace(
            scan,
            pose=fit.pose,
            transforms=points.skeleton.transforms(joints, fit.pose, fit.translation),
        )
        for scan, fit in zip(scans, fits, strict=True)
    ]
    energies = solution.costs[0] / len(scans), solution.costs[-1] / len(scans)
    return Solved((replace(subject, joints=joints), moved), *energies, solution.stopped)
