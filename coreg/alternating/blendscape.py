"""BlendSCAPE's pose correctives Q: how each face stretches with the pose (Chen et al., Eq. 16-19).

Minimises  mean |Q(pose) - S^-1 R' grad T|^2 + prior |q|^2 / scans  for each face by itself. With
the subject's shape undone, faces that depend on the same joints share one small matrix.
"""

import numpy as np

from coreg.alternating.regression import RegressionMoments, Support, from_columns, to_columns
from coreg.alternating.settings import BlendScapeSettings
from coreg.alternating.state import Registration, Shared, Solved, Subject
from coreg.body.model import BodyModel
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.linalg.backend import Array, compose, gather, inner, inverses, like, namespace

_MIN_WEIGHT = 0.1  # Q depends on a joint where its part, or the parent part, weighs this much
_INVERSE_DAMPING = 1e-2  # added to S'S: bounds S^-1 on a face that the subject has collapsed


def face_support(model: BodyModel) -> Support:
    template = model.template
    weights = template.surface.face_mean @ model.weights
    mask = Support.of_weights(weights, template.skeleton, _MIN_WEIGHT).mask
    if template.face_mirror is not None:
        mask |= mask[template.face_mirror][:, template.skeleton.mirror]
    return Support(mask)


def inverse_deformation(subject: Subject) -> Array:
    """Return the damped inverse of S, (F, 3, 3)."""
    shape = subject.deformation
    damped = compose(shape.mT, shape) + like(_INVERSE_DAMPING * np.eye(3), shape)
    return compose(inverses(damped), shape.mT)


def blendscape_moments(
    shared: Shared, scans: list[tuple[Subject, Registration]]
) -> RegressionMoments:
    surface, targets, previous = shared.template.surface, [], None
    for subject, scan in scans:
        if subject is not previous:
            previous, inverse = subject, inverse_deformation(subject)
        current = shared.face_deformations(scan)
        residuals = shared.unposed_edges(scan) - compose(subject.deformation, current)
        target = current + compose(inverse, residuals) - like(surface.tangent_projectors, current)
        targets.append(namespace(target).reshape(target, (-1, 9)))
    poses = np.array([scan.pose for _, scan in scans])
    return RegressionMoments.of_scans(shared.face_support, surface.face_areas, targets, poses)


def solve_blendscape(
    shared: Shared, moments: RegressionMoments, settings: BlendScapeSettings
) -> Solved[Array]:
    """Return q as (pairs, 9, 3), per radian."""
    template, support, xp = shared.template, shared.face_support, namespace(moments.cross)
    if template.face_mirror is not None and template.skeleton.mirror is not None:
        signs = np.outer(POINT_SIGNS, POINT_SIGNS).ravel()
        moments = moments.symmetric(support, template.face_mirror, template.skeleton.mirror, signs)
    cross, current = to_columns(moments.cross), to_columns(shared.face_correctives)
    packed = np.packbits(support.mask, axis=1)
    _, examples, pattern_of = np.unique(packed, axis=0, return_index=True, return_inverse=True)
    energies, solved, solved_rows = np.full(2, moments.squares), [], []
    for pattern, example in enumerate(examples):
        faces, joints = np.flatnonzero(pattern_of == pattern), np.flatnonzero(support.mask[example])
        width = 3 * len(joints)
        rows = (3 * support.pair_indices[faces][:, joints, None] + np.arange(3)).ravel()
        system = moments.gram[joints][:, :, joints].reshape(width, width)
        system = like(system + settings.prior * np.eye(width), cross)
        rhs, old = (xp.reshape(gather(x, rows), (len(faces), width, 9)) for x in (cross, current))
        new = xp.linalg.inv(system) @ rhs
        areas = like(template.surface.face_areas[faces, None, None], cross)
        energies += [inner(areas * q, system @ q - 2 * rhs) for q in (old, new)]
        solved.append(xp.reshape(new, (len(rows), 9)))
        solved_rows.append(rows)
    columns = gather(xp.concat(solved, axis=0), np.argsort(np.concatenate(solved_rows)))
    return Solved(from_columns(columns), *(energies / moments.count).tolist())
