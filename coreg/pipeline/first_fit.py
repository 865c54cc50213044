"""Register one scan with a fixed model: choose a start, fit, judge, refine."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice, permutations, product
from pathlib import Path

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.template import Template
from coreg.errors import InputError
from coreg.fitting.articulated import fit_markers, fit_scan
from coreg.fitting.cloud import Cloud
from coreg.fitting.keypoints import KEYPOINT_NAMES, keypoint_candidates
from coreg.fitting.lost_limbs import swing_lost_limbs
from coreg.fitting.markers import Markers
from coreg.fitting.nonrigid import refine
from coreg.fitting.placement import UNITS, Placement, place
from coreg.fitting.point_model import Parameters
from coreg.fitting.quality import Agreement, judge
from coreg.fitting.settings import FitSettings
from coreg.io.landmarks import read_landmarks
from coreg.linalg.backend import HostArray, Neighbours, to_device, to_host

_MOST_STARTS = 4
_MOST_RESCUES = 2  # for an upper arm, then its forearm
_LANDMARKS_TO_START = 20  # fewer cannot be trusted to mark every limb
_FEWEST_KEYPOINTS = 8
_ON_THE_SCAN = 0.02  # median distance of landmarks, as a fraction of the scan's size


@dataclass(frozen=True)
class FirstFit:
    """A registered scan. The geometry is in the model's frame."""

    placement: Placement
    cloud: Cloud
    landmarks: Markers
    parameters: Parameters
    vertices: HostArray
    agreement: Agreement
    skin: HostArray
    """Which points of the cloud may attract the mesh."""


def uses_keypoints(model: BodyModel) -> bool:
    """Return whether the template has the joints and landmarks that the detector finds."""
    known = {*model.joint_names, *model.template.landmark_names}
    return len(known.intersection(KEYPOINT_NAMES)) >= _FEWEST_KEYPOINTS


def landmarks_on(cloud: Cloud, path: Path, model: BodyModel) -> Markers:
    """Read landmarks, in whichever unit and, for .lnd files, axes put them on the scan."""
    marks = Markers.certain(read_landmarks(path, model.template.landmark_names))
    search = Neighbours(cloud.points)

    def distance(positions: HostArray) -> float:
        offsets = cloud.points[search.nearest(positions)] - positions
        return float(np.median(np.linalg.norm(offsets, axis=1))) / cloud.area**0.5

    if distance(marks.positions) < _ON_THE_SCAN:
        return marks
    turns = [np.eye(3)]
    if path.suffix.lower() == ".lnd":
        signed = product(permutations(np.eye(3)), product((1, -1), repeat=3))
        turns = [
            turn for rows, signs in signed if np.linalg.det(turn := np.array(rows) * signs) > 0
        ]
    ratios = sorted({a / b for a in UNITS.values() for b in UNITS.values()})
    best = min((ratio * marks.positions @ turn for ratio in ratios for turn in turns), key=distance)
    if distance(best) >= _ON_THE_SCAN:
        raise InputError(f"the landmarks in {path} do not lie on the scan in any unit")
    return replace(marks, positions=best)


def _starts(
    model: BodyModel, cloud: Cloud, landmarks: Markers, up: HostArray | None, init: str
) -> Iterator[tuple[Markers, Markers]]:
    """Yield the markers to start from, and those among them that are rough keypoints."""
    detectable = uses_keypoints(model)
    if init == "auto" and len(landmarks) >= (_LANDMARKS_TO_START if detectable else 3):
        yield landmarks, Markers.certain({})
    elif not detectable:
        raise InputError(
            "this template has no human keypoints, so it needs three or more landmarks"
        )
    if detectable:
        for found in keypoint_candidates(cloud, up):
            keypoints = found.among((*model.joint_names, *model.template.landmark_names))
            yield keypoints + landmarks, keypoints


def _articulated(
    model: BodyModel,
    placement: Placement,
    cloud: Cloud,
    landmarks: Markers,
    start: Parameters,
    keypoints: Markers,
    settings: FitSettings,
) -> FirstFit:
    fit = fit_scan(model, cloud, start, keypoints, landmarks, settings)
    posed = model(**vars(fit)).vertices
    judged, skin = judge(model.template, model.weights, posed, cloud)
    return FirstFit(placement, cloud, landmarks, fit, posed, judged, skin)


def _with_lost_limbs_found(model: BodyModel, fit: FirstFit, settings: FitSettings) -> FirstFit:
    """While parts are lost and some of the scan is unexplained, bring them together and refit."""
    for _ in range(_MOST_RESCUES):
        if not fit.agreement.lost_parts or fit.skin.all() or fit.agreement.verdict()[0] == "failed":
            break
        unexplained = fit.cloud.only(~fit.skin)
        start = swing_lost_limbs(model, fit.parameters, fit.agreement.lost_parts, unexplained)
        placed = fit.placement, fit.cloud, fit.landmarks
        again = _articulated(model, *placed, start, Markers.certain({}), settings)
        if again.agreement.score <= fit.agreement.score:
            break
        fit = again
    return fit


def first_fit(
    model: BodyModel,
    cloud: Cloud,
    landmarks: Markers,
    settings: FitSettings,
    up: HostArray | None = None,
    unit: str | None = None,
    init: str = "auto",
) -> FirstFit:
    """Try starts until one convinces, and return the posed model.

    `cloud`, `landmarks` and `up` are in the scan's frame.
    """
    fits = []
    for markers, keypoints in islice(_starts(model, cloud, landmarks, up, init), _MOST_STARTS):
        placement = place(model, markers, unit)
        move = placement.to_model
        placed = placement, cloud.moved(move), landmarks.moved(move)
        rest = Parameters.zero(len(model.parents), model.components)
        start = fit_markers(model, markers.moved(move), rest)
        fit = _articulated(model, *placed, start, keypoints.moved(move), settings)
        fits.append(_with_lost_limbs_found(model, fit, settings))
        if fits[-1].agreement.convincing:
            break
    if not fits:
        raise InputError("not a body: no person was found in it from any side")
    best = max(fits, key=lambda each: each.agreement.score)
    status, reason = best.agreement.verdict()
    if status == "failed":
        raise InputError(f"{reason}{f' (its unit was given as {unit})' if unit else ''}")
    return best


def refined(
    template: Template,
    posed: HostArray,
    cloud: Cloud,
    landmarks: Markers,
    settings: FitSettings,
    device: str,
) -> HostArray:
    """Return the posed model (V, 3) with its vertices set free."""
    start = to_device(posed, device)
    return to_host(
        refine(template, start, cloud, landmarks, settings.surface, settings.surface_rounds)
    )
