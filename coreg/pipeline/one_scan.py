"""From one scan to its registration, in metres, and what there is to say about it."""

from dataclasses import replace
from pathlib import Path

from coreg.body.model import BodyModel
from coreg.fitting.articulated import fit_registration
from coreg.fitting.cloud import sample_body
from coreg.fitting.placement import find_unit
from coreg.io.scans import Scan
from coreg.pipeline.first_fit import FirstFit, first_fit, refined
from coreg.pipeline.given_points import GivenPoints, given_points
from coreg.pipeline.job import Options
from coreg.pipeline.joint_fit import fitted_jointly
from coreg.pipeline.results import Record
from coreg.pipeline.settings import Settings
from coreg.pipeline.starts import guesses, uses_network

# The share of a scan above which a plane is not the body's. Other rigs may have flat sides.
_FLAT_ON_PEOPLE, _FLAT_ON_OTHERS = 0.03, 0.2
_MUCH_CLUTTER = 0.05


def register_scan(
    model: BodyModel,
    scan: Scan,
    landmark_file: Path | None,
    options: Options,
    settings: Settings,
    training: bool = False,
    device: str = "cpu",
) -> tuple[FirstFit, Record]:
    flat = _FLAT_ON_PEOPLE if uses_network(model) else _FLAT_ON_OTHERS
    cloud, clutter = sample_body(scan, settings.fit.points, options.seed, flat)
    given = given_points(cloud, landmark_file, model) if landmark_file else GivenPoints()
    starts = guesses(model, cloud, given.landmarks, options, given.joints)
    fit = first_fit(model, cloud, given.landmarks, starts, settings.fit)
    sizing = find_unit(model, fit.parameters.betas, fit.to_model.scale, options.unit)
    if options.mode == "joint" and not training:
        fit = fitted_jointly(model, fit, options, settings.joint, device)
    data = fit.cloud.only(fit.skin), fit.landmarks
    fit = replace(fit, vertices=refined(model.template, fit.vertices, *data, settings.fit, device))
    fit = fit.scaled(sizing.metres / fit.to_model.scale)
    fit = replace(
        fit, parameters=fit_registration(model, fit.vertices, fit.parameters, settings.fit)
    )
    notes = [
        sizing.doubt,
        clutter > _MUCH_CLUTTER and f"{clutter:.0%} of it is flat or lies apart, and was left out",
        given.strays and f"landmarks far from the scan were left out: {'; '.join(given.strays)}",
    ]
    status, reason = fit.agreement.verdict()
    return fit, {
        "status": status,
        "reason": reason,
        "notes": list(filter(None, notes)),
        "synthetic": scan.synthetic,
        "unit": sizing.unit,
        "up": fit.to_model.rotation[1].round(3).tolist(),
        "landmarks": len(given.landmarks),
        "start": fit.source,
        "explained": round(fit.agreement.scan, 3),
    }
