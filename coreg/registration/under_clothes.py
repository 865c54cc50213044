"""The body under clothes, hair and shoes.

The clothing networks estimate where the skin is, and the starter is fitted to that. Samples of this
body then replace the cover in the scan's cloud, so that all later steps work on a bare person.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from coreg.appearance.baking import ColourSource
from coreg.body.cover import Cover
from coreg.body.model import BodyModel, group_model, known_names, posed_mesh
from coreg.body.model_file import load_model
from coreg.fitting.known_points import model_markers, prior_strength
from coreg.fitting.known_sizes import KnownSizes
from coreg.fitting.objective import Gaussian, PoseProblem, Targets
from coreg.fitting.population_prior import adult_prior, male_log_odds
from coreg.fitting.search import THINNING, body_points
from coreg.fitting.settings import FitSettings
from coreg.geometry.anchors import closest_points
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.geometry.sampling import uniform_samples
from coreg.geometry.surface import vertex_normals
from coreg.geometry.winding import winding_numbers
from coreg.io.scans import Scan
from coreg.learned.clothing import Clothing, estimate_clothing
from coreg.learned.guess import Guess
from coreg.learned.skin_patches import MAX_COVER_HEIGHT, NORMAL_LENGTH, Overlay, skin_patches
from coreg.linalg.backend import HostArray, area_vectors, dot3, normalised
from coreg.registration.covering import Covering, offsets_under_cover
from coreg.registration.estimator import estimate, refit
from coreg.registration.evidence import Evidence
from coreg.registration.options import Options
from coreg.registration.scan_fit import ScanFit
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers

# In metres on the starter's mean.
_USUAL_ERROR = 0.005  # a target with this error weighs as much as a match to bare skin
_FOLLOWED = {Cover.CLOTH: 0.08, Cover.HAIR: 0.025, Cover.SHOE: 0.04}  # followed up to this height
_SEEN_WITHIN = 0.04  # covered skin is sampled if a scan point is this near, or if it is enclosed
_ENCLOSED_FROM = 0.6  # winding number
_PERSON_SEEN = 0.8, 0.9  # the start network's mean confidence; animals reach the first
_SURELY_BARE = 0.35  # a probability of cover below which the scan counts as skin


def fit_under_clothes(
    model: BodyModel, scan: Scan, fit: ScanFit, options: Options, settings: FitSettings
) -> ScanFit:
    """Return the fit of a human model to the bare body, with its `covering` if it has any."""
    starter, base = load_model(), _fit_starter(model, fit, settings)

    def colours_at(points: HostArray) -> HostArray:
        return ColourSource(scan).closest(fit.to_scan(base.to_scan(points)))[0]

    overlay = Overlay.of(base.parameters, base.vertices, base.cloud)
    declared = options.clothed == "yes"
    clothing = estimate_clothing(overlay, colours_at if scan.has_pattern else None, declared)
    if not clothing.clothed and clothing.chance > _SURELY_BARE:
        doubt = "it may be clothed, but is taken as bare, as the signs are weak; see --clothed"
        fit = replace(fit, verdict=replace(fit.verdict, notes=(*fit.verdict.notes, doubt)))
    if clothing.covers[:, Cover.BARE].min() == 1:
        return fit
    share = 1 - skin_patches().to_vertices @ clothing.covers[:, Cover.BARE]
    male, sizes = _what_is_known(model, fit, clothing, options)
    skin, errors = clothing.skin(male)
    known = sizes.scaled(base.to_model.scale), None if base.group else adult_prior(male)
    base = _fit_to_skin(base, skin, errors, share, *known, settings)
    covering, cloud = _remove_cover(base, clothing, share, errors[:, 0])
    body, covering = base.to_scan(base.vertices), covering.moved(base.to_scan)
    landmarks = _project_to_skin(fit.landmarks, body, covering.share)
    start = replace(fit, parameters=base.parameters) if _is_starter(model) else fit
    evidence = Evidence(cloud.moved(base.to_scan), landmarks, fit.joints)
    bare = refit(model, start, evidence, settings, limbs_changed=clothing.clothed)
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
    markers = model_markers(model, fit.parameters)
    guess = Guess(fit.source, markers.among(known_names(load_model())))
    return estimate(load_model(), Evidence(fit.cloud), [guess], settings)


def _what_is_known(
    model: BodyModel, fit: ScanFit, clothing: Clothing, options: Options
) -> tuple[float, KnownSizes]:
    """Return the probability of a man, and the user's height and weight at the scale of the fit."""
    sizing = fit.sizing(model, options)
    sure, metres = sizing.doubt is None, sizing.metres / fit.to_model.scale
    stature = options.height or metres * np.ptp(model.rest_mesh(fit.parameters.betas)[:, 1])
    told = {"female": 0.0, "male": 1.0}.get(options.sex or "")
    male = clothing.maleness(sure * male_log_odds(stature)) if told is None else told
    height = options.height if sure else None  # else it has set the scale, or is wrong
    weight = options.weight if clothing.clothed and sizing.unit != "unknown" else None
    return male, KnownSizes.of(height, weight).scaled(1 / metres)


