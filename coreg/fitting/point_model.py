"""A body model cut down to a few points, with the analytic Jacobian of their positions.

With one scan and so few parameters the Jacobian is worth storing. Its columns correspond to the
entries of `Parameters.vector`, to which steps are added.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from coreg.body.fingers import bend
from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.body.pose_features import (
    corrective_offsets,
    corrective_rows,
    feature_derivatives,
    feature_width,
)
from coreg.body.posing import Posed, pose_points
from coreg.body.skeleton import Skeleton
from coreg.geometry.anchors import Anchors
from coreg.geometry.rotations import cross_series, rotation_matrices
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import (
    HostArray,
    SparseMatrix,
    matvec,
    normalised,
    plain,
    sparse_product,
    unsigned,
)
from coreg.linalg.compiler import kernel
from coreg.linalg.lanes import four, store
from coreg.scan.markers import with_pins

_NO_SHAPES = np.zeros((0, 3, 0))


@dataclass(frozen=True)
class PointModel:
    """n points that move with the body. They are few, and stay on the host."""

    skeleton: Skeleton
    joints: HostArray
    """(K, 3)"""
    joint_directions: HostArray
    """(K, 3, C)"""
    rest: HostArray
    """(n, 3)"""
    normals: HostArray
    """(n, 3)"""
    shape_directions: HostArray | None
    """(n, 3, C), or None if the shape parameters move the joints alone."""
    weights: HostArray
    """(n, K)"""
    correctives: SparseMatrix
    """(3n, features), as `corrective_rows` gives them."""
    finger_weights: HostArray | None = None
    """(n, 30), for a model with fingers."""
    finger_joints: HostArray | None = None
    """(30, 3, 1 + C): the finger joints of the mean body, then their shape directions."""
    _last: dict[bytes, Posed] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def on_surface(cls, model: BodyModel, anchors: Anchors) -> "PointModel":
        joints, joint_directions, normals, finger_joints = _rest_geometry(model)
        return cls(
            skeleton=model.template.skeleton,
            joints=joints,
            joint_directions=joint_directions,
            rest=anchors.on(model.mean),
            normals=normalised(anchors.on(normals)),
            shape_directions=anchors.on(model.shape_directions),
            weights=anchors.on(model.weights),
            correctives=corrective_rows(anchors.on(model.correctives)),
            finger_weights=None if model.fingers is None else anchors.on(model.fingers.weights),
            finger_joints=finger_joints,
        )

    @staticmethod
    @lru_cache(maxsize=8)  # for a few lists of names in each shape group
    def at_names(model: BodyModel, names: tuple[str, ...]) -> "PointModel":
        """Return the landmarks, pins and joints with these `names`, in that order."""
        known, places = with_pins(model.template.landmark_names, model.template.landmarks, names)
        points, count = PointModel.on_surface(model, places), len(model.parents)
        index = np.array([(*known, *model.joint_names).index(name) for name in names], int)
        of_joints = {
            "rest": points.joints,
            "normals": np.zeros((count, 3)),
            "shape_directions": points.joint_directions,
            "weights": np.eye(count),
        }
        if points.finger_weights is not None:
            of_joints["finger_weights"] = np.zeros((count, points.finger_weights.shape[1]))
        joined = {k: np.concatenate([getattr(points, k), v])[index] for k, v in of_joints.items()}
        offsets = np.pad(places.on(model.correctives), [(0, count), (0, 0), (0, 0)])
        return replace(points, correctives=corrective_rows(offsets[index]), **joined)

    def bent(self, state: Parameters) -> "PointModel":
        """Return the points with their fingers as in `state`: exactly so for its shape."""
        weights, joints = self.finger_weights, self.finger_joints
        if weights is None or joints is None or not len(state.hand_pose) or not weights.any():
            return self
        shaped, joints = self.shaped(state.betas), joints @ np.append(1, state.betas)
        rest = self.rest + bend(shaped, weights, joints, state.hand_pose) - shaped
        normals = bend(self.normals, weights, 0 * joints, state.hand_pose)
        return replace(self, rest=rest, normals=normals)

    def shaped(self, betas: HostArray) -> HostArray:
        """Return the points (n, 3) of one body in the rest pose."""
        if self.shape_directions is None:
            return self.rest
        flat = self.shape_directions.reshape(self.rest.size, len(betas))
        return self.rest + (flat @ betas).reshape(-1, 3)

    @cached_property
    def segments(self) -> HostArray:
        """(n,): the joint that moves each point most."""
        return self.weights.argmax(axis=1)

    @property
    def _width(self) -> int:
        return feature_width(self.correctives.shape, len(self.joints))

    def pose(self, parameters: Parameters) -> Posed:
        """Pose the points. Matching, cost and Jacobian ask for the same pose, so it is cached."""
        key = parameters.vector().tobytes()
        if key not in self._last:
            self._last.clear()
            self._last[key] = self._pose(parameters)
        return self._last[key]

    def _pose(self, parameters: Parameters) -> Posed:
        joints = self.joints + self.joint_directions @ parameters.betas
        unposed = self.shaped(parameters.betas)
        if self.correctives.nnz:
            unposed = unposed + corrective_offsets(self.correctives, parameters.pose)
        tree, local = self.skeleton.tree, rotation_matrices(parameters.pose)
        return pose_points(tree, joints, local, parameters.translation, unposed, self.weights)

    def posed_normals(self, posed: Posed) -> HostArray:
        return normalised(matvec(posed.blended, self.normals))

    def jacobian(
        self, parameters: Parameters, directions: HostArray, dtype: type = np.float64
    ) -> HostArray:
        """Return (n, D, parameters): derivatives of the positions along `directions` (n, D, 3)."""
        posed, pose = self.pose(parameters), parameters.pose
        moved, parents = posed.transforms, self.skeleton.tree.ancestors[0]
        joints = pose, moved.rotations, moved.translations, posed.rest_joints, self.joint_directions
        shapes = _NO_SHAPES if self.shape_directions is None else self.shape_directions
        points = posed.unposed, posed.blended, self.weights, shapes, directions
        columns = pose.size + 3 + len(parameters.betas)
        rows: HostArray = np.zeros((*directions.shape[:2], columns), dtype)
        parts = _part_derivatives(parents, *map(plain, joints))
        _fill_jacobian(rows, parents, *parts, *map(plain, points))
        if (offsets := self.correctives).nnz:
            compressed = unsigned(offsets.indptr), unsigned(offsets.indices), offsets.data
            derivatives = feature_derivatives(pose[1:], self._width)
            dense = map(plain, (derivatives, posed.blended, directions))
            _add_correctives(rows, *dense, *compressed, self._width)
        return rows


@kernel
def _part_derivatives(
    parents: HostArray,
    pose: HostArray,
    rotations: HostArray,
    translations: HostArray,
    joints: HostArray,
    joint_directions: HostArray,
) -> tuple[HostArray, HostArray, HostArray, HostArray]:
    """Return the posed joints, their axes (K, 3, 3), the parts' [R | t], and t's by shape."""
    count, velocities = len(parents), cross_series(pose, True)
    pivots, axes, motions = translations.copy(), np.zeros((count, 3, 3)), np.empty((count, 3, 4))
    shifts: HostArray = np.zeros(joint_directions.shape)
    for joint, parent in enumerate(parents):
        for a in range(3):
            motions[joint, a, 3] = translations[joint, a]
            for c in range(shifts.shape[2] if joint else 0):
                shifts[joint, a, c] = shifts[parent, a, c]
            for b in range(3):
                own, above = rotations[joint, a, b], rotations[parent, a, b] if joint else a == b
                motions[joint, a, b] = own
                pivots[joint, a] += own * joints[joint, b]
                for c in range(3):
                    axes[joint, a, c] += above * velocities[joint, b, c]
                for c in range(shifts.shape[2]):
                    shifts[joint, a, c] += (above - own) * joint_directions[joint, b, c]
    return pivots, axes, motions, shifts


@kernel
def _fill_jacobian(
    rows: HostArray,
    parents: HostArray,
    pivots: HostArray,
    axes: HostArray,
    motions: HostArray,
    shifts: HostArray,
    unposed: HostArray,
    blended: HostArray,
    weights: HostArray,
    shapes: HostArray,
    directions: HostArray,
) -> None:
    """Fill in the Jacobian `rows`, visiting only the parts and joints that move each point.

    Rotating joint j by w moves a point by  w x lever.  Over the parts below j, the lever sums
    weight * (point - pivot).
    """
    count, components = len(parents), np.uint64(shifts.shape[2])
    sums, movers, by_shape = np.zeros((count, 4)), np.empty(count, np.uint64), np.zeros(components)
    first_shape = np.uint64(3 * count + 3)
    for i in range(len(rows)):
        active = 0
        for joint in range(count - 1, -1, -1):
            weight = weights[i, joint]
            if weight != 0:
                sums[joint, 3] += weight
                for a in range(3):
                    place = motions[joint, a, 3]
                    for b in range(3):
                        place += motions[joint, a, b] * unposed[i, b]
                    sums[joint, a] += weight * place
            if sums[joint, 3] != 0:
                movers[active] = joint
                active += 1
                if joint:
                    above = 4 * parents[joint]
                    store(sums, above, four(sums, above) + four(sums, 4 * joint))
        for d in range(rows.shape[1]):
            x, y, z = directions[i, d, 0], directions[i, d, 1], directions[i, d, 2]
            u = x * blended[i, 0, 0] + y * blended[i, 1, 0] + z * blended[i, 2, 0]
            v = x * blended[i, 0, 1] + y * blended[i, 1, 1] + z * blended[i, 2, 1]
            w = x * blended[i, 0, 2] + y * blended[i, 1, 2] + z * blended[i, 2, 2]
            for c in range(components if len(shapes) else np.uint64(0)):
                by_shape[c] = u * shapes[i, 0, c] + v * shapes[i, 1, c] + w * shapes[i, 2, c]
            for k in range(active):
                j = movers[k]
                u = sums[j, 0] - sums[j, 3] * pivots[j, 0]
                v = sums[j, 1] - sums[j, 3] * pivots[j, 1]
                w = sums[j, 2] - sums[j, 3] * pivots[j, 2]
                u, v, w = v * z - w * y, w * x - u * z, u * y - v * x
                for b in range(3):
                    entry = u * axes[j, 0, b] + v * axes[j, 1, b] + w * axes[j, 2, b]
                    rows[i, d, np.uint64(3 * np.int64(j) + b)] = entry
                weight = weights[i, j]
                if weight != 0:
                    u, v, w = weight * x, weight * y, weight * z
                    for c in range(components):
                        shift = u * shifts[j, 0, c] + v * shifts[j, 1, c] + w * shifts[j, 2, c]
                        by_shape[c] += shift
            for a in range(3):
                rows[i, d, 3 * count + a] = directions[i, d, a]
            for c in range(components):
                rows[i, d, first_shape + c] = by_shape[c]
                by_shape[c] = 0.0
        for k in range(active):
            for a in range(4):
                sums[movers[k], a] = 0.0


@kernel
def _add_correctives(
    rows: HostArray,
    derivatives: HostArray,
    blended: HostArray,
    directions: HostArray,
    starts: HostArray,
    features: HostArray,
    offsets: HostArray,
    width: int,
) -> None:
    """Add what the pose does through the correctives, given as a CSR matrix (3n, features)."""
    columns = np.empty(len(derivatives), np.uint64)
    for feature in range(len(derivatives)):
        columns[feature] = 3 + 3 * (feature // width)
    for i in range(len(rows)):
        for d in range(rows.shape[1]):
            x, y, z = directions[i, d, 0], directions[i, d, 1], directions[i, d, 2]
            for a in range(3):
                in_rest = x * blended[i, 0, a] + y * blended[i, 1, a] + z * blended[i, 2, a]
                for k in range(starts[3 * i + a], starts[3 * i + a + 1]):
                    feature, offset = features[k], in_rest * offsets[k]
                    for b in range(np.uint64(3)):
                        rows[i, d, columns[feature] + b] += offset * derivatives[feature, b]


@lru_cache(maxsize=2)
def _rest_geometry(model: BodyModel) -> tuple[HostArray, HostArray, HostArray, HostArray | None]:
    """Return the mean body's joints, their shape directions, its normals, and `finger_joints`."""
    regressor = sparse.csr_array(model.joint_regressor)
    joints = sparse_product(regressor, model.mean)
    directions = sparse_product(regressor, model.shape_directions)
    fingers = None
    if model.fingers is not None:
        fingers = np.dstack([model.fingers.joints(x) for x in (model.mean, model.shape_directions)])
    return joints, directions, vertex_normals(model.mean, model.faces), fingers
