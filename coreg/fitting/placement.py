"""Bring a scan into the model's frame: find its unit and orientation from its markers."""

from dataclasses import dataclass

import numpy as np

from coreg.body.model import BodyModel
from coreg.fitting.markers import Markers
from coreg.fitting.point_model import PointModel
from coreg.geometry.rotations import Similarity, nearest_rotations
from coreg.linalg.backend import HostArray

UNITS = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "in": 0.0254}
"""Metres in each unit."""
_PLAUSIBLE = (0.6, 1.4)  # a body's size in a unit, relative to the model's mean


@dataclass(frozen=True)
class Placement:
    to_model: Similarity
    unit: str
    """A key of `UNITS`, or "unknown" when the scan was given the size of the model's mean."""


def place(
    model: BodyModel, markers: Markers, unit: str | None, rotation: HostArray | None = None
) -> Placement:
    """Return the map that lays the scan's trunk on that of the model at rest."""
    points = PointModel.at_names(model, markers.names)
    scale = _scale(points, markers)
    if unit is None:
        sizes = {name: metres / scale for name, metres in UNITS.items()}
        fitting = [name for name, size in sizes.items() if _PLAUSIBLE[0] < size < _PLAUSIBLE[1]]
        unit = fitting[0] if fitting else "unknown"
    scale = UNITS.get(unit, scale)
    weights = markers.confidences * steadiness(points, model.template.surface.size) + 1e-12
    source, target = (np.average(p, 0, weights) for p in (markers.positions, points.rest))
    if rotation is None:
        covariance = (points.rest - target).T * weights @ (markers.positions - source)
        rotation = nearest_rotations(covariance)
    return Placement(Similarity(scale, rotation, target - scale * rotation @ source), unit)


def steadiness(points: PointModel, size: float) -> HostArray:
    """Return (n,). The fewer joints lie between a point and the root, the less a pose moves it."""
    mobility = np.ptp(points.skeleton.ranges, axis=2).max(axis=1)
    mobility[0] = 0
    moved = points.weights @ points.skeleton.subtrees.T * mobility
    travel = (moved * np.linalg.norm(points.rest[:, None] - points.joints, axis=2)).sum(axis=1)
    return (travel + 0.3 * size) ** -4


def _scale(points: PointModel, markers: Markers) -> float:
    """Return metres per scan unit, from marker distances that no pose changes much."""
    parts = points.weights.argmax(axis=1)
    confidence = np.outer(markers.confidences, markers.confidences)
    weights = confidence * (points.skeleton.neighbours[parts][:, parts] + 1e-3) + 1e-12

    def spread(positions: HostArray) -> float:
        return float((weights * np.linalg.norm(positions[:, None] - positions, axis=2)).sum())

    return spread(points.rest) / max(spread(markers.positions), 1e-300)
