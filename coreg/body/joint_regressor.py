"""The joint regressor: each joint as an affine combination of nearby rest vertices.

Minimises, for each joint,  mean |r x - joint|^2 + ridge * sum (r - prior)^2 / closeness  over
rows r that sum to one (Chen et al., Section 4.7). The paper regresses on the shape coefficients;
regressing on vertices gives the same kind of linear map and also serves any other rest mesh.
"""

import numpy as np

from coreg.body.template import Template
from coreg.geometry.rays import RayCaster, sphere_directions
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.linalg.backend import HostArray

_RAYS = 60  # from each joint, and as many mirrored, to find the skin around it
_NEAREST_VERTICES = 4  # used even if no ray hits them: an affine combination in 3D needs four
_DISTANCE_FLOOR = 0.01  # fraction of the template's size: bounds the closeness at a joint
_SHAPE_SPACE_RIDGE = 1e-4  # fraction of the template's size: small, as the joints are exact


def _skin_closeness(template: Template, joints: HostArray) -> HostArray:
    """Return weights (K, V) on the skin visible from each joint: larger nearby, summing to one."""
    vertices, half = template.vertices, sphere_directions(_RAYS)
    directions = np.vstack([half, half * POINT_SIGNS])
    caster, closeness = RayCaster(vertices, template.faces), np.zeros((len(joints), len(vertices)))
    for row, joint in zip(closeness, joints, strict=True):
        corners, _ = caster.cast(np.tile(joint, (len(directions), 1)), directions)
        distances = np.linalg.norm(vertices - joint, axis=1) / template.surface.size
        seen = np.append(corners[corners >= 0], np.argsort(distances)[:_NEAREST_VERTICES])
        row[seen] = 1 / (distances[seen] + _DISTANCE_FLOOR) ** 3
    if template.mirror is not None:
        closeness += closeness[template.skeleton.mirror][:, template.mirror]
    return closeness / closeness.sum(axis=1, keepdims=True)


class JointMoments:
    """Sums over bodies, and their mirror images, from which the regressor is solved."""

    def __init__(self, template: Template, joints: HostArray, prior: HostArray | None) -> None:
        """`joints` (K, 3) are the template's; `prior` is a regressor (K, V) to stay near."""
        self._template = template
        self._closeness = closeness = _skin_closeness(template, joints)
        self._prior = self._closeness if prior is None else prior
        self._supports = [np.flatnonzero(row) for row in closeness]
        self._grams = [np.zeros((len(support), len(support))) for support in self._supports]
        self._crosses = [np.zeros(len(support)) for support in self._supports]
        self._count, self._squared = 0, 0.0

    def add(self, rest: HostArray, joints: HostArray) -> None:
        """Add one body: its rest mesh (V, 3) and joints (K, 3)."""
        bodies = [(rest, joints)]
        mirror, joint_mirror = self._template.mirror, self._template.skeleton.mirror
        if mirror is not None:
            bodies.append((rest[mirror] * POINT_SIGNS, joints[joint_mirror] * POINT_SIGNS))
        for vertices, positions in bodies:
            residuals = positions - self._prior @ vertices
            centres = self._closeness @ vertices
            for joint, support in enumerate(self._supports):
                # Centring on the closeness-weighted mean makes the change sum to zero.
                local = vertices[support] - centres[joint]
                self._grams[joint] += local @ local.T
                self._crosses[joint] += local @ residuals[joint]
            self._count += 1
            self._squared += float((residuals**2).sum())

    def solve(self, ridge: float) -> tuple[HostArray, float, float]:
        """Return the regressor (K, V), and the energy in m^2 at the prior and at the result.

        `ridge` is a length, as a fraction of the template's size. Finer detail is damped.
        """
        regressor, decrease = self._prior.copy(), 0.0
        weight = (ridge * self._template.surface.size) ** 2 * self._count
        for joint, support in enumerate(self._supports):
            system = self._grams[joint] + np.diag(weight / self._closeness[joint, support])
            change = np.linalg.solve(system, self._crosses[joint])
            regressor[joint, support] += change
            decrease += float(change @ self._crosses[joint])
        terms = self._count * len(regressor)
        return regressor, self._squared / terms, (self._squared - decrease) / terms


def regressor_for(
    template: Template,
    mean: HostArray,
    directions: HostArray,
    joints: HostArray,
    joint_directions: HostArray,
) -> HostArray:
    """Return the regressor (K, V) that maps a shape space, (V, 3) and (V, 3, C), to its joints."""
    moments = JointMoments(template, joints, prior=None)
    moments.add(mean, joints)
    for offsets, joint_offsets in zip(directions.T, joint_directions.T, strict=True):
        moments.add(mean + offsets.T, joints + joint_offsets.T)
    return moments.solve(ridge=_SHAPE_SPACE_RIDGE)[0]