def _fit_to_skin(
    fit: ScanFit,
    skin: HostArray,
    errors: HostArray,
    share: HostArray,
    sizes: KnownSizes,
    shapes: Gaussian | None,
    settings: FitSettings,
) -> ScanFit:
    """Fit the starter to the estimated `skin`, weighted by its `errors`, and under the scan."""
    starter = load_model()
    assert starter.groups is not None
    model, template = group_model(starter, fit.group), starter.template
    samples, params = template.coarse_samples.every(THINNING), fit.parameters
    params = replace(params, betas=starter.groups.standardised(fit.group, params.betas))
    points, normals = body_points(model, THINNING).bent(params), samples.normals(skin, model.faces)
    across, scale = normals[:, None] * normals[:, :, None], _USUAL_ERROR / len(samples) ** 0.5
    spreads = samples.on(errors).T[:, :, None, None]
    metric = scale * (across / spreads[0] + (np.eye(3) - across) / spreads[1])
    targets = [Targets(points, samples.on(skin), metric)]
    for _ in range(3):  # each round bounds what has come to stick out
        problem = PoseProblem(targets, prior_strength(model, settings), shapes=shapes)
        params = sizes.imposed(model, problem, problem.solve(params, max_steps=2))
        body = posed_mesh(model, params)
        pushes = samples.on(offsets_under_cover(template, body, fit.cloud))
        outside = (samples.on(share) > 0.5) & (dot3(pushes, pushes) > (_USUAL_ERROR / 2) ** 2)
        directions = 2 / len(samples) ** 0.5 * outside[:, None, None] * normalised(pushes)[:, None]
        targets = [*targets, Targets(points, samples.on(body) + pushes, directions)]
    params = replace(params, betas=starter.groups.betas(fit.group, params.betas))
    return replace(fit, parameters=params, vertices=body)


def _remove_cover(
    fit: ScanFit, clothing: Clothing, share: HostArray, errors: HostArray
) -> tuple[Covering, Cloud]:
    """Return the covering of the starter's `fit`, and the cloud with skin in the cover's place."""
    template, scan, body, patches = load_model().template, fit.cloud, fit.vertices, skin_patches()
    cover = 1 + (patches.to_vertices @ clothing.covers[:, 1:]).argmax(axis=1)
    normals, ease = vertex_normals(body, template.faces), np.zeros(len(body))
    queries, count = scan.search(NORMAL_LENGTH).points, len(patches.centres)
    for _ in range(2):  # the second time, a skirt is no longer nearest to the hand beside it
        outer = np.hstack([body + ease[:, None] * normals, NORMAL_LENGTH * normals])
        under = patches.exposed[Neighbours(outer[patches.exposed]).nearest(queries)]
        gaps = np.linalg.norm(scan.points - body[under], axis=1)
        worn = (share[under] > _SURELY_BARE) & (gaps < MAX_COVER_HEIGHT)
        heights, owners = dot3(scan.points - body[under], normals[under]), patches.of_vertex[under]
        sums, counts = (np.bincount(owners, each, count) for each in (worn * heights, worn))
        ease = share * (patches.to_vertices @ (sums / np.maximum(counts, 1))).clip(0)
    limit = np.array([_FOLLOWED.get(kind, 0.0) for kind in Cover])[cover]
    followed = np.where(worn, gaps < limit[under], fit.skin | (gaps < _FOLLOWED[Cover.HAIR]))
    ease *= ease < limit
    covering = Covering(clothing.clothed, scan, followed, cover, share, ease, errors)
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
