"""`--own-bones`: a body on the bones that its template came with, in that file's frame and pose.

Each bone keeps its name, parent, rotation and scale, and only moves to its place in the new body.
So a clip's rotations mean for this body what they meant for the character.
"""

from dataclasses import replace

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.posing import PartTransforms, skin
from coreg.body.skeleton import Nodes
from coreg.body.template import OwnRig
from coreg.export.armature import Armature
from coreg.export.gltf import shape_morphs
from coreg.export.own_mesh import OwnMesh
from coreg.export.skinned import INFLUENCES, Animation, Primitive, Skinned
from coreg.geometry.rotations import nearest_rotations
from coreg.io.clip import Clip
from coreg.io.hierarchy import Hierarchy
from coreg.linalg.backend import HostArray, dot3, normalised
from coreg.motion.motion_file import Motion

_MIN_WEIGHT = 0.2  # a bone has skin of its own if it moves some vertex by this fraction
_RIDGE = 1e-3  # fraction of the spread of a joint's skin, which may be flat
_HIDDEN_WEIGHT = 1e-4  # of a vertex inside the body, which only rides on the nearest skin
_MIN_BONE = 1e-3  # fraction of the mesh's extent: a shorter bone has no direction
_SAME_AXES = np.cos(np.radians(10))  # between a bone of the rig and a clip's, in the parent's frame
_MOST = 0.9  # the fraction of the bones that must agree, as a clip may also shift a few


