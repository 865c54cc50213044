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
from coreg.runs.finished import RegisteredScan

_COMPONENTS = 10
_COARSE_FACES, _COARSE_POINTS = 1400, 400


def _pack(values: HostArray) -> dict[str, Any]:
    """Quantise floats to 16 bits (0.03 mm on a person) and encode them. Integers stay exact."""
    largest = float(np.abs(values).max(initial=0))
    step = (largest or 1) / 32767 if values.dtype.kind == "f" else 1
    wide = largest / step > 32767.5
    data = np.round(values / step).astype("<i4" if wide else "<i2").tobytes()
    return {"data": base64.b64encode(data).decode(), "step": step, "wide": wide}


def _by_column(values: HostArray) -> list[dict[str, Any]]:
    """Return the vertices that each column of (V, n, columns) touches, and its values there."""
    touched = (np.flatnonzero(rows) for rows in (values != 0).any(axis=1).T)
    return [
        {"rows": _pack(rows), "values": _pack(values[rows, :, column])}
        for column, rows in enumerate(touched)
    ]


@lru_cache(maxsize=1)
def _coarse_mesh(template: Template) -> tuple[HostArray, HostArray]:
    """Decimate the template. Returns the indices of the kept vertices, and faces on those."""
    _, faces, _, kept = igl.qslim(template.vertices, template.faces, _COARSE_FACES)
    if not 0 < len(faces) < 2 * _COARSE_FACES:  # not manifold, so cluster the vertices instead
        cell = template.surface.size * (2 / _COARSE_FACES) ** 0.5
        cells = np.floor(template.vertices / cell)
        _, kept, cell_of = np.unique(cells, axis=0, return_index=True, return_inverse=True)
        faces = cell_of.ravel()[template.faces]
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    return kept, faces


def scan_data(scan: RegisteredScan, whole: bool) -> dict[str, Any]:
    """Return a scan's data. Unless `whole`, it is cut to about 10 kB, so a page holds thousands."""
    kept, step = np.arange(len(scan.vertices)), 1
    if not whole:
        kept, step = _coarse_mesh(scan.model.template)[0], 1 + len(scan.points) // _COARSE_POINTS
    data: dict[str, Any] = {"vertices": _pack(scan.upright[kept])}
    data["points"] = _pack(scan.points[::step])
    if scan.colours is not None:
        data["colours"] = _pack_bytes(scan.colours[kept])
    errors = (255 * 1000 / HEAT_RANGE_MM * scan.errors[kept]).clip(0, 255)
    return data | {"errors": _pack_bytes(errors), "whole": whole}


def _pack_bytes(values: HostArray) -> str:
    return base64.b64encode(values.astype(np.uint8).tobytes()).decode()


def model_data(model: BodyModel, with_coarse: bool) -> dict[str, Any]:
    skeleton, directions = model.template.skeleton, model.shape_directions[:, :, :_COMPONENTS]
    return {
        "faces": _pack(model.faces),
        "mean": _pack(model.mean),
        "shapes": [_pack(shape.T) for shape in directions.T],
        "joints": (model.joint_regressor @ model.mean).tolist(),
        "jointShapes": [(model.joint_regressor @ shape.T).tolist() for shape in directions.T],
        "names": skeleton.names,
        "parents": skeleton.parents.tolist(),
        "frames": skeleton.frames.tolist(),
        "ranges": np.degrees(skeleton.ranges).round().tolist(),
        "weights": _by_column(model.weights[:, None]),
        "correctives": _by_column(model.correctives),
        "features": model.pose_features,
        "coarseFaces": _pack(_coarse_mesh(model.template)[1] if with_coarse else model.faces[:0]),
        "heat": heat_colours().tolist(),
    }
