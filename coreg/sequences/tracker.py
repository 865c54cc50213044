"""Follow one person's own surface from a frame to the next.

The last frame's mesh is unposed, so that it becomes the model: with its folds and all else that the
body model lacks. That is posed to the next scan, and then deformed onto it. The person's own detail
so holds the mesh in place, where a smooth model would let it slide.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coreg.body.fingers import bending_matrices
from coreg.body.model import BodyModel, posed_body, posed_mesh
from coreg.body.parameters import Parameters, between_states
from coreg.body.parts import part_weight
from coreg.errors import InputError
from coreg.fitting.energy import NOISE, Energy
from coreg.fitting.face import fit_expression
from coreg.fitting.known_points import fit_markers, prior_strength
from coreg.fitting.nonrigid import refine
from coreg.fitting.objective import Gaussian, PoseProblem, Targets
from coreg.fitting.placement import place
from coreg.fitting.point_model import PointModel
from coreg.fitting.search import THINNING, body_points
from coreg.fitting.settings import FitSettings
from coreg.fitting.subtree import Subtree, subtree_skin, wrist_joints
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import rotation_matrices, rotation_vectors
from coreg.linalg.backend import HostArray, compose, inverses, matvec
from coreg.registration.evidence import Evidence
from coreg.registration.options import Options
from coreg.registration.start.corrections import corrected_start, with_pins_on_scan
from coreg.registration.start.landmarks import GivenPoints
from coreg.registration.verdict.status import Verdict, read_verdict
from coreg.scan.cloud import Cloud
from coreg.scan.markers import NO_MARKERS, Markers
from coreg.sequences.expression import FaceTracker

# The standard deviations of the angles about their predicted ones, in radians.
_TURN, _FINGER_TURN = 0.15, 0.1
_MOMENTUM = 0.7  # the fraction of its last step that the body is expected to take again
_WIDENINGS = (5, 3.5, 2.5, 1.7, 1.2, 0.8, 0.5)  # of the noise, in the steps of the pose
_MOST_STEPS = 2  # for which that is expected, where frames are missing
# The fraction of its detail that a frame gives up for the reference's: on the body, and on the
# hands and head, which have no folds to keep and whose fingers and lips would creep.
_FORGETTING = 0.05, 0.25
_FACE_SETTLING = 3  # times that a face is followed into a frame that is found by itself
_FOOT_WEIGHT = 10  # in the fit of the skeleton, so that its planted feet do not skate


class Tracked(NamedTuple):
    """One frame, with the person at the size of the model's mean."""

    state: Parameters
    """Of the take's person, who has no betas."""
    vertices: HostArray
    """(V, 3): the registration."""