class OwnBones:
    """A model, or one person, in the pose and place of the character that was its template."""

    def __init__(self, model: BodyModel, rig: OwnRig, ground: bool = False) -> None:
        """With `ground`, the soles are at zero, and otherwise level with the character's."""
        self._model, self._rig, self._armature = model, rig, Armature.of(model)
        parts = rig.part_rotations[list(map(rig.joint_names.index, model.joint_names))]
        self._pose = model.template.skeleton.pose_of(parts)
        self._hands = rig.hand_pose if model.fingers is not None and len(rig.hand_pose) else None
        upright = parts[0, :, 1]
        self._up = np.sign(upright) * np.eye(3)[np.abs(upright).argmax()]
        vertices, mass = self._posed(), model.template.surface.mass
        shift, floor = mass @ (rig.vertices - vertices), (rig.vertices @ self._up).min()
        lift = (0 if ground else floor) - ((vertices + shift) @ self._up).min()
        self._shift = shift + lift * self._up
        self._vertices = vertices + self._shift
        # A bone that hangs on none with skin, as the hips and a root do, is animated in position.
        self._has_skin = rig.weights.max(axis=0) > _MIN_WEIGHT
        self._free = np.ones(len(rig.roles), bool)
        for bone, parent in enumerate(rig.nodes.parents):
            self._free[bone] = parent < 0 or (self._free[parent] and not self._has_skin[parent])
        self.nodes = self._fitted_nodes()

    def _posed(self, **shape: HostArray) -> HostArray:
        body = self._model(pose=self._pose, hand_pose=self._hands, **shape)
        return self._rig.scale * body.vertices

    def _at_rest(self, armature: Armature) -> PartTransforms:
        """Return the parts' motions from the model's rest pose to the character's, in metres."""
        hands = None if self._hands is None else self._hands[None]
        shift = self._shift[None] / self._rig.scale
        return armature.frame(Motion(self._pose[None], shift, hand_poses=hands))

    def _fitted_nodes(self) -> Nodes:
        """Move each bone as the skin around its joint has moved."""
        rig, nodes, template = self._rig, self._rig.nodes, self._model.template
        outside = np.isin(np.arange(len(rig.vertices)), template.faces[template.exposed])
        mass = template.surface.mass * (outside + _HIDDEN_WEIGHT)
        places, owners = nodes.world[:, :, 3].copy(), np.arange(len(rig.roles))
        for bone, parent in enumerate(nodes.parents):
            if not self._has_skin[bone] and not self._free[bone]:  # an end bone, or a control
                owners[bone] = owners[parent]
            if self._has_skin[owners[bone]]:
                around = owners[[bone] if self._free[bone] else [bone, parent]]
                weights = mass * rig.weights[:, around].sum(axis=1)
                places[bone, :3] = _carried(places[bone, :3], weights, rig.vertices, self._vertices)
        above = np.concatenate([nodes.world, np.eye(4)[None]])
        above[:-1, :, 3] = places
        local = np.linalg.pinv(above[nodes.parents]) @ places[:, :, None]
        to_bind = nodes.to_bind.copy()
        for bone, parent in enumerate(nodes.parents):
            if parent >= 0 and nodes.in_skin[parent]:  # it hangs on its parent in that pose too
                gap = (nodes.to_bind[bone] - nodes.to_bind[parent]) @ nodes.world[bone, :, 3]
                to_bind[bone, :, 3] += gap + (to_bind[parent] - to_bind[bone]) @ places[bone]
        return replace(nodes, translations=local[:, :3, 0], to_bind=to_bind)

    def body(self, surface: Primitive) -> Skinned:
        """Return the model's mesh with the character's weights, and morphs of shape and face."""
        shapes = self._posed(betas=np.eye(self._model.components)) - self._posed()
        morphs, weights = shape_morphs(np.moveaxis(shapes, 0, 2)), self._rig.weights
        if units := self._model.expression_names:
            moves = self._posed(expression=np.eye(len(units))) - self._posed()
            morphs |= dict(zip(units, moves, strict=True))
        influences = -(-np.count_nonzero(weights, axis=1).max() // INFLUENCES) * INFLUENCES
        return Skinned(self._vertices, [surface], self.nodes, weights, int(influences), morphs)

    def scan(self, own: OwnMesh) -> Skinned:
        """Return a scan's own mesh on these bones."""
        posed = skin(own.mesh.vertices, own.mesh.weights, self._at_rest(own.armature))
        weights = own.weights_from(self._rig.weights)
        return replace(
            own.mesh, vertices=self._rig.scale * posed, nodes=self.nodes, weights=weights
        )

    def retargeted(self, motion: Motion) -> Animation:
        """Return the model's `motion`, with Y up. Each bone turns as its part of the model does."""
        rig, armature = self._rig, self._armature
        rest, moved = self._at_rest(armature), armature.transforms(motion)
        shared = rig.weights.T @ (self._model.template.surface.mass[:, None] * armature.weights)
        parts = {b: int(shared[b].argmax()) for b in np.flatnonzero(self._has_skin).tolist()}
        parts |= {
            b: armature.names.index(r) for b, r in enumerate(rig.roles) if r in armature.names
        }
        turns, places = {}, {}
        for bone, part in parts.items():
            turns[bone] = moved.rotations[:, part] @ rest.rotations[part].T
            lever = self.nodes.world[bone, :3, 3] - rig.scale * rest.translations[part]
            places[bone] = turns[bone] @ lever + rig.scale * moved.translations[:, part]
        return self._animation(turns, places, motion.rate)

    def played(self, clip: Clip) -> Animation | None:
        """Return a clip that was made for these very bones as it is, or None for any other."""
        nodes, numbers = self._rig.nodes, {name: joint for joint, name in enumerate(clip.names)}
        same = {
            b: numbers[n] for b, n in enumerate(nodes.names) if n in numbers and nodes.in_skin[b]
        }
        if not set(np.flatnonzero(self._has_skin)) <= set(same):
            return None
        linear, places = nodes.world[:, :3, :3], nodes.world[:, :3, 3]
        axes = nearest_rotations(linear * np.sign(np.linalg.det(linear))[:, None, None])
        turns = {bone: clip.rotations[:, joint] @ axes[bone].T for bone, joint in same.items()}
        if (unit := self._unit_of(clip, same, turns)) is None:
            return None
        top = np.flatnonzero(self._has_skin)[0]
        old, new = (
            ((bones.world[top, :3, 3] - mesh) @ self._up).max()
            for bones, mesh in ((nodes, self._rig.vertices), (self.nodes, self._vertices))
        )
        stride = new / old if min(new, old) > 0 else 1.0  # longer legs go farther
        travel = {b: stride * (unit * clip.positions[:, j] - places[b]) for b, j in same.items()}
        moved = {bone: self.nodes.world[bone, :3, 3] + each for bone, each in travel.items()}
        return self._animation(turns, moved, clip.rate)

    def _unit_of(
        self, clip: Clip, same: dict[int, int], turns: dict[int, HostArray]
    ) -> float | None:
        """Return the character's size over the clip's, if `turns` lay its bones along the clip's.

        Skeletons with the same names may still have other axes, and then they do not.
        """
        nodes, shortest = self._rig.nodes, _MIN_BONE * np.ptp(self._rig.vertices, axis=0).max()
        places, parents = nodes.world[:, :3, 3], nodes.parents
        offsets = places - places[parents]
        long = ~self._free & (np.linalg.norm(offsets, axis=1) > shortest)
        if not (bones := [bone for bone in same if long[bone] and parents[bone] in same]):
            return None
        own = np.array([turns[parents[bone]][0] @ offsets[bone] for bone in bones])
        ends = clip.positions[0, [(same[parents[bone]], same[bone]) for bone in bones]]
        given = ends[:, 1] - ends[:, 0]
        if np.mean(dot3(normalised(own), normalised(given)) > _SAME_AXES) < _MOST:
            return None
        lowest = min(bones, key=lambda bone: places[bone] @ self._up)
        leg = np.isin(bones, Hierarchy(parents.tolist(), nodes.names).path(lowest))
        own_leg, given_leg = (np.linalg.norm(each[leg], axis=1).sum() for each in (own, given))
        return float(own_leg / given_leg) if given_leg else None

    def _animation(
        self, turns: dict[int, HostArray], places: dict[int, HostArray], rate: float
    ) -> Animation:
        """Return the tracks of the bones that have `turns` (T, 3, 3) from rest, in the world.

        The free ones also go to their `places` (T, 3). Other bones move with their parents.
        """
        nodes, translations, rotations = self.nodes, {}, {}
        world = {-1: np.tile(np.eye(4), (len(next(iter(turns.values()))), 1, 1))}
        for bone, parent in enumerate(nodes.parents):
            world[bone] = world[parent] @ nodes.local[bone]
            if bone in turns:
                world[bone][:, :3, :3] = turns[bone] @ nodes.world[bone, :3, :3]
                world[bone][:, :3, 3] = places[bone]
                local = np.linalg.pinv(world[parent]) @ world[bone]
                rotations[bone] = nearest_rotations(local[:, :3, :3] * np.sign(nodes.scales[bone]))
                if self._free[bone]:
                    translations[bone] = local[:, :3, 3]
        return Animation(rate, translations, rotations)


def _carried(point: HostArray, weights: HostArray, old: HostArray, new: HostArray) -> HostArray:
    """Return where a point goes as the mesh (V, 3) changes, by moving least squares.

    Only vertices with `weights` (V,) count, and the nearer ones most.
    """
    rows = np.flatnonzero(weights)
    offsets, moves = old[rows] - point, new[rows] - old[rows]
    squares = dot3(offsets, offsets)
    girth = np.quantile(squares, 0.25, weights=weights[rows], method="inverted_cdf")
    weights = weights[rows] / (squares + girth + 1e-12) ** 2
    weights /= weights.sum()
    centred = offsets - (centre := weights @ offsets)
    spread = centred.T @ (weights[:, None] * centred)
    spread += (_RIDGE * spread.trace() + 1e-12) * np.eye(3)
    return point + weights * (1 - centred @ np.linalg.solve(spread, centre)) @ moves
