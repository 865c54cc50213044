"""What the report's viewer needs of a model and its scans, as JSON with arrays in base64."""

import base64
from functools import lru_cache
from typing import Any

import igl
import numpy as np

from coreg.body.model import BodyModel
from coreg.body.template import Template
from coreg.linalg.backend import HostArray
from coreg.report.pictures import HEAT_RANGE_MM, heat_colours
from coreg.runs.finished import Registered

_COMPONENTS = 10
_COARSE_FACES, _COARSE_POINTS = 1400, 400


def _packed(values: HostArray) -> dict[str, Any]:
    """Keep 16 bits of each fraction: 0.03 mm on a person. Whole numbers stay exact."""
    most = float(np.abs(values).max(initial=0))
    step = (most or 1) / 32767 if values.dtype.kind == "f" else 1
    wide = most / step > 32767.5
    data = np.round(values / step).astype("<i4" if wide else "<i2").tobytes()
    return {"data": base64.b64encode(data).decode(), "step": step, "wide": wide}


def _by_column(values: HostArray) -> list[dict[str, Any]]:
    """Return the vertices that each column of (V, n, columns) touches, and its values there."""
    touched = (np.flatnonzero(rows) for rows in (values != 0).any(axis=1).T)
    return [
        {"rows": _packed(rows), "values": _packed(values[rows, :, column])}
        for column, rows in enumerate(touched)
    ]


@lru_cache(maxsize=1)
def _coarse(template: Template) -> tuple[HostArray, HostArray]:
    """Return some of the template's vertices, and faces among them."""
    _, faces, _, kept = igl.qslim(template.vertices, template.faces, _COARSE_FACES)
    if not 0 < len(faces) < 2 * _COARSE_FACES:  # a mesh that is not manifold stays as it is
        cell = template.surface.size * (2 / _COARSE_FACES) ** 0.5
        cells = np.floor(template.vertices / cell)
        _, kept, owners = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        faces = owners.ravel()[template.faces]
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    return kept, faces


def scan_data(scan: Registered, whole: bool) -> dict[str, Any]:
    """Unless it is `whole`, it takes about 10 kB, so that thousands fit in one page."""
    kept, step = np.arange(len(scan.vertices)), 1
    if not whole:
        kept, step = _coarse(scan.model.template)[0], 1 + len(scan.points) // _COARSE_POINTS
    data: dict[str, Any] = {"vertices": _packed(scan.upright[kept])}
    data["points"] = _packed(scan.points[::step])
    if scan.colours is not None:
        data["colours"] = _bytes(scan.colours[kept])
    errors = (255 * 1000 / HEAT_RANGE_MM * scan.errors[kept]).clip(0, 255)
    return data | {"errors": _bytes(errors), "whole": whole}


def _bytes(values: HostArray) -> str:
    return base64.b64encode(values.astype(np.uint8).tobytes()).decode()


def model_data(model: BodyModel, with_coarse: bool) -> dict[str, Any]:
    skeleton, directions = model.template.skeleton, model.shape_directions[:, :, :_COMPONENTS]
    return {
        "faces": _packed(model.faces),
        "mean": _packed(model.mean),
        "shapes": [_packed(each.T) for each in directions.T],
        "joints": (model.joint_regressor @ model.mean).tolist(),
        "jointShapes": [(model.joint_regressor @ each.T).tolist() for each in directions.T],
        "names": skeleton.names,
        "parents": skeleton.parents.tolist(),
        "frames": skeleton.frames.tolist(),
        "ranges": np.degrees(skeleton.ranges).round().tolist(),
        "weights": _by_column(model.weights[:, None]),
        "correctives": _by_column(model.correctives),
        "features": model.pose_features,
        "coarseFaces": _packed(_coarse(model.template)[1] if with_coarse else model.faces[:0]),
        "heat": heat_colours().tolist(),
    }
