"""Train again from a run's first fits, with other settings, scans or starting model."""

import os
import shutil
from collections.abc import Collection, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from coreg.body.model import BodyModel
from coreg.body.model_file import save_model
from coreg.runs.folder import RunFolder, write_versioned
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.settings import Settings, with_overrides
from coreg.training.admission import admit
from coreg.training.alternating import schedule
from coreg.training.finish import write_model, write_results
from coreg.training.session import Training


def variant(
    base: RunFolder,
    path: Path,
    config: Mapping[str, Any],
    scans: Mapping[str, tuple[str, str]] | None = None,
    start: BodyModel | None = None,
    mode: str = "alternating",
) -> Training:
    """Return an initialised training. `scans` maps names to (scan in `base`, subject)."""
    shutil.rmtree(path, ignore_errors=True)
    run, job = RunFolder(path), base.job()
    scans = scans or {name: (name, subject) for name, subject in job["subjects"].items()}
    for name, (source, _) in scans.items():
        for file in (RunFolder.record, RunFolder.first_fit):
            file(run, name).parent.mkdir(parents=True, exist_ok=True)
            os.link(file(base, source), file(run, name))
    if start is None:
        os.link(base.start_model, run.start_model)
    else:
        save_model(start, run.start_model)
    job |= {
        "options": job["options"] | {"mode": mode},
        "settings": asdict(with_overrides(Settings(), dict(config), "config")),
        "scans": dict.fromkeys(scans),
        "subjects": {name: subject for name, (_, subject) in scans.items()},
        "subjects_given": True,
    }
    write_versioned(run.job_file, job)
    training = Training(run, Workers.start(None, Progress()))
    admit(training)
    return training


def train_without(training: Training, blocks: Collection[str] = ()) -> Training:
    """Train to the end without `blocks`, whose unknowns stay as they started."""
    for block, turn in schedule(training):
        if block.__name__ not in blocks:
            training.step(block, turn)
    write_model(training)
    write_results(training)
    return training
