"""What all frames of a take share: the person, their cover, the unit and the up direction.

It is estimated from a few frames that were registered singly. The surest is the reference, whose
surface is tracked through the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from coreg.archive import read_archive, write_archive
from coreg.body.cover import Cover
from coreg.body.gesture import Gesture
from coreg.body.model import BodyModel, posed_mesh, relative_size
from coreg.body.parameters import Parameters
from coreg.body.person import baked, registered_person
from coreg.fitting.known_points import fit_registration
from coreg.fitting.settings import FitSettings
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import (
    Similarity,
    rotation_between,
    rotation_matrices,
    rotation_vectors,
)
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, dot3, normalised
from coreg.registration.covering import Covering
from coreg.registration.options import UP_AXES, Options
from coreg.registration.results import Outcome
from coreg.registration.scan_fit import ScanFit
from coreg.registration.verdict.status import Verdict
from coreg.runs.folder import Record
from coreg.scan.cloud import Cloud
from coreg.scan.markers import NO_MARKERS
from coreg.sequences.expression import FaceTracker
from coreg.sequences.tracker import Tracked, Tracker

_UPRIGHT_COSINE = 0.8  # an axis of the capture is up if the trunk is on average this near to it
Singles = dict[str, tuple[ScanFit, Record]]
"""By scan, the frames that were registered singly."""


@dataclass(frozen=True)
class Take:
    """Meshes are (V, 3), in the rest pose, in metres. Other arrays are (V,), as in `Covering`."""

    reference: str
    """The scan whose surface is tracked."""
    unit: str
    notes: tuple[str, ...]
    to_model: HostArray
    """(4, 4): from the capture's frame to one in metres, with Y up."""
    betas: HostArray
    surface: HostArray
    """The reference's registration."""
    body: HostArray
    clothed: bool
    cover: HostArray
    share: HostArray
    errors: HostArray
    explained: float = 1.0
    """The fraction of the reference's scan that `surface` explains. The rest is clutter."""

    def save(self, path: Path) -> None:
        write_archive(path, "take", vars(self) | {"notes": np.array(self.notes, str)})

    @classmethod
    def load(cls, path: Path) -> "Take":
        stored = read_archive(path, "take")
        values: dict[str, Any] = {each.name: stored[each.name] for each in fields(cls)}
        values = {name: each if each.ndim else each.item() for name, each in values.items()}
        values["notes"] = tuple(stored["notes"].tolist())
        return cls(**values)

    @property
    def skin(self) -> HostArray:
        """(V, 3): the tracked surface where it is bare, and the estimated body under its cover."""
        return self.surface + self.share[:, None] * (self.body - self.surface)

    def size(self, model: BodyModel) -> float:
        return relative_size(model, self.betas)

    def to_tracker(self, model: BodyModel) -> Similarity:
        """Return the map from the capture's frame to one where the person has the mean's size."""
        return Similarity.from_matrix(self.to_model).scaled(1 / self.size(model))

    def tracker(self, model: BodyModel, settings: FitSettings) -> Tracker:
        size, rest = self.size(model), model.rest_mesh(self.betas)
        person = baked(model, self.surface / size, model.joint_regressor @ rest / size)
        person = replace(person, correctives=person.correctives / size)
        for array in (person.mean, person.shape_directions, person.correctives):
            array.flags.writeable = False  # which lets the model cache what it derives from them
        return Tracker(person, (self.cover == Cover.SKIRT) & (self.share > 0.5), settings)

    def tracked(self, model: BodyModel, fit: ScanFit) -> Tracked:
        """The inverse of `scan_fit`."""
        size, state = self.size(model), fit.parameters
        state = replace(state, translation=state.translation / size, betas=np.zeros(0))
        return Tracked(state, (fit.covering.tracked if fit.covering else fit.vertices) / size)

    def scan_fit(
        self, model: BodyModel, tracker: Tracker, frame: Tracked, cloud: Cloud, verdict: Verdict
    ) -> ScanFit:
        """Return a tracked frame as any scan's fit is, in metres."""
        size, vertices, covering = self.size(model), frame.vertices, None
        if self.share.any():
            under = tracker.posed(frame.state, (self.body - self.surface) / size)
            vertices = frame.vertices + self.share[:, None] * (under - frame.vertices)
            owners = Neighbours(frame.vertices).nearest(cloud.points)
            followed, shared = ~tracker.hidden[owners], (self.cover, self.share, 0 * self.share)
            covering = Covering(
                self.clothed, cloud, followed, *shared, self.errors / size, frame.vertices
            )
            cloud = _bare_cloud(model, covering, vertices, owners, tracker.hidden)
        skin, state = np.ones(len(cloud.points), bool), replace(frame.state, betas=self.betas)
        fit = ScanFit(
            self.to_tracker(model), cloud, skin, NO_MARKERS, state, vertices, verdict, "tracked"
        )
        return replace(fit, covering=covering).scaled(size)


def _bare_cloud(
    model: BodyModel, covering: Covering, body: HostArray, owners: HostArray, hidden: HostArray
) -> Cloud:
    """Return the scan with its cover moved onto the `body`, and with the skin that it hides."""
    scan, samples = covering.scan, model.template.samples
    normals = vertex_normals(body, model.faces)
    facing = np.where(covering.share[owners, None] > 0.5, normals[owners], scan.normals)
    moved = Cloud(scan.points + (body - covering.tracked)[owners], facing, scan.area)
    if not hidden.any():
        return moved
    samples = samples[samples.on(1.0 * hidden) > 0.5]
    return moved.only(covering.followed).with_points(
        samples.on(body), normalised(samples.on(normals))
    )


