"""Register one scan with a fixed model: fit from each initial guess, judge, and refine."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from coreg.body.model import BodyModel, group_model, posed_mesh, posed_skeleton
from coreg.body.parameters import Parameters
from coreg.body.parts import is_person, part_weight
from coreg.errors import InputError
from coreg.fitting.articulated import fit_markers, fit_scan, fit_with_hands
from coreg.fitting.covered_skin import covered_skin
from coreg.fitting.hands.wrists import has_hands
from coreg.fitting.lost_limbs import swing_lost_limbs
from coreg.fitting.navel import slide_to_navel
from coreg.fitting.nonrigid import Hold, refine
from coreg.fitting.placement import groups_to_try, place
from coreg.fitting.settings import FitSettings
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.learned.guess import Guess
from coreg.learned.start import markers_in_model_frame
from coreg.linalg.backend import to_device, to_host
from coreg.registration.scan_fit import ScanFit
from coreg.registration.start.guesses import uses_network
from coreg.registration.verdict.quality import judge
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers

_Step = Callable[[BodyModel, Parameters], Parameters]
_MOST_RESCUES = 2  # for an upper arm, then its forearm
_CHILD_HEAD_FRACTION = 0.01  # of the scan, unexplained; a small child's head leaves ten times this
_MIN_SCORE_GAIN = 0.015  # that another shape group needs if the scan's size does not favour it
_MIN_EXPLAINED_FOR_HANDS = 0.7  # the fraction of the scan that the body must explain
# For checking a fit against the start network's joints:
_SKIP_CHECK_SCORE = 0.99
_CONFIDENCE_TO_DISPUTE = 0.6  # in a joint that the network puts elsewhere
_CONFIDENCE_TO_CONFIRM = 0.9  # as a mean over all joints
_DISPUTED_DISTANCE = 0.11  # of the template's size: 14 cm
_OFTEN_HIDDEN = "left_hand", "right_hand"  # as behind the head; the wrists are checked instead


def _judge_fit(
    model: BodyModel, to_model: Similarity, cloud: Cloud, landmarks: Markers, fit: Parameters
) -> ScanFit:
    posed = posed_mesh(model, fit)
    judged, skin = judge(model.template, model.weights, posed, cloud)
    return ScanFit(to_model, cloud, skin, landmarks, fit, posed, judged)


def _recover_lost_limbs(model: BodyModel, fit: ScanFit, settings: FitSettings) -> ScanFit:
    """While parts are lost and some of the scan is unexplained, bring them together and refit."""
    for _ in range(_MOST_RESCUES):
        if not fit.agreement.lost_parts or fit.skin.all() or fit.agreement.verdict()[0] == "failed":
            break
        unexplained = fit.cloud.only(~fit.skin)
        start = swing_lost_limbs(model, fit.parameters, fit.agreement.lost_parts, unexplained)
        found = fit_scan(model, fit.cloud, start, Markers.certain({}), fit.landmarks, settings)
        again = _judge_fit(model, fit.to_model, fit.cloud, fit.landmarks, found)
        if again.agreement.score <= fit.agreement.score:
            break
        fit = again
    return fit


def _fit_group(
    model: BodyModel, cloud: Cloud, landmarks: Markers, guess: Guess, settings: FitSettings
) -> ScanFit:
    markers, skeleton = guess.markers + landmarks, model.template.skeleton
    move = place(model, markers, guess.rotation)
    start = Parameters.zero(len(skeleton), model.components)
    if guess.pose is not None:
        start = replace(start, pose=guess.pose[[guess.part_names.index(n) for n in skeleton.names]])
    start = fit_markers(model, markers.moved(move), start, guess.close)
    cloud, landmarks = cloud.moved(move), landmarks.moved(move)
    keypoints = guess.markers.moved(move)
    limbs = guess.limbs(skeleton) if settings.part_labels else None
    fit = fit_scan(model, cloud, start, keypoints, landmarks, settings, limbs, guess.close)
    return _recover_lost_limbs(model, _judge_fit(model, move, cloud, landmarks, fit), settings)


def fit_body(
    model: BodyModel,
    cloud: Cloud,
    landmarks: Markers,
    guess: Guess,
    settings: FitSettings,
    unit: str | None = None,
) -> ScanFit:
    """Fit an adult, and also a child if the scan's size or a large head suggests one."""
    group, fit = 0, _fit_group(group_model(model, 0), cloud, landmarks, guess, settings)
    for other, by_size in groups_to_try(model, cloud.area, unit).items():
        if by_size or _unexplained_at_head(model, fit) > _CHILD_HEAD_FRACTION:
            rival = _fit_group(group_model(model, other), cloud, landmarks, guess, settings)
            if rival.agreement.score > fit.agreement.score + (0 if by_size else _MIN_SCORE_GAIN):
                group, fit = other, rival
    at = _from_group(model, group, fit.parameters)
    return replace(fit, parameters=at, group=group, source=guess.source)


