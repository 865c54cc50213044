"""Bring a scan into the model's frame, and find its unit.

A scan is fitted at the size of the model's mean, so its unit cannot change its registration. The
unit is chosen afterwards, from the size of the fitted body.
"""

from dataclasses import dataclass, replace

import numpy as np

from coreg.body.model import BodyModel, relative_size
from coreg.errors import InputError
from coreg.fitting.point_model import PointModel
from coreg.geometry.rotations import Similarity, nearest_rotations
from coreg.linalg.backend import HostArray
from coreg.scan.markers import Markers

UNITS = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 0.001, "in": 0.0254}
"""Metres in each unit."""
# A body's size, relative to the model's mean.
_POSSIBLE_SIZES = 0.2, 3.0  # outside them, a unit that the user gave is refused
_PLAUSIBLE_SIZES = 0.45, 1.4  # outside them, a unit is not considered
_USUAL_SIZES = 0.8, 1.25  # outside them, the unit that was found is reported as doubtful
_HEIGHT_TOLERANCE = 0.08  # the relative error of a fit's height, with its shoes and hat
_MAX_RIG_M = 10  # a longer template is most likely in another unit
_GROUP_COST = 0.015  # the energy of a shape group that the scan's size does not favour

_MIN_TRAVEL = 0.3  # of the template's size: bounds the weight of a point that no joint moves
_DISTANT_PAIR_WEIGHT = 1e-3  # markers on neighbouring parts have 1, but there may be no such pair


@dataclass(frozen=True)
class Sizing:
    unit: str
    """A key of `UNITS`; "height" if it has its scale from that; "unknown" if from the mean."""
    metres: float
    """Metres in one unit of the scan."""
    doubt: str | None = None


def group_costs(model: BodyModel, area: float, unit: str | None) -> dict[int, float]:
    """Return the shape groups that a scan may belong to, and the energy that each costs.

    A group is as likely as the default if the scan has its size in some unit, and an adult's in
    none. A scan may be partial or of unknown scale, so size excludes it only if `unit` is given.
    """
    metres = np.array([UNITS[unit]] if unit else [*UNITS.values()])
    sizes, costs = metres * area**0.5 / model.template.surface.size, {0: 0.0}
    usual = ((_USUAL_SIZES[0] < sizes) & (sizes < _USUAL_SIZES[1])).any()
    for group, (least, most) in enumerate(model.groups.sizes[1:] if model.groups else [], 1):
        if unit is None or sizes[0] < most:
            costs[group] = _GROUP_COST * (usual or not ((least < sizes) & (sizes < most)).any())
    return costs


def find_unit(
    model: BodyModel,
    betas: HostArray,
    scale: float,
    given: str | None,
    group: int = 0,
    height: float | None = None,
) -> Sizing:
    """Return the unit of a scan that has the shape `betas` when it is multiplied by `scale`.

    A unit that gives a size of its shape `group` is preferred. A child's size is always doubted,
    as an adult who was scaled to a height of 1 looks the same. A known `height`, in metres, picks
    the unit. If it fits none, it sets the scale.
    """
    relative = relative_size(model, betas)
    sizes = {name: metres / scale * relative for name, metres in UNITS.items()}
    extent = float(np.ptp(model.mean, axis=0).max())
    warning = f"the template is {extent:.3g} m long; scale it to metres" * (extent > _MAX_RIG_M)
    if height is not None:
        metres = height * scale / np.ptp(model.rest_mesh(betas)[:, 1])
        unit = given or min(UNITS, key=lambda name: abs(np.log(UNITS[name] / metres)))
        if abs(np.log(UNITS[unit] / metres)) < _HEIGHT_TOLERANCE:
            return Sizing(unit, UNITS[unit])
        if given is None:
            return Sizing("height", metres, "its height fits no unit, so it is scaled to that")
        doubt = f"it is {height * UNITS[unit] / metres:.2f} m tall, not {height:.2f} as given"
        return replace(find_unit(model, betas, scale, given), doubt=doubt)
    if given is not None:
        if not _POSSIBLE_SIZES[0] < sizes[given] < _POSSIBLE_SIZES[1]:
            cause = warning or "check --unit"
            raise InputError(f"in {given} it is {sizes[given]:.2g} times the model's size; {cause}")
        return Sizing(given, UNITS[given])
    plausible, own = list[str](), [model.groups.sizes[group]] if group and model.groups else []
    for least, most in (*own, _PLAUSIBLE_SIZES):
        plausible = plausible or [name for name, size in sizes.items() if least < size < most]
    if not plausible:
        doubt = "its size fits no unit, so it counts as average; give --unit, or measure --height"
        return Sizing("unknown", scale / relative, warning or doubt)
    unit, *others = sorted(plausible, key=lambda name: abs(np.log(sizes[name])))
    if not others and _USUAL_SIZES[0] < sizes[unit] < _USUAL_SIZES[1]:
        return Sizing(unit, UNITS[unit])
    also = "".join(f", and {sizes[name]:.0%} in {name}" for name in others)
    doubt = f"read in {unit}, it has {sizes[unit]:.0%} of the model's size{also}; give --unit"
    return Sizing(unit, UNITS[unit], doubt)


def place(model: BodyModel, markers: Markers, rotation: HostArray | None = None) -> Similarity:
    """Return the similarity that aligns the scan's trunk with that of the model at rest."""
    points = PointModel.at_names(model, markers.names)
    scale = _estimate_scale(points, markers)
    weights = markers.confidences * trunk_weights(points, model.template.surface.size) + 1e-12
    source, target = (np.average(p, 0, weights) for p in (markers.positions, points.rest))
    if rotation is None:
        covariance = (points.rest - target).T * weights @ (markers.positions - source)
        rotation = nearest_rotations(covariance)
    return Similarity(scale, rotation, target - scale * rotation @ source)


def trunk_weights(points: PointModel, size: float) -> HostArray:
    """Return weights (n,), which are larger for the points that posing can move less."""
    mobility = np.ptp(points.skeleton.ranges, axis=2).max(axis=1)
    mobility[0] = 0
    moved = points.weights @ points.skeleton.subtrees.T * mobility
    travel = (moved * np.linalg.norm(points.rest[:, None] - points.joints, axis=2)).sum(axis=1)
    return (travel + _MIN_TRAVEL * size) ** -4


def _estimate_scale(points: PointModel, markers: Markers) -> float:
    """Return metres per scan unit, from marker distances that no pose changes much."""
    parts = points.weights.argmax(axis=1)
    confidence = np.outer(markers.confidences, markers.confidences)
    neighbouring = points.skeleton.neighbours[parts][:, parts]
    weights = confidence * (neighbouring + _DISTANT_PAIR_WEIGHT) + 1e-12

    def spread(positions: HostArray) -> float:
        return float((weights * np.linalg.norm(positions[:, None] - positions, axis=2)).sum())

    return spread(points.rest) / max(spread(markers.positions), 1e-300)
