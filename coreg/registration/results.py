"""Write a scan's registration, parameters and record, and the metrics of the whole run."""

from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from coreg.archive import write_archive
from coreg.body.model import BodyModel, posed_mesh
from coreg.errors import InputError
from coreg.fitting.settings import FitSettings
from coreg.io.scans import is_estimate, write_ply
from coreg.linalg.backend import HostArray
from coreg.linalg.cholesky import default_solver
from coreg.registration.scan_fit import ScanFit
from coreg.registration.verdict.parts import judge_parts
from coreg.registration.verdict.uncertainty import (
    SCAN_POINTS,
    Uncertainty,
    read_uncertainty,
    scan_distances,
)
from coreg.runs.checkpoint import Checkpoint
from coreg.runs.failure import Failure
from coreg.runs.folder import Record, RunFolder, write_versioned
from coreg.runs.replacement import remove
from coreg.runs.roster import Roster
from coreg.runs.takes import bridged_frames, find_takes
from coreg.scan.cloud import Cloud

_WORDS = {"cloth": "clothes", "skirt": "a skirt or coat", "hair": "hair", "shoe": "shoes"}


@dataclass(frozen=True)
class Outcome:
    """A finished fit, in the model's frame."""

    vertices: HostArray
    """(V, 3): the registration."""
    body: HostArray | None
    """(V, 3): the estimated body, if the skin is covered somewhere."""
    cloud: Cloud
    """The scan, with its cover."""
    errors: HostArray
    """(V,): the mean distance to the scan around each vertex, in metres."""
    uncertainty: Uncertainty
    """Of the body."""
    measures: Record
    """The parts' verdicts and the distances, for the scan's record."""

    @classmethod
    def of(cls, model: BodyModel, fit: ScanFit, settings: FitSettings) -> "Outcome":
        body, parameters, surface = fit.vertices, fit.parameters, model.template.surface
        vertices, cloud, covered = body, fit.cloud, np.zeros(len(body))
        if fit.covering:
            body, cloud = fit.covering.bounded(model.template, body), fit.covering.scan
            vertices = fit.covering.registration(model.template, body, settings)
            covered = fit.covering.share * fit.covering.errors
        distances, errors = scan_distances(model.template, vertices, cloud)
        uncertainty = read_uncertainty(model, parameters, body, fit.cloud, covered)
        posed, parts = posed_mesh(model, parameters), judge_parts(model, uncertainty)
        measures = {
            "median_mm": 1000 * np.median(distances),
            "mean_mm": 1000 * distances.mean(),
            "p95_mm": 1000 * np.quantile(distances, 0.95),
            "model_mm": 1000 * surface.mass @ np.linalg.norm(posed - body, axis=1),
            "uncertainty_mm": 1000 * surface.mass @ uncertainty.total,
            "folded_percent": 100 * surface.folded_fraction(vertices),
        }
        if fit.covering:
            weights = surface.mass * fit.covering.share
            measures["body_mm"] = 1000 * np.average(fit.covering.errors, weights=weights)
        rounded = {key: round(float(value), 3) for key, value in measures.items()}
        verdicts = {"parts": {name: each.verdict for name, each in parts.items()}}
        verdicts["part_reasons"] = {name: each.reason for name, each in parts.items()}
        estimate = body if fit.covering else None
        return cls(vertices, estimate, cloud, errors, uncertainty, verdicts | rounded)


def write_registration(
    run: RunFolder, name: str, record: Record, model: BodyModel, fit: ScanFit, settings: FitSettings
) -> Record:
    """Save a scan's results and return its record, which is written last to mark it as done."""
    outcome, to_scan = Outcome.of(model, fit, settings), fit.to_scan
    if is_estimate(estimate := run.body(name)):
        remove(run, [estimate])
    if outcome.body is not None:
        if estimate.exists():
            raise InputError(f"{estimate}: lies where the run would write; choose another output")
        write_ply(estimate, to_scan(outcome.body), model.faces, record["synthetic"], estimate=True)
    write_ply(run.registration(name), to_scan(outcome.vertices), model.faces, record["synthetic"])
    arrays = {
        "errors": outcome.errors,
        "uncertainty": outcome.uncertainty.total,
        "skin_errors": outcome.uncertainty.across,
        "scan_points": outcome.cloud.thinned(SCAN_POINTS).points,
    }
    arrays = {key: x.astype(np.float32) for key, x in arrays.items()} | {
        "to_scan": to_scan.matrix()
    }
    write_archive(run.params(name), "parameters", vars(fit.parameters) | arrays)
    write_versioned(run.record(name), record := record | outcome.measures)
    return record


def remarks(record: Record) -> list[str]:
    """Return a scan's notes for the user: what covers it, its parts' verdicts, and other notes."""
    kinds: dict[str, list[str]] = {}
    if worn := [
        name for kind, name in _WORDS.items() if kind in record.get("covered", {}).values()
    ]:
        kinds["its body is estimated under"] = worn
    for part, kind in record.get("parts", {}).items():
        reason = record.get("part_reasons", {}).get(part) if kind == "doubtful" else None
        kinds.setdefault(f"{kind}, as {reason}" if reason else kind, []).append(part)
    lines = [f"{kind}: {', '.join(names)}" for kind, names in kinds.items()]
    return [*lines, *record.get("notes", ())]


def write_failure(run: RunFolder, name: str, failure: Failure, retried: bool = False) -> Record:
    """Mark a scan as failed, and delete whatever results it had."""
    record = failure.record() | ({"retried": True} if retried else {})
    write_versioned(run.record(name), record)
    remove(run, run.files_of(name)[1:])
    return record


def read_records(run: RunFolder) -> dict[str, Record]:
    records = run.records()
    if missing := [name for name in run.job()["scans"] if name not in records]:
        raise run.missing(run.record(missing[0])) if run.metrics.exists() else run.unfinished()
    return records


def write_metrics(run: RunFolder) -> None:
    job, records, manifest = run.job(), read_records(run), Checkpoint.open(run)[1]
    for name, subject in (job["subjects"] or {}).items():
        records[name]["subject"] = subject
    for name, remark in Roster.stored(run, manifest).remarks().items():
        notes = [*records[name].get("notes", ()), remark["note"]]
        records[name] |= {"subject": remark["subject"], "notes": notes}
    metrics = {
        "version": version("coreg-body"),
        "command": job["command"],
        "mode": job["options"].get("mode", "alternating"),
        "solver": default_solver(),
        "synthetic": any(record.get("synthetic") for record in records.values()),
        "scans": records,
        "steps": manifest["history"],
    }
    if fps := job["options"].get("fps"):
        failed = [name for name, record in records.items() if record["status"] == "failed"]
        metrics["takes"] = {
            name: {"fps": fps, "scans": [*timeline], "bridged": bridged_frames(timeline, failed)}
            for name, timeline in find_takes(records).items()
        }
    write_versioned(run.metrics, metrics)
