"""The body under clothes, hair and shoes.

The clothing network estimates where the skin is, and the starter is fitted to that. Samples of this
body then replace the cover in the scan's cloud, so that all later steps work on a bare person.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from coreg.body.cover import Cover
from coreg.body.model import BodyModel, group_model, known_names, posed_mesh, posed_skeleton
from coreg.body.model_file import load_model
from coreg.fitting.energy import NOISE
from coreg.fitting.matching import REACH
from coreg.fitting.objective import PoseProblem, Targets
from coreg.fitting.point_model import PointModel
from coreg.fitting.settings import FitSettings
from coreg.geometry.anchors import closest_points
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.geometry.sampling import uniform_samples
from coreg.geometry.surface import vertex_normals
from coreg.geometry.winding import winding_numbers
from coreg.learned.clothing import Clothing, estimate_clothing
from coreg.learned.guess import Guess
from coreg.learned.skin_patches import skin_patches
from coreg.linalg.backend import HostArray, area_vectors, dot3, normalised
from coreg.registration.covering import Covering, offsets_under_cover
from coreg.registration.estimator import estimate, refit
from coreg.registration.evidence import Evidence
from coreg.registration.scan_fit import ScanFit
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers

# In metres on the starter's mean.
_USUAL_ERROR = 0.004  # a target with this error weighs as much as a match to bare skin
_BOUND_ERROR = 0.002  # the error given to targets that push the body back under the scan
_NORMAL_LENGTH = 0.012  # in a search, 60 degrees between normals count as this distance
_MAX_COVER_GAP = 0.3  # a scan point that is further from the skin is no cover
_FOLLOWED = {Cover.CLOTH: 0.08, Cover.HAIR: 0.025, Cover.SHOE: 0.04}  # followed up to this height
_SEEN_WITHIN = 0.04  # covered skin is sampled if a scan point is this near, or if it is enclosed
_ENCLOSED_FROM = 0.6  # winding number
_BOUNDING_ROUNDS = 3
_PERSON_SEEN = 0.8, 0.9  # the start network's mean confidence; animals reach the first
_SURELY_BARE = 0.35  # a probability of cover below which the scan counts as skin


def fit_under_clothes(
    model: BodyModel, fit: ScanFit, settings: FitSettings, declared: bool
) -> ScanFit:
    """Return the fit of a human model to the bare body, with its `covering` if it has any.

    `declared` means that the user marked the scan as clothed.
    """
    starter, base = load_model(), _fit_starter(model, fit, settings)
    clothing = estimate_clothing(
        base.parameters, base.vertices, base.cloud, base.verdict.explained, declared
    )
    if clothing is None:
        return fit
    base = _fit_to_skin(base, clothing, settings)
    covering, cloud = _remove_cover(base, clothing)
    body, covering = base.to_scan(base.vertices), covering.moved(base.to_scan)
    landmarks = _project_to_skin(fit.landmarks, body, covering.share)
    start = replace(fit, parameters=base.parameters) if _is_starter(model) else fit
    bare = refit(model, start, Evidence(cloud.moved(base.to_scan), landmarks, fit.joints), settings)
    if not np.array_equal(model.faces, starter.faces):
        under = Neighbours(body).nearest(bare.vertices)
        names = "cover", "share", "ease", "errors"
        covering = replace(covering, **{name: getattr(covering, name)[under] for name in names})
    # Cloth could hide anything, so it explains the scan only as far as the network sees a person.
    trust = np.interp(fit.joints.confidences.sum() / max(len(fit.joints), 1), _PERSON_SEEN, [0, 1])
    explained = float(trust * bare.verdict.explained + (1 - trust) * fit.verdict.explained)
    verdict = replace(bare.verdict, explained=explained, clutter=fit.verdict.clutter)
    verdict = replace(verdict, notes=fit.verdict.notes)
    return replace(bare, covering=covering, verdict=verdict)


@lru_cache(maxsize=2)
def _is_starter(model: BodyModel) -> bool:
    starter, names = load_model(), ("mean", "shape_directions", "weights", "correctives")
    same = all(np.array_equal(getattr(model, name), getattr(starter, name)) for name in names)
    return same and model.groups is not None


def _fit_starter(model: BodyModel, fit: ScanFit, settings: FitSettings) -> ScanFit:
    """Fit the starter to the cloud of `fit`. The result's `to_scan` leads to `model`'s frame."""
    if _is_starter(model):
        return replace(fit, to_model=Similarity(1.0, np.eye(3), np.zeros(3)))
    joints, template = posed_skeleton(model, fit.parameters)[0], model.template
    places = np.vstack([joints, template.landmarks.on(fit.vertices)])
    markers = Markers(known_names(model), places, np.ones(len(places)))
    guess = Guess(fit.source, markers.among(known_names(load_model())))
    return estimate(load_model(), Evidence(fit.cloud), [guess], settings)


def _fit_to_skin(fit: ScanFit, clothing: Clothing, settings: FitSettings) -> ScanFit:
    """Fit the starter to the estimated skin, weighted by confidence, and under the scan."""
    starter = load_model()
    assert starter.groups is not None
    model, template = group_model(starter, fit.group), starter.template
    samples, params = template.coarse_samples, fit.parameters
    params = replace(params, betas=starter.groups.standardised(fit.group, params.betas))
    points = PointModel.on_surface(model, samples).bent(params)
    normals = normalised(samples.on(vertex_normals(clothing.skin, model.faces)))
    across, scale = normals[:, None] * normals[:, :, None], _USUAL_ERROR / len(samples) ** 0.5
    errors = samples.on(clothing.errors).T[:, :, None, None]
    metric = scale * (across / errors[0] + (np.eye(3) - across) / errors[1])
    skin = Targets(points, samples.on(clothing.skin), metric)
    prior, targets = settings.prior * REACH * NOISE * template.surface.size, [skin]
    for _ in range(_BOUNDING_ROUNDS):
        params = PoseProblem(targets, prior).solve(params, max_steps=2)
        body = posed_mesh(model, params)
        pushes = samples.on(offsets_under_cover(template, body, fit.cloud))
        outside = samples.on(clothing.covers[:, Cover.BARE]) < 0.5
        outside &= dot3(pushes, pushes) > _BOUND_ERROR**2
        directions = scale / _BOUND_ERROR * outside[:, None, None] * normalised(pushes)[:, None]
        targets = [*targets, Targets(points, samples.on(body) + pushes, directions)]
    params = replace(params, betas=starter.groups.betas(fit.group, params.betas))
    return replace(fit, parameters=params, vertices=body)


def _remove_cover(fit: ScanFit, clothing: Clothing) -> tuple[Covering, Cloud]:
    """Return the covering of the starter's `fit`, and the cloud with skin in the cover's place."""
    template, scan, body, patches = load_model().template, fit.cloud, fit.vertices, skin_patches()
    share, cover = 1 - clothing.covers[:, Cover.BARE], 1 + clothing.covers[:, 1:].argmax(axis=1)
    normals, ease = vertex_normals(body, template.faces), np.zeros(len(body))
    queries, count = np.hstack([scan.points, _NORMAL_LENGTH * scan.normals]), len(patches.centres)
    for _ in range(2):  # the second time, a skirt is no longer nearest to the hand beside it
        outer = np.hstack([body + ease[:, None] * normals, _NORMAL_LENGTH * normals])
        under = patches.exposed[Neighbours(outer[patches.exposed]).nearest(queries)]
        gaps = np.linalg.norm(scan.points - body[under], axis=1)
        worn = (share[under] > _SURELY_BARE) & (gaps < _MAX_COVER_GAP)
        heights, owners = dot3(scan.points - body[under], normals[under]), patches.of_vertex[under]
        sums, counts = (np.bincount(owners, each, count) for each in (worn * heights, worn))
        ease = share * (patches.to_vertices @ (sums / np.maximum(counts, 1))).clip(0)
    limit = np.array([_FOLLOWED.get(kind, 0.0) for kind in Cover])[cover]
    followed = np.where(worn, gaps < limit[under], fit.skin | (gaps < _FOLLOWED[Cover.HAIR]))
    covering = Covering(
        clothing.clothed, scan, followed, cover, share, ease * (ease < limit), clothing.errors[:, 0]
    )
    skin = _sample_skin(covering.bounded(template, body), share > 0.5, scan)
    return covering, scan.only(~worn).with_points(*skin)


def _sample_skin(body: HostArray, covered: HostArray, scan: Cloud) -> tuple[HostArray, HostArray]:
    """Sample the covered skin's points and normals at the scan's density, except under holes."""
    template, few = load_model().template, scan.thinned(3000)
    normals = vertex_normals(body, template.faces)
    over = scan.search(_SEEN_WITHIN).nearest(np.hstack([body, _SEEN_WITHIN * normals]))
    seen = np.linalg.norm(scan.points[over] - body, axis=1) < _SEEN_WITHIN
    seen &= dot3(scan.normals[over], normals) > 0.5
    rest = covered & ~seen
    seen[rest] = winding_numbers(body[rest], few.points, few.normals, few.area) > _ENCLOSED_FROM
    faces = template.faces[template.exposed & (covered & seen)[template.faces].all(axis=1)]
    count = int(np.linalg.norm(area_vectors(body, faces), axis=1).sum() / scan.spacing**2)
    if not count:
        return np.zeros((0, 3)), np.zeros((0, 3))
    samples = uniform_samples(body, faces, count, np.random.default_rng(0))
    return samples.on(body), normalised(samples.on(normals))


def _project_to_skin(landmarks: Markers, body: HostArray, probability: HostArray) -> Markers:
    """Move landmarks that were placed on cloth to the nearest point of the skin."""
    if not len(landmarks):
        return landmarks
    covered = probability[Neighbours(body).nearest(landmarks.positions), None] > 0.5
    beneath = closest_points(landmarks.positions, body, load_model().faces)
    return replace(landmarks, positions=np.where(covered, beneath, landmarks.positions))