@dataclass(frozen=True)
class Tracker:
    person: BodyModel
    """Its mean is the reference frame's registration, unposed and without its expression."""
    hidden: HostArray
    """(V,): the vertices whose cover the mesh does not follow, as under a skirt."""
    settings: FitSettings

    def follow(self, last: Tracked, before: Parameters, steps: float, cloud: Cloud) -> Tracked:
        """Go on from the `last` frame, for `steps` times as long as it came after `before`."""
        bare = part_weight(self.person, ["left_hand", "right_hand", "head"])
        detail = (1 - np.interp(bare, [0, 1], _FORGETTING))[:, None] * self.detail(last)
        ahead = between_states(before, last.state, 1 + _MOMENTUM * min(steps, _MOST_STEPS))
        ahead = replace(ahead, hand_pose=last.state.hand_pose, expression=last.state.expression)
        state = replace(self._fit_body(ahead, detail, cloud), expression=ahead.expression)
        return self.deformed(self._with_face(state, cloud), detail, cloud)

    def locate(self, cloud: Cloud, hand_pose: HostArray, options: Options) -> Tracked:
        """Find the person in a frame with no help from another. `hand_pose` is tried first.

        The pins in `options` are in the cloud's frame.
        """
        person, states = self.person, []
        pins = (given := with_pins_on_scan(GivenPoints(), options.pins, cloud)).landmarks
        evidence, guesses = corrected_start(person, cloud, given, options, self.settings)
        search = evidence.search(person, self.settings)
        root = person.joint_regressor[0] @ person.mean
        for guess in guesses:
            to_scan = place(person, guess.markers, guess.rotation).inverse()
            pose = np.zeros((len(person.parents), 3)) + guess.pose
            pose[0] = rotation_vectors(to_scan.rotation)
            state = Parameters(pose, to_scan(root) - root, np.zeros(0), hand_pose)
            state = fit_markers(person, guess.markers + pins, state)
            states.append(search.finish(search.descend(state)))
            if read_verdict(search, states[-1], evidence, False)[0].settled:
                break
        if not states:
            raise InputError("not a body: no person was found in it from any side")
        best = min(states, key=lambda each: search.energy(each)(each))
        best = fit_expression(person, best, posed_mesh(person, best), cloud)[0]
        for _ in range(_FACE_SETTLING):
            best = self._with_face(best, cloud)
        # The second pass takes the pose from the first one's mesh.
        found = self.deformed(best, 0 * person.mean, cloud, pins=pins)
        return self.deformed(found.state, self.detail(found) / 2, cloud, pins=pins)

    def verdict(self, state: Parameters, cloud: Cloud) -> Verdict:
        """Judge a pose by how well the reference frame's surface then explains the scan."""
        evidence = Evidence(self.followed(cloud.thinned(len(cloud.points) / 5), state))
        return read_verdict(evidence.search(self.person, self.settings), state, evidence, False)[0]

    def detail(self, frame: Tracked) -> HostArray:
        """Return (V, 3): the offsets from the person's mean that give the frame's mesh."""
        posed, maps = self._skinning(frame.state)
        damped = 0.99 * compose(maps.mT, maps) + 0.01 * np.eye(3)  # a folded joint is singular
        return matvec(inverses(damped), matvec(maps.mT, frame.vertices - posed))

    def posed(self, state: Parameters, detail: HostArray) -> HostArray:
        posed, maps = self._skinning(state)
        return posed + matvec(maps, detail)

    def deformed(
        self,
        state: Parameters,
        detail: HostArray,
        cloud: Cloud,
        rounds: int = 3,
        pins: Markers = NO_MARKERS,
    ) -> Tracked:
        """Deform the person with this `detail` (V, 3) onto the scan, and fit the pose to that."""
        data = self.posed(state, detail), self.followed(cloud, state), pins
        return self.with_pose(
            state, refine(self.person.template, *data, self.settings.surface, rounds)
        )

    def with_pose(self, start: Parameters, vertices: HostArray) -> Tracked:
        """Fit the pose to a mesh (V, 3), so that the two cannot drift apart."""
        person, samples = self.person, self.person.template.coarse_samples.every(THINNING)
        weights = 1 + _FOOT_WEIGHT * samples.on(part_weight(person, ["left_foot", "right_foot"]))
        points = self._points(start, 0 * vertices)
        targets = Targets.at_points(points, samples.on(vertices), weights / len(samples))
        state = PoseProblem([targets], prior_strength(person, self.settings)).solve(start, 2)
        shortest = rotation_vectors(rotation_matrices(state.pose))  # as a person may keep turning
        return Tracked(replace(state, pose=shortest), vertices)

    def followed(self, cloud: Cloud, state: Parameters) -> Cloud:
        """Leave out the points of a cover that the mesh does not follow."""
        if not self.hidden.any():
            return cloud
        samples = self.person.template.coarse_samples
        owners = Neighbours(samples.on(posed_mesh(self.person, state))).nearest(cloud.points)
        return cloud.only(samples.on(1.0 * self.hidden)[owners] < 0.5)

    @cached_property
    def _face(self) -> FaceTracker | None:
        return FaceTracker.of(self.person)

    def _with_face(self, state: Parameters, cloud: Cloud) -> Parameters:
        return self._face.follow(state, cloud) if self._face else state

    def _points(self, state: Parameters, detail: HostArray) -> PointModel:
        """Return samples of the person with this `detail`, and the state's fingers and face."""
        person, points = self.person, body_points(self.person, THINNING)
        if person.expressions is not None and state.expression.any():
            detail = detail + person.expressions.moves(person.mean, state.expression)
        samples = person.template.coarse_samples.every(THINNING)
        return replace(points, rest=points.rest + samples.on(detail)).bent(state)

    def _skinning(self, state: Parameters) -> tuple[HostArray, HostArray]:
        """Return the posed person (V, 3), and each vertex's linear map (V, 3, 3) from rest."""
        posed, fingers = posed_body(self.person, state), self.person.fingers
        maps = np.array(posed.blended[:, :, :3])
        if fingers is not None and len(state.hand_pose):
            rows = fingers.weights.any(axis=1)
            bending = bending_matrices(fingers.weights[rows], 0 * state.hand_pose, state.hand_pose)
            maps[rows] = compose(maps[rows], bending[:, :, :3])
        return posed.positions, maps

    def _fit_body(self, state: Parameters, detail: HostArray, cloud: Cloud) -> Parameters:
        """Fit the body with the last frame's `detail`, and then each hand, near the `state`."""
        person, surface = self.person, self.person.template.surface
        points, noise = self._points(state, detail), NOISE * surface.size
        few = self.followed(cloud.thinned(3 * len(points.rest)), state)
        prior = _prior_about(points.skeleton.angles(state.pose), _TURN)
        body = Energy(points, surface.area, few, noise, self.settings.prior, angles=prior)
        state = body.descend(state, _WIDENINGS)
        search = Neighbours(points.pose(state).positions)
        for joint in wrist_joints(person):
            hand, (skin, area) = Subtree(person, state, joint), subtree_skin(person, joint)
            if not (near := hand.reaches(cloud.points)).any():
                continue
            near[near] = hand.moved_joints[points.segments[search.nearest(cloud.points[near])]] > 0
            if near.sum() * cloud.spacing**2 < area / 4:  # the scan hardly shows it
                continue
            spreads = np.where(np.arange(len(hand.skeleton)) > 2, _FINGER_TURN, _TURN)[:, None]
            prior = _prior_about(hand.skeleton.angles(hand.start.pose), spreads).times(hand.prior)
            own = cloud.only(near).thinned(2 * len(skin.rest))
            small = Energy(hand.points(skin), area, own, noise / 3, body.prior, angles=prior)
            free = np.append(hand.free[:-2], [False, False])  # its size is known
            small = replace(small, free=free, damping=100 * body.damping)
            state = hand.in_body(small.descend(hand.start, _WIDENINGS[1:]), state)
        return state


def _prior_about(angles: HostArray, spreads: HostArray | float) -> Gaussian:
    precisions = np.ones(angles.shape) / spreads**2
    precisions[0] = 0  # the root's angles are singular at a half turn
    return Gaussian(angles, np.diag(precisions.ravel()))