def estimate_take(
    model: BodyModel,
    singles: Singles,
    options: Options,
    settings: FitSettings,
) -> tuple[Take, Tracked]:
    """Return the take, and its reference frame. The `singles` agree on their unit and clothes."""
    sound = [name for name, (_, record) in singles.items() if record["status"] == "ok"]
    usable = sound or list(singles)
    outcomes = {name: Outcome.of(model, singles[name][0], settings) for name in usable}
    fits = [singles[name][0] for name in usable]
    # The units can only add to the reference's face, so a neutral one is the safest.
    neutral = list(compress(usable, _neutral_faces(model, fits)))
    reference = min(neutral or usable, key=lambda name: outcomes[name].measures["uncertainty_mm"])
    (fit, record), outer = singles[reference], outcomes[reference].vertices
    body, betas = _shared_body(model, fits, fit.to_model.scale, settings)
    shaped = baked(model, body, model.joint_regressor @ model.rest_mesh(betas))
    state = fit_registration(
        shaped, fit.vertices, replace(fit.parameters, betas=betas[:0]), settings
    )
    if not len(state.hand_pose):
        state = replace(state, hand_pose=np.zeros((len(model.finger_names), 3)))
    surface = _unposed(model, outer, replace(state, betas=betas))
    upright = rotation_between(_up(fits, options), np.eye(3)[1])
    to_model, bare = Similarity(fit.to_model.scale, upright, np.zeros(3)), np.zeros(len(body))
    cover = fit.covering or Covering(False, fit.cloud, bare, bare.astype(int), bare, bare, bare)
    covers, notes = (cover.clothed, cover.cover, cover.share, cover.errors), (*record["notes"],)
    take = Take(reference, record["unit"], notes, to_model.matrix(), betas, surface, body, *covers)
    move = take.to_tracker(model).after(fit.to_scan)
    root, pose = shaped.joint_regressor[0] @ body, state.pose.copy()
    pose[0] = rotation_vectors(move.rotation @ rotation_matrices(pose[0]))
    state = replace(
        state, pose=pose, translation=move(root + state.translation) - move.scale * root
    )
    return take, Tracked(state, move(outer))


def _unposed(model: BodyModel, vertices: HostArray, state: Parameters) -> HostArray:
    straight = Gesture.of(model, state).straightened(vertices)
    return registered_person(model, straight, state.pose, state.betas, state.translation).mean


def _neutral_faces(model: BodyModel, fits: Sequence[ScanFit]) -> Iterator[bool]:
    """Yield whether each fit's face is neutral, by itself and beside the median of them all.

    That is the person's own face, so it shows an expression that is too faint for one scan.
    """
    if (face := model.expressions) is None:
        return
    rests = np.array([_unposed(model, x.vertices, x.parameters) / x.to_model.scale for x in fits])
    heads = rests[:, face.vertices].mean(axis=1, keepdims=True)
    median = np.median(rests - heads, axis=0)
    for fit, head in zip(fits, heads, strict=True):
        joints = model.joint_regressor @ model.rest_mesh(fit.parameters.betas)
        tracker = FaceTracker.of(baked(model, fit.to_model.scale * (median + head), joints))
        state = replace(fit.parameters, betas=np.zeros(0))
        state = tracker.follow(state, fit.cloud) if tracker else state
        yield not (fit.parameters.expression.any() or state.expression.any())


def _shared_body(
    model: BodyModel, fits: Sequence[ScanFit], scale: float, settings: FitSettings
) -> tuple[HostArray, HostArray]:
    """Return the person's rest mesh (V, 3) and betas: the frames' mean, inside every frame's cover.

    A frame of unknown unit has a scale of its own, so all are brought to the same `scale`.
    """
    rests = [_unposed(model, x.vertices, x.parameters) * scale / x.to_model.scale for x in fits]
    body, zero = np.mean(rests, axis=0), Parameters.zero(len(model.parents), model.components)
    normals, depths = vertex_normals(body, model.faces), np.zeros(len(body))
    for fit in fits:
        if fit.covering is not None:
            own = baked(
                model,
                body * fit.to_model.scale / scale,
                model.joint_regressor @ model.rest_mesh(fit.parameters.betas),
            )
            posed = posed_mesh(own, replace(fit.parameters, betas=zero.betas[:0]))
            pushes = fit.covering.bounded(model.template, posed) - posed
            depths = np.maximum(depths, np.sqrt(dot3(pushes, pushes)))
    start = replace(zero, betas=np.mean([fit.parameters.betas for fit in fits], axis=0))
    free, bounded = (
        fit_registration(model, mesh, start, settings).betas
        for mesh in (body, body - depths[:, None] * normals)
    )
    # Only the smooth part of the bound is kept, as a single fold or hole would dent the body.
    return body + model.rest_mesh(bounded) - model.rest_mesh(free), bounded


def _up(fits: Sequence[ScanFit], options: Options) -> HostArray:
    """Return the capture's up direction (3,): an axis, unless the trunk is near none."""
    if options.up_vector is not None:
        return options.up_vector
    trunks = [x.to_scan.rotation @ rotation_matrices(x.parameters.pose[0])[:, 1] for x in fits]
    mean = normalised(np.mean(trunks, axis=0))
    axis = max(UP_AXES.values(), key=lambda each: each @ mean)
    return axis if axis @ mean > _UPRIGHT_COSINE else mean
