"""Register one scan: from the raw scan to its registration in metres, and its record."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from coreg.appearance.colours import skin_colours
from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.fitting.articulated import fit_registration
from coreg.fitting.known_mesh import fit_known_mesh
from coreg.fitting.placement import find_unit
from coreg.io.scans import Scan
from coreg.registration.first_fit import best_fit, refined, require_not_failed
from coreg.registration.furniture import furniture
from coreg.registration.joint_fit import fit_jointly
from coreg.registration.options import Options
from coreg.registration.scan_fit import ScanFit
from coreg.registration.start.guesses import guesses, uses_network
from coreg.registration.start.landmarks import GivenPoints, given_points
from coreg.registration.under_clothes import fit_under_clothes
from coreg.registration.verdict.quality import Agreement
from coreg.runs.folder import Record
from coreg.scan.cloud import Cloud, sample_body, sample_scan
from coreg.scan.markers import Markers
from coreg.settings import Settings

# A plane larger than this fraction of a scan is clutter. Non-human rigs may have flat sides.
_FLAT_ON_PEOPLE, _FLAT_ON_OTHERS = 0.03, 0.2
_MAX_FURNITURE_ROUNDS = 3  # each round gives the network a closer view of what is left
_REPORTED_CLUTTER = 0.05  # the fraction of the area from which removed clutter gets a note
_MAX_VERTEX_DISTANCE = 0.04  # in template sizes: from a registered mesh to the posed model


def register_scan(
    model: BodyModel,
    scan: Scan,
    landmark_file: Path | None,
    options: Options,
    settings: Settings,
    training: bool = False,
    device: str = "cpu",
) -> tuple[ScanFit, Record]:
    if options.registered:
        fit, notes = _fit_registered(model, scan, options, settings), list[str]()
    else:
        fit, notes = _fit_raw_scan(model, scan, landmark_file, options, settings)
    sizing = find_unit(model, fit.parameters.betas, fit.to_model.scale, options.unit, fit.group)
    if options.mode == "joint" and not training:
        fit = fit_jointly(model, fit, options, settings.joint, device)
    if not options.registered:
        fit = refined(model, fit, settings.fit, device)
    fit = fit.scaled(sizing.metres / fit.to_model.scale)
    parameters = fit_registration(model, fit.vertices, fit.parameters, settings.fit)
    fit = replace(fit, parameters=parameters)
    if training and settings.appearance.enabled and not options.registered:
        bare = fit.covering.share < 0.5 if fit.covering else np.ones(len(fit.vertices), bool)
        colours = skin_colours(scan, fit.to_model, model.template, fit.vertices, bare)
        fit = replace(fit, colours=colours)
    status, reason = fit.agreement.verdict()
    return fit, {
        "status": status,
        "reason": reason,
        "notes": [*filter(None, [sizing.doubt]), *notes, *scan.notes],
        "synthetic": scan.synthetic,
        "unit": sizing.unit,
        "up": fit.to_model.rotation[1].round(3).tolist(),
        "landmarks": len(fit.landmarks),
        "start": fit.source,
        "clothed": bool(fit.covering and fit.covering.clothed),
        "covered": fit.covering.covered_parts(model) if fit.covering else {},
        "explained": round(fit.agreement.scan, 3),
        **({"has_colours": True} if scan.has_pattern else {}),
        **({"coloured": True} if fit.colours else {}),
    }


def _fit_raw_scan(
    model: BodyModel, scan: Scan, landmark_file: Path | None, options: Options, settings: Settings
) -> tuple[ScanFit, list[str]]:
    human = uses_network(model)
    flat = _FLAT_ON_PEOPLE if human else _FLAT_ON_OTHERS
    cleared = sample_body(scan, settings.fit.points, options.seed, flat)
    given = given_points(cleared.cloud, landmark_file, model) if landmark_file else GivenPoints()

    def fit_cloud(cloud: Cloud) -> ScanFit:
        initial = guesses(model, cloud, given.landmarks, options, given.joints)
        return best_fit(model, cloud, given.landmarks, initial, settings.fit, options.unit)

    fit, notes = fit_cloud(cleared.cloud), []
    for _ in range(_MAX_FURNITURE_ROUNDS if human else 0):
        if (objects := furniture(cleared.cloud, fit, options.up_vector)) is None:
            break
        cleared = cleared.without(objects, settings.fit.points).decluttered(
            settings.fit.points, flat
        )
        fit = fit_cloud(cleared.cloud)
    if cleared.smoothed:
        notes.append("its depth comes in steps, which were smoothed")
    # A one-sided scan is fitted so loosely that the clothing network mistakes skin for cloth.
    unclear = cleared.smoothed or cleared.cloud.one_sided
    if options.clothed == "auto" and human and unclear:
        notes.append("such a scan cannot show whether it is clothed; see --clothed")
    elif options.clothed == "yes" or (options.clothed == "auto" and human):
        fit = fit_under_clothes(model, fit, settings.fit, declared=options.clothed == "yes")
    if cleared.removed > _REPORTED_CLUTTER:
        notes.append(f"{cleared.removed:.0%} of it is not part of the body, and was left out")
    notes += given.notes
    if options.landmarks and not landmark_file:
        notes.append(f"{options.landmarks.name} has no landmark file for it")
    return require_not_failed(fit), notes


def _fit_registered(model: BodyModel, mesh: Scan, options: Options, settings: Settings) -> ScanFit:
    to_model, parameters = fit_known_mesh(model, mesh, settings.fit)
    vertices, template = to_model(mesh.vertices), model.template
    gaps = np.linalg.norm(model(**vars(parameters)).vertices - vertices, axis=1)
    near = float(template.surface.mass @ (gaps < _MAX_VERTEX_DISTANCE * template.surface.size))
    agreement = Agreement(near, near, ())
    if agreement.verdict()[0] == "failed":
        raise InputError("its vertices do not correspond to those of the others")
    outside = Scan(vertices, model.faces[template.exposed])
    rng = np.random.default_rng(options.seed)
    cloud, none = sample_scan(outside, settings.fit.points, rng), Markers.certain({})
    skin = np.ones(len(cloud.points), bool)
    return ScanFit(to_model, cloud, skin, none, parameters, vertices, agreement, "registered")
