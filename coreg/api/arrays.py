"""`coreg.register_arrays`: one scan from memory, with no files."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from coreg.api.arguments import PathLike, configured, starting_model
from coreg.api.checking import checked
from coreg.appearance.baking import ColourSource, vertex_colours, with_eyes
from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.errors import InputError
from coreg.fitting.known_points import model_markers
from coreg.geometry.rotations import Similarity, rotation_matrices
from coreg.io.formats.mesh import Scan, colour_bytes
from coreg.io.landmarks import Landmarks
from coreg.learned.guess import Guess
from coreg.linalg.backend import HostArray
from coreg.registration.options import Options
from coreg.registration.results import Outcome
from coreg.registration.scan import register_scan
from coreg.registration.start.guesses import prepare_guesses
from coreg.scan.markers import NO_MARKERS
from coreg.settings import Settings

_LARGEST = 1e30  # a number beyond it would overflow in the fit


@dataclass(frozen=True, eq=False, repr=False)
class Registration:
    """One registered scan. Meshes are in the scan's frame and unit."""

    vertices: HostArray
    """(V, 3)"""
    faces: HostArray
    """(F, 3)"""
    colours: HostArray | None
    """(V, 3) bytes, if the scan had colours."""
    body: HostArray | None
    """(V, 3): the estimated body, if the skin is covered somewhere."""
    errors: HostArray
    """(V,): the scan's distance near each vertex, in metres."""
    parameters: dict[str, HostArray]
    """`model(**parameters)` is the model's closest fit, in metres."""
    to_scan: HostArray
    """(4, 4): the transform from the model's frame to the scan's."""
    status: str
    """Either `ok` or `suspect`."""
    record: dict[str, Any]
    """The status, verdicts and errors, as in a scan's entry of metrics.json."""
    uncertainty: HostArray | None = None
    """(V,): each vertex's expected distance from its true place on the skin, in metres."""

    def __repr__(self) -> str:
        return f"Registration({self.status}, {len(self.vertices)} vertices)"


@checked
def register_arrays(
    vertices: ArrayLike,
    faces: ArrayLike | None = None,
    *,
    colours: ArrayLike | None = None,
    model: PathLike | BodyModel | None = None,
    up: str | None = None,
    unit: str | None = None,
    clothed: str = "auto",
    seed: int = 0,
    config: PathLike | Mapping[str, Any] | None = None,
    landmarks: PathLike | Mapping[str, ArrayLike] | None = None,
    start: Registration | Mapping[str, ArrayLike] | None = None,
) -> Registration:
    """Register a mesh, (n, 3) and (m, 3), or a point cloud. `colours` (n, 3) go up to 1 or 255.

    `landmarks` is a file of them, or positions (3,) by name. `start` is an earlier result in a
    nearby pose, or its `parameters`. It is tried first, and dropped if another fit is better.
    The other arguments are those of `register`. A scan that would fail there raises `InputError`.
    """
    scan, settings = _make_scan(vertices, faces, colours), configured(Settings(), config)
    options = Options(up=up, unit=unit, seed=seed, clothed=clothed)
    model = starting_model(model, settings, cage=False)[0]
    prepare_guesses(model, options)
    with threadpool_limits(1):  # as in a run, so that both give the same result
        marks, earlier = _landmarks(landmarks), None if start is None else _start(model, start)
        fit, record = register_scan(model, scan, marks, options, settings, start=earlier)
        outcome, to_scan = Outcome.of(model, fit, settings.fit), fit.to_scan
    registered, vertex_rgb = to_scan(outcome.vertices), None
    if scan.has_pattern:
        registered = with_eyes(model.template, registered)
        vertex_rgb = vertex_colours(ColourSource(scan), registered, model.faces)
    return Registration(
        vertices=registered,
        faces=model.faces.copy(),
        colours=vertex_rgb,
        body=None if outcome.body is None else to_scan(outcome.body),
        errors=outcome.errors,
        parameters=dict(vars(fit.parameters)),
        to_scan=to_scan.matrix(),
        status=record["status"],
        record=record | outcome.measures,
        uncertainty=outcome.uncertainty.total,
    )


def _landmarks(given: PathLike | Mapping[str, ArrayLike] | None) -> Landmarks | None:
    """A position with NaN is left out, as detectors give that for a point that they missed."""
    if not isinstance(given, Mapping):
        return None if given is None else Path(given)
    points = {str(name): _numbers(f"landmarks[{name!r}]", x, (3,)) for name, x in given.items()}
    return {name: point for name, point in points.items() if np.isfinite(point).all()}


def _start(model: BodyModel, given: Registration | Mapping[str, ArrayLike]) -> Guess:
    """A mapping may also have `to_scan`, as a run's params/NAME.npz does."""
    if isinstance(given, Registration):
        given = {**given.parameters, "to_scan": given.to_scan}
    joints, fingers = len(model.joint_names), len(model.finger_names)
    shapes = {"pose": (joints, 3), "translation": (3,), "betas": (model.components,)}
    shapes |= {"hand_pose": (fingers, 3), "to_scan": (4, 4)}
    if "pose" not in given:
        raise InputError("start must be a Registration, or parameters with a 'pose'")
    arrays = {}
    for name in (name for name in shapes if name in given and np.size(given[name])):
        arrays[name] = _numbers(f"start's {name}, for this model,", given[name], shapes[name])
        if not (np.abs(arrays[name]) < _LARGEST).all():
            raise InputError(f"start's {name} is not finite")
    state = Parameters.stored(vars(Parameters.zero(joints, model.components)) | arrays)
    pose = np.vstack([np.zeros(3), state.pose[1:]])
    guess = Guess("start", NO_MARKERS, pose=pose, hand_pose=state.hand_pose)
    if "to_scan" not in arrays:
        return guess
    if not np.linalg.det(arrays["to_scan"][:3, :3]) > 0:
        raise InputError("start's to_scan must rotate, scale and shift")
    to_scan = Similarity.from_matrix(arrays["to_scan"])
    rotation = (to_scan.rotation @ rotation_matrices(state.pose[0])).T
    return replace(guess, markers=model_markers(model, state).moved(to_scan), rotation=rotation)


def _numbers(name: str, given: ArrayLike, shape: tuple[int, ...]) -> HostArray:
    try:
        return np.asarray(given, float).reshape(shape)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers of shape {shape}") from None


def _make_scan(vertices: ArrayLike, faces: ArrayLike | None, colours: ArrayLike | None) -> Scan:
    points = _as_rows("vertices", vertices, "fiu").astype(float)
    if not len(points):
        raise InputError("vertices is empty")
    corners = _as_rows("faces", [] if faces is None else faces, "iu").astype(np.int64)
    if ((corners < 0) | (corners >= len(points))).any():
        raise InputError(f"faces must number the vertices from 0 to {len(points) - 1}")
    if colours is None:
        return Scan(points, corners)
    values = _as_rows("colours", colours, "fiu", widths=(3, 4))[:, :3]
    if len(values) != len(points):
        raise InputError(f"colours has {len(values)} rows, and vertices {len(points)}")
    return Scan(points, corners, colours=colour_bytes(values))


def _as_rows(name: str, given: ArrayLike, kinds: str, widths: tuple[int, ...] = (3,)) -> HostArray:
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths") from None
    if not array.size:
        return np.zeros((0, 3))
    if array.ndim != 2 or array.shape[1] not in widths or array.dtype.kind not in kinds:
        what = "numbers" if "f" in kinds else "integers"
        raise InputError(f"{name} must be {what} of shape (n, 3), not {array.dtype} {array.shape}")
    return array
