"""The body under clothes, hair and shoes.

The clothing network says where the skin is, and the starter is fitted to that. In the scan, samples
of this body then take the place of what covers it, so that all later steps see a bare person.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from coreg.body.cover import Cover
from coreg.body.model import BodyModel, of_group, posed_mesh, posed_skeleton
from coreg.body.model_file import load_model
from coreg.fitting.articulated import LAST_REACH
from coreg.fitting.objective import PoseProblem, Targets
from coreg.fitting.point_model import PointModel
from coreg.fitting.settings import FitSettings
from coreg.geometry.anchors import closest_points
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.geometry.sampling import uniform_samples
from coreg.geometry.surface import vertex_normals
from coreg.geometry.winding import winding_numbers
from coreg.learned.clothing import Clothing, read_clothing
from coreg.learned.guess import Guess
from coreg.learned.skin_patches import skin_patches
from coreg.linalg.backend import HostArray, area_vectors, dot3, normalised
from coreg.registration.covering import Attire, ways_inside
from coreg.registration.first_fit import fit_body, fitted_again, with_second_opinion
from coreg.registration.scan_fit import ScanFit
from coreg.registration.start.guesses import known_names
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers

# In metres on the starter's mean.
_USUAL_ERROR = 0.004  # a target that is known so well counts as a match to bare skin does
_BOUND_ERROR = 0.002  # the same for a place at which the body would stick out
_NORMAL_LENGTH = 0.012  # in a search, a turn of the normal by 60 degrees counts as this far
_FURTHEST = 0.3  # a point that is further from the skin is not worn
_FOLLOWED = {Cover.CLOTH: 0.08, Cover.HAIR: 0.025, Cover.SHOE: 0.04}  # the greatest ease
_SEEN_WITHIN = 0.04  # covered skin is sampled if a point is so near, or if it is enclosed
_ENCLOSED_FROM = 0.6  # winding number
_BOUNDING_ROUNDS = 3
_SURELY_BARE = 0.35  # chance of a cover, under which the scan is taken for skin


def undressed(model: BodyModel, fit: ScanFit, settings: FitSettings, told: bool) -> ScanFit:
    """Return the fit of a person's model to the bare body, with its `attire` if it has any.

    Anything could hide under cloth. So the verdict stays that on the scan as it is, unless the
    start network confirms that it shows a person, and in this pose.
    """
    starter, own = load_model(), _with_starter(model, fit, settings)
    seen = read_clothing(own.parameters, own.vertices, own.cloud, own.agreement.scan, told)
    if seen is None:
        return fit
    own = _skin_fitted(own, seen, settings)
    attire, cloud = _taken_off(own, seen)
    body, attire = own.to_scan(own.vertices), attire.moved(own.to_scan)
    landmarks = _on_skin(fit.landmarks, body, attire.share)
    bare = replace(fit, cloud=cloud.moved(own.to_scan), landmarks=landmarks)
    if _is_starter(model):
        bare = replace(bare, parameters=own.parameters)
    bare = with_second_opinion(model, fitted_again(model, bare, settings), fit.cloud)
    if not np.array_equal(model.faces, starter.faces):
        under = Neighbours(body).nearest(bare.vertices)
        names = "cover", "share", "ease", "errors"
        attire = replace(attire, **{name: getattr(attire, name)[under] for name in names})
    agreement = bare.agreement if bare.agreement.confirmed else fit.agreement
    return replace(bare, agreement=agreement, attire=attire)


@lru_cache(maxsize=2)
def _is_starter(model: BodyModel) -> bool:
    starter, names = load_model(), ("mean", "shape_directions", "weights", "correctives")
    same = all(np.array_equal(getattr(model, name), getattr(starter, name)) for name in names)
    return same and model.groups is not None


def _with_starter(model: BodyModel, fit: ScanFit, settings: FitSettings) -> ScanFit:
    """Return the starter's fit, whose scan is that of `fit` in the frame of `model`."""
    if _is_starter(model):
        return replace(fit, to_model=Similarity(1.0, np.eye(3), np.zeros(3)))
    joints, template = posed_skeleton(model, fit.parameters)[0], model.template
    places = np.vstack([joints, template.landmarks.on(fit.vertices)])
    markers = Markers(known_names(model), places, np.ones(len(places)))
    guess = Guess(fit.source, markers.among(known_names(load_model())), close=True)
    return fit_body(load_model(), fit.cloud, Markers.certain({}), guess, settings)


