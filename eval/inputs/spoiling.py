"""Fits that are wrong on purpose: the whole fit is run from a start with its sides mixed up."""

from dataclasses import replace

import numpy as np

from coreg.body.model import BodyModel
from coreg.fitting.settings import FitSettings
from coreg.learned.guess import Guess
from coreg.learned.start import network_guesses
from coreg.linalg.backend import HostArray
from coreg.registration.first_fit import fit_from_guess
from coreg.registration.scan_fit import ScanFit
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers

_LEGS, _ARMS = ("knee", "ankle", "foot"), ("elbow", "wrist", "hand")
_ALL = (*_LEGS, *_ARMS, "hip", "collar", "shoulder")


def _sides(kinds: tuple[str, ...]) -> dict[str, str]:
    return {f"left_{kind}": f"right_{kind}" for kind in kinds}


SWAPS = {
    "back to front": _sides(_ALL),
    "legs swapped": _sides(_LEGS),
    "arms swapped": _sides(_ARMS),
    "an arm for a leg": {f"left_{a}": f"left_{b}" for a, b in zip(_ARMS, _LEGS, strict=True)},
}
_WRONG_M = 0.1


def spoiled_fit(model: BodyModel, cloud: Cloud, swap: str) -> ScanFit:
    joints = next(network_guesses(cloud)).markers.among(model.joint_names)
    other = SWAPS[swap] | {b: a for a, b in SWAPS[swap].items()}
    start = Guess("spoiled", replace(joints, names=tuple(other.get(n, n) for n in joints.names)))
    return fit_from_guess(model, cloud, Markers.certain({}), start, FitSettings())


def is_wrong(model: BodyModel, fit: ScanFit, right: HostArray) -> bool:
    """Return whether some part lies over 10 cm from where `right` (V, 3), in metres, has it."""
    misses = np.linalg.norm(fit.to_scan(fit.vertices) - right, axis=1)
    return bool((misses @ model.weights / model.weights.sum(axis=0)).max() > _WRONG_M)
