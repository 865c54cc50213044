"""`coreg.register_arrays`: one scan from memory, with no files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from coreg.api.arguments import PathLike, configured, starting_model
from coreg.api.checking import checked
from coreg.appearance.baking import ColourSource, vertex_colours, with_eyes
from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.io.formats.mesh import Scan, colour_bytes
from coreg.linalg.backend import HostArray
from coreg.registration.options import Options
from coreg.registration.results import Outcome
from coreg.registration.scan import register_scan
from coreg.registration.start.guesses import prepare_guesses
from coreg.settings import Settings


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
) -> Registration:
    """Register a mesh, (n, 3) and (m, 3), or a point cloud. `colours` (n, 3) go up to 1 or 255.

    The other arguments are those of `register`. A scan that would fail there raises `InputError`.
    """
    scan, settings = _make_scan(vertices, faces, colours), configured(Settings(), config)
    options = Options(up=up, unit=unit, seed=seed, clothed=clothed)
    model = starting_model(model, settings, cage=False)[0]
    prepare_guesses(model, options)
    with threadpool_limits(1):  # as in a run, so that both give the same result
        fit, record = register_scan(model, scan, None, options, settings)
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
    )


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
