"""The pose, identity and expression of the starter's face from 68 landmarks in an image."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from coreg.archive import read_archive
from coreg.body.model_file import load_model
from coreg.errors import InputError
from coreg.geometry.rotations import Similarity, rigid_motions, rotation_vectors
from coreg.learned.face_landmarks import COUNT, OUTLINE
from coreg.learned.face_signals import ENLARGEMENT, FaceTerm
from coreg.learned.fitter import Fitter
from coreg.learned.layers import Weights
from coreg.linalg.backend import HostArray

FACE_FITTER_PATH = Path(__file__).parent / "assets" / "face_fitter.npz"
_MIN_LANDMARKS = 30  # of the 51 inside the outline
_TANGENTS = 1e-6, 10.0  # the least spread of the landmarks' rays, and the largest from the axis
_MAX_RESIDUAL_M = 0.005  # in the mean; beyond it, the landmarks are refused as no face
_SHAPE_RESIDUAL_M = 0.003  # at one landmark, it costs as much as one standard deviation of shape


@cache
def shipped_face_fitter() -> tuple[FaceTerm, Weights]:
    stored = read_archive(FACE_FITTER_PATH, "learned fitter")
    return FaceTerm.of(load_model()), {name: each.astype("f4") for name, each in stored.items()}


def fit_face(landmarks: ArrayLike, focal: ArrayLike, centre: ArrayLike) -> dict[str, HostArray]:
    """Return the starter's `pose` (24, 3), `betas`, `translation` (3,) and `expression` (52,).

    `landmarks` (68, 2) are in iBUG's order, and NaN where unseen. They, the camera's `focal` length
    (one or two numbers) and its principal point `centre` (2,) are in pixels, with y down. The
    result is in metres, for that camera at the origin, looking along -Z with Y up. The root turns
    the whole body with the head. The person's size, and so their distance, is a guess.
    """
    rays, seen = _parse_landmarks(landmarks, focal, centre)
    term, weights = shipped_face_fitter()
    fitter = Fitter(term.skin, term.scales)
    with np.errstate(all="ignore"):  # what overflows is no face either
        (rotation,), (camera,), signals = term.view(rays[None], seen[None])
        *_, last = fitter.estimates(weights, signals)
        posed, residuals = fitter.residuals(last, signals)
        residual = np.linalg.norm(residuals, axis=2).sum() / signals.seen.sum() / ENLARGEMENT
    if not (residual < _MAX_RESIDUAL_M and last.local[0, 0, 2, 2] > 0):
        raise InputError("fit_face: no face fits these landmarks; check their order, and y is down")
    _, features, units = term.split(last.betas[0].astype(float))
    model, betas = term.model, _nearest_betas(term, features)
    expression, pose = np.zeros(len(model.expression_names)), np.zeros((len(model.parents), 3))
    expression[term.units] = units.clip(0, 1)
    body = model(betas=betas, expression=expression)
    found = (posed.positions[0] - camera) @ rotation
    placed = Similarity.between(term.landmarks.on(body.vertices), found)
    pose[0] = rotation_vectors(placed.rotation)
    translation = placed(body.joints[0]) / placed.scale - body.joints[0]
    return {"pose": pose, "betas": betas, "translation": translation, "expression": expression}


def _nearest_betas(term: FaceTerm, features: HostArray) -> HostArray:
    """Return the adult (C,) whose landmarks are most like those of a face with these `features`."""
    model, rest = term.model, term.skin.rest.astype(float)
    assert model.groups is not None
    whole = np.dstack([rigid_motions(rest), rest]).reshape(rest.size, -1)
    spreads = model.groups.spreads[0]
    shapes = (spreads * term.landmarks.on(model.shape_directions)).reshape(rest.size, -1)
    shapes -= whole @ np.linalg.lstsq(whole, shapes)[0]  # place, turn and size are free
    offsets = features @ term.skin.shape_directions[1 : 1 + len(features)] / ENLARGEMENT
    system = shapes.T @ shapes + _SHAPE_RESIDUAL_M**2 * np.eye(model.components)
    return spreads * np.linalg.solve(system, offsets @ shapes)


def _parse_landmarks(
    landmarks: ArrayLike, focal: ArrayLike, centre: ArrayLike
) -> tuple[HostArray, HostArray]:
    """Return the rays (68, 3) from the camera, and which of them (68,) are seen."""
    try:
        pixels, focal, centre = (np.array(each, float) for each in (landmarks, focal, centre))
    except (ValueError, TypeError, OverflowError):
        raise InputError("fit_face: landmarks, focal and centre must hold numbers") from None
    if pixels.shape != (COUNT, 2):
        raise InputError(f"fit_face: landmarks has shape {pixels.shape}, not ({COUNT}, 2)")
    if focal.shape not in ((), (2,)) or not ((focal > 0) & np.isfinite(focal)).all():
        raise InputError("fit_face: focal must be one or two positive numbers, in pixels")
    if centre.shape != (2,) or not np.isfinite(centre).all():
        raise InputError("fit_face: centre must be two finite numbers, in pixels")
    seen = np.isfinite(pixels).all(axis=1)
    if seen[OUTLINE:].sum() < _MIN_LANDMARKS:
        raise InputError(f"fit_face needs {_MIN_LANDMARKS} or more landmarks besides the outline")
    if (np.abs(pixels[seen] - centre) > _TANGENTS[1] * focal).any():
        raise InputError("fit_face: the landmarks lie outside any view; give focal in pixels")
    tangents = np.where(seen[:, None], (pixels - centre) / focal * [1, -1], 0)
    if np.ptp(tangents[OUTLINE:][seen[OUTLINE:]], axis=0).max() < _TANGENTS[0]:
        raise InputError("fit_face: all landmarks are the same")
    return np.column_stack([tangents, -np.ones(COUNT)]), seen
