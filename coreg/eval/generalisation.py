"""How closely a model by itself fits scans: posed through its skeleton, with no free vertices."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from coreg.api.runs import register
from coreg.body.model import BodyModel, with_components
from coreg.body.model_file import load_model
from coreg.errors import InputError


def compare_with_starter(
    model: BodyModel, scans: list[Path], components: int | None, jobs: int | None
) -> dict[str, Any]:
    """Return the mean scan-to-model distance of `model` and of the starter, equally truncated."""
    starter = load_model()
    available = min(model.components, starter.components)
    components = available if components is None else components
    if not 0 <= components <= available:
        raise InputError(f"--components must be from 0 to {available}, not {components}")
    with tempfile.TemporaryDirectory() as folder:
        model_run, starter_run = (
            register(
                scans,
                folder,
                model=with_components(candidate, components),
                config={"fit": {"surface_rounds": 0}},
                jobs=jobs,
                overwrite=True,
                progress=True,
            )
            for candidate in (model, starter)
        )
    failed = sorted({*model_run.failed, *starter_run.failed})
    names = [name for name in model_run.scans if name not in failed]
    if not names:
        raise InputError(f"{scans[0]}: no scan could be fitted by both models")
    runs = model_run, starter_run
    model_mm, starter_mm = (np.mean([run.scans[n]["mean_mm"] for n in names]) for run in runs)
    return {
        "synthetic": any(model_run.scans[name]["synthetic"] for name in names),
        "scans": len(names),
        "components": components,
        "model_mm": round(float(model_mm), 3),
        "starter_mm": round(float(starter_mm), 3),
        "closer_percent": round(100 * float(1 - model_mm / starter_mm), 1),
        "failed": failed,
    }
