"""The starter's pose and shape from a few named points, by the shipped learned fitters."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from coreg.archive import read_archive
from coreg.body.model_file import load_model
from coreg.errors import InputError
from coreg.geometry.rotations import rotation_vectors
from coreg.learned.fitter import Fitter
from coreg.learned.layers import Weights
from coreg.learned.signals import DEVICE_POINTS, IMAGE_RADIUS_M, MIN_POINTS, DataTerm
from coreg.linalg.backend import HostArray

FITTER_PATH = Path(__file__).parent / "assets" / "fitter.npz"
_KINDS = {(3,): "markers", (2,): "keypoints", (4, 4): "devices"}
# Beyond either of these limits, the points are refused because no person fits them.
_MAX_RESIDUAL_M = 0.15  # the mean residual
_MAX_DEVIATIONS = 8.0  # standard deviations of any shape coefficient


@cache
def shipped_fitter(kind: str) -> tuple[DataTerm, Weights]:
    stored, prefix = read_archive(FITTER_PATH, "learned fitter"), f"{kind}/"
    weights = {
        k.removeprefix(prefix): v.astype("f4") for k, v in stored.items() if k.startswith(prefix)
    }
    return DataTerm.of(load_model(), kind), weights


def fit_pose(observed: Mapping[str, ArrayLike]) -> dict[str, HostArray]:
    """Return the starter model's `pose` (24, 3), `betas` (10,) and `translation` (3,).

    `observed` maps names to 3D points in metres, to 2D points in pixels, or to the (4, 4) motions
    of the head and wrists. docs/python.md lists the names and frames.
    """
    kind, given = _parse_observed(observed)
    term, weights = shipped_fitter(kind)
    if unknown := set(given).difference(term.names):
        raise InputError(
            f"fit_pose: '{min(unknown)}' is not one of {', '.join(dict.fromkeys(term.names))}"
        )
    if "head" not in given if kind == "devices" else len(given) < MIN_POINTS:
        raise InputError(f"fit_pose needs {MIN_POINTS} or more points, or the head's motion")
    seen, positions = np.isin(term.names, list(given)), np.zeros((len(term.names), 3))
    for name, value in given.items():
        if kind == "devices":
            value = DEVICE_POINTS @ value[:3, :3].T + value[:3, 3]
        positions[np.array(term.names) == name] = (
            np.append(value * [1, -1], 0) if kind == "keypoints" else value
        )
    (rotation,), (origin,) = term.frames(positions[None], seen[None].astype(float))
    targets = (positions - origin) @ rotation.T
    if not np.ptp(targets[seen], axis=0).any():
        raise InputError("fit_pose: all points are the same")
    if kind == "keypoints":
        targets *= IMAGE_RADIUS_M / np.sqrt((targets[seen] ** 2).sum(axis=1).mean())
        origin = np.zeros(3)
    fitter, signals = Fitter(term.skin, term.scales), term.signals(targets[None], seen[None])
    *_, last = fitter.estimates(weights, signals)
    local, offset, betas = (each[0].astype(float) for each in last)
    residual = np.linalg.norm(fitter.residuals(last, signals)[1][0, seen], axis=1).mean()
    if not (residual < _MAX_RESIDUAL_M and np.abs(betas).max() < _MAX_DEVIATIONS):
        raise InputError("fit_pose: no person fits these points; check their unit and names")
    root = term.points.joints[0] + term.points.joint_directions[0, :, : len(betas)] @ betas
    local[0] = rotation.T @ local[0]
    return {
        "pose": rotation_vectors(local),
        "betas": betas,
        "translation": (root + offset) @ rotation + origin - root,
    }


def _parse_observed(observed: Mapping[str, ArrayLike]) -> tuple[str, dict[str, HostArray]]:
    """Return the kind of data term, and the values that are finite."""
    if not hasattr(observed, "items"):
        raise InputError(
            f"fit_pose takes a dictionary of named points, not {type(observed).__name__}"
        )
    try:
        arrays = {str(name): np.array(value, float) for name, value in observed.items()}
        (shape,) = {each.shape for each in arrays.values()}
        return _KINDS[shape], {
            name: each for name, each in arrays.items() if np.isfinite(each).all()
        }
    except (ValueError, TypeError, KeyError, OverflowError):
        raise InputError("fit_pose: values must all have one shape: (3,), (2,) or (4, 4)") from None