def _skin_fitted(fit: ScanFit, seen: Clothing, settings: FitSettings) -> ScanFit:
    """Fit the starter to the skin, as surely as that is known, and keep it under the scan."""
    starter = load_model()
    assert starter.groups is not None
    model, template = of_group(starter, fit.group), starter.template
    samples, at = template.coarse_samples, fit.parameters
    at = replace(at, betas=starter.groups.own(fit.group, at.betas))
    points = PointModel.on_surface(model, samples).bent(at.hand_pose)
    normals = normalised(samples.on(vertex_normals(seen.skin, model.faces)))
    across, scale = normals[:, None] * normals[:, :, None], _USUAL_ERROR / len(samples) ** 0.5
    errors = samples.on(seen.errors).T[:, :, None, None]
    skin = Targets(
        points,
        samples.on(seen.skin),
        scale * (across / errors[0] + (np.eye(3) - across) / errors[1]),
    )
    prior, targets = settings.prior * LAST_REACH * template.surface.size, [skin]
    for _ in range(_BOUNDING_ROUNDS):
        at = PoseProblem(targets, prior).solve(at, max_steps=2).value
        body = posed_mesh(model, at)
        ways = samples.on(ways_inside(template, body, fit.cloud))
        outside = samples.on(seen.covers[:, Cover.BARE]) < 0.5
        outside &= dot3(ways, ways) > _BOUND_ERROR**2
        directions = scale / _BOUND_ERROR * outside[:, None, None] * normalised(ways)[:, None]
        targets = [*targets, Targets(points, samples.on(body) + ways, directions)]
    at = replace(at, betas=starter.groups.betas(fit.group, at.betas))
    return replace(fit, parameters=at, vertices=body)


def _taken_off(fit: ScanFit, seen: Clothing) -> tuple[Attire, Cloud]:
    """Return what the starter's `fit` wears, and the scan without it."""
    template, scan, body, patches = load_model().template, fit.cloud, fit.vertices, skin_patches()
    share, cover = 1 - seen.covers[:, Cover.BARE], 1 + seen.covers[:, 1:].argmax(axis=1)
    normals, ease = vertex_normals(body, template.faces), np.zeros(len(body))
    queries, count = np.hstack([scan.points, _NORMAL_LENGTH * scan.normals]), len(patches.centres)
    for _ in range(2):  # the second time, a skirt is no longer nearest to the hand beside it
        outer = np.hstack([body + ease[:, None] * normals, _NORMAL_LENGTH * normals])
        under = patches.exposed[Neighbours(outer[patches.exposed]).nearest(queries)]
        gaps = np.linalg.norm(scan.points - body[under], axis=1)
        worn = (share[under] > _SURELY_BARE) & (gaps < _FURTHEST)
        heights, owners = dot3(scan.points - body[under], normals[under]), patches.of_vertex[under]
        sums, counts = (np.bincount(owners, each, count) for each in (worn * heights, worn))
        ease = share * (patches.to_vertices @ (sums / np.maximum(counts, 1))).clip(0)
    most = np.array([_FOLLOWED.get(kind, 0.0) for kind in Cover])[cover]
    followed = np.where(worn, gaps < most[under], fit.skin | (gaps < _FOLLOWED[Cover.HAIR]))
    attire = Attire(
        seen.clothed, scan, followed, cover, share, ease * (ease < most), seen.errors[:, 0]
    )
    skin = _covered_skin(attire.bounded(template, body), share > 0.5, scan)
    return attire, scan.only(~worn).with_points(*skin)


def _covered_skin(body: HostArray, covered: HostArray, scan: Cloud) -> tuple[HostArray, HostArray]:
    """Return points and normals at the scan's density, but none where it shows nothing."""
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


def _on_skin(landmarks: Markers, body: HostArray, share: HostArray) -> Markers:
    """Bring the landmarks that were placed on cloth down to the skin."""
    if not len(landmarks):
        return landmarks
    covered = share[Neighbours(body).nearest(landmarks.positions), None] > 0.5
    beneath = closest_points(landmarks.positions, body, load_model().faces)
    return replace(landmarks, positions=np.where(covered, beneath, landmarks.positions))
