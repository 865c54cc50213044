"""Assemble report.html: one self-contained file."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemBytecodeCache, FunctionLoader, StrictUndefined, Template

from coreg.anthropometry.measurements import Tape, can_measure
from coreg.archive import atomic_write
from coreg.body.model import BodyModel
from coreg.body.model_file import cached_model
from coreg.linalg.caches import private_folder
from coreg.registration.results import remarks
from coreg.report import pictures
from coreg.report.advice import problems, severity
from coreg.report.energy import energy_plots
from coreg.report.viewer import model_data, scan_data
from coreg.runs.finished import RegisteredScan
from coreg.runs.folder import Record, RunFolder, read_versioned
from coreg.runs.parallel.workers import Workers

_SHOWN_COMPONENTS = 6
_WHOLE_SCANS = 24  # this many of the worst scans are shown in full, and the others coarsely
_NAMED_SCANS = 12  # listed by name for each kind of problem
_PAGE = "report.html.jinja"
_SIZES = "stature", "chest", "waist", "hip"


def write_report(run: RunFolder, workers: Workers) -> None:
    metrics = read_versioned(run.metrics)
    scans, model = metrics["scans"], cached_model(run.fitted_model)
    order = sorted(scans, key=lambda n: (-severity(scans[n]), -scans[n].get("p95_mm", 0)))
    fitted = [name for name in order if scans[name]["status"] != "failed"]
    items = [(name, scans[name], rank < _WHOLE_SCANS) for rank, name in enumerate(fitted)]
    shown = workers.track("Writing the report", _scan_entry, items, run, run.fitted_model)
    page = _page().render(
        title=run.name,
        metrics=metrics,
        order=order,
        shown=dict(zip(fitted, shown, strict=True)),
        remarks=remarks,
        severity=severity,
        problems=problems(scans),
        named=_NAMED_SCANS,
        sizes=_SIZES if can_measure(model) else (),
        viewer=model_data(model, with_coarse=len(fitted) > _WHOLE_SCANS),
        script=_read_asset("viewer.js") + _read_asset("table.js"),
        heat_range=pictures.HEAT_RANGE_MM,
        training=_training_pictures(run, metrics["steps"]) if run.is_trained else None,
    )
    with atomic_write(run.report) as file:
        file.write(page.encode(errors="replace"))


def _page() -> Template:
    environment = Environment(
        loader=FunctionLoader(_read_asset), autoescape=True, undefined=StrictUndefined
    )
    if folder := private_folder("pages"):
        with suppress(Exception):  # a full or damaged cache costs only time
            compiled = FileSystemBytecodeCache(str(folder))
            return environment.overlay(bytecode_cache=compiled).get_template(_PAGE)
    return environment.get_template(_PAGE)


def _read_asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


@lru_cache(maxsize=1)
def _tape(model: BodyModel) -> Tape:
    return Tape(model)


def _scan_entry(run: RunFolder, file: Path, item: tuple[str, Record, bool]) -> dict[str, Any]:
    """Return the viewer's `data` of a scan, and the `sizes` of its fitted body in centimetres."""
    (name, record, full), model, sizes = item, cached_model(file), {}
    scan = RegisteredScan.read(run, name, model)
    if can_measure(model) and record["unit"] != "unknown":
        fit = scan.parameters
        sizes = _tape(model).main_sizes(model.rest_mesh(fit.betas), fit.pose)
    return {"data": scan_data(scan, full), "sizes": {k: 100 * v for k, v in sizes.items()}}


def _training_pictures(run: RunFolder, steps: list[dict[str, Any]]) -> dict[str, Any]:
    start, model = cached_model(run.start_model), cached_model(run.model)
    mass = model.template.surface.mass
    sizes = 1000 * np.sqrt(mass @ (model.shape_directions**2).sum(axis=1))
    return {
        "model": model,
        "energy": energy_plots(steps),
        "before": pictures.weight_pictures(start),
        "after": pictures.weight_pictures(model),
        "resegmented": mass @ (start.weights.argmax(axis=1) != model.weights.argmax(axis=1)),
        "components": [
            (pictures.component_picture(model, index), size)
            for index, size in enumerate(sizes[:_SHOWN_COMPONENTS])
        ],
    }