def _from_group(model: BodyModel, group: int, at: Parameters) -> Parameters:
    return at if model.groups is None else replace(at, betas=model.groups.betas(group, at.betas))


def _apply_step(model: BodyModel, fit: ScanFit, step: _Step) -> ScanFit:
    """Take a step with the model of the fit's group, and judge the result."""
    own, at = group_model(model, fit.group), fit.parameters
    if model.groups is not None:
        at = replace(at, betas=model.groups.standardised(fit.group, at.betas))
    found = _judge_fit(own, fit.to_model, fit.cloud, fit.landmarks, step(own, at))
    at = _from_group(model, fit.group, found.parameters)
    return replace(found, parameters=at, group=fit.group, source=fit.source)


def _add_hands(model: BodyModel, fit: ScanFit, settings: FitSettings) -> ScanFit:
    if (
        not has_hands(group_model(model, fit.group))
        or fit.agreement.scan <= _MIN_EXPLAINED_FOR_HANDS
    ):
        return fit
    return _apply_step(
        model, fit, lambda own, at: fit_with_hands(own, fit.cloud, at, fit.landmarks, settings)
    )


def fit_from_guess(
    model: BodyModel,
    cloud: Cloud,
    landmarks: Markers,
    guess: Guess,
    settings: FitSettings,
    unit: str | None = None,
) -> ScanFit:
    fit = _add_hands(model, fit_body(model, cloud, landmarks, guess, settings, unit), settings)
    if fit.agreement.score > _SKIP_CHECK_SCORE or not uses_network(model):
        return fit
    return check_with_network(model, fit, fit.cloud)


def refit(model: BodyModel, fit: ScanFit, settings: FitSettings) -> ScanFit:
    """Refit to a cloud that has changed a little."""

    def step(own: BodyModel, at: Parameters) -> Parameters:
        none = Markers.certain({})
        return fit_scan(own, fit.cloud, at, none, fit.landmarks, settings, close=True)

    return _add_hands(model, _apply_step(model, fit, step), settings)


def check_with_network(model: BodyModel, fit: ScanFit, scan: Cloud) -> ScanFit:
    """Check the joints against the start network's, as swapped arms can cover a scan well."""
    seen = markers_in_model_frame(scan).among(model.joint_names)
    numbers = list(map(model.joint_names.index, seen.names))
    joints = posed_skeleton(model, fit.parameters)[0][numbers]
    distances = np.linalg.norm(joints - seen.positions, axis=1)
    far = distances > _DISPUTED_DISTANCE * model.template.surface.size
    sure = (seen.confidences > _CONFIDENCE_TO_DISPUTE) & ~np.isin(seen.names, _OFTEN_HIDDEN)
    disputed = np.array(seen.names, str)[far & sure]
    confirmed = bool(seen.confidences.mean() > _CONFIDENCE_TO_CONFIRM and not far.any())
    opinion = replace(fit.agreement, disputed=tuple(disputed.tolist()), confirmed=confirmed)
    return replace(fit, agreement=opinion)


def _unexplained_at_head(model: BodyModel, fit: ScanFit) -> float:
    """Return the fraction of the scan that is unexplained and nearest to the head."""
    nearest = Neighbours(fit.vertices).nearest(fit.cloud.points[~fit.skin])
    return float(part_weight(model, ["head"])[nearest].sum()) / len(fit.skin)


def best_fit(
    model: BodyModel,
    cloud: Cloud,
    landmarks: Markers,
    guesses: Iterable[Guess],
    settings: FitSettings,
    unit: str | None = None,
) -> ScanFit:
    """Try initial guesses until one fits well, and return the best fit.

    `cloud`, `landmarks` and `guesses` are in the scan's frame, whose `unit` may be known.
    """
    fits = []
    for guess in guesses:
        fits.append(fit_from_guess(model, cloud, landmarks, guess, settings, unit))
        if fits[-1].agreement.good_enough:
            break
    if not fits:
        raise InputError("not a body: no person was found in it from any side")
    return max(fits, key=lambda each: each.agreement.rank)


def require_not_failed(fit: ScanFit) -> ScanFit:
    status, reason = fit.agreement.verdict()
    if status == "failed":
        raise InputError(reason)
    return fit


def refined(
    model: BodyModel, fit: ScanFit, settings: FitSettings, device: str, hold: Hold | None = None
) -> ScanFit:
    """Return the fit with its vertices deformed freely onto the scan."""
    cloud, posed = fit.skin_cloud, fit.vertices
    if is_person(model.template.skeleton) and hold is None:
        posed = slide_to_navel(model, posed, cloud)
    data = to_device(posed, device), cloud, fit.landmarks
    covered = covered_skin(model, fit.vertices)
    vertices = refine(
        model.template, *data, settings.surface, settings.surface_rounds, covered, hold
    )
    return replace(fit, vertices=to_host(vertices))
