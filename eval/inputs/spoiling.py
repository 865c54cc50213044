"""Fits that are wrong on purpose: each begins from an initial guess with limbs swapped."""

from dataclasses import replace

import numpy as np

from coreg.body.model import BodyModel
from coreg.fitting.settings import FitSettings
from coreg.learned.guess import Guess
from coreg.learned.start import network_guesses
from coreg.linalg.backend import HostArray
from coreg.registration.estimator import estimate
from coreg.registration.evidence import Evidence
from coreg.registration.scan_fit import ScanFit
from coreg.scan.cloud import Cloud

_LEGS, _ARMS = ("knee", "ankle", "foot"), ("elbow", "wrist", "hand")
_ALL = (*_LEGS, *_ARMS, "hip", "collar", "shoulder")


def _left_to_right(kinds: tuple[str, ...]) -> dict[str, str]:
    return {f"left_{kind}": f"right_{kind}" for kind in kinds}


SWAPS = {
    "back to front": _left_to_right(_ALL),
    "legs swapped": _left_to_right(_LEGS),
    "arms swapped": _left_to_right(_ARMS),
    "an arm for a leg": {f"left_{a}": f"left_{b}" for a, b in zip(_ARMS, _LEGS, strict=True)},
}
_WRONG_M = 0.1


def spoiled_fit(model: BodyModel, cloud: Cloud, swap: str) -> ScanFit:
    joints = next(network_guesses(cloud)).markers.among(model.joint_names)
    swaps = SWAPS[swap] | {b: a for a, b in SWAPS[swap].items()}
    guess = Guess("spoiled", replace(joints, names=tuple(swaps.get(n, n) for n in joints.names)))
    return estimate(model, Evidence(cloud, joints=joints), [guess], FitSettings())


def is_wrong(model: BodyModel, fit: ScanFit, reference: HostArray) -> bool:
    """Return whether any part is on average over 10 cm from `reference` (V, 3), in metres."""
    distances = np.linalg.norm(fit.to_scan(fit.vertices) - reference, axis=1)
    return bool((distances @ model.weights / model.weights.sum(axis=0)).max() > _WRONG_M)
