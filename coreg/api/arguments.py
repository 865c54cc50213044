"""Turn the public functions' arguments into files, models and settings."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from coreg.api.checking import check_argument
from coreg.body.model import BodyModel, without_joints
from coreg.body.model_file import load_model, model_file
from coreg.body.skeleton import HUMAN_JOINTS
from coreg.errors import InputError, note, printable
from coreg.joint.cage import on_cage
from coreg.rigging.rig import without_shapes
from coreg.rigging.rig_file import load_template
from coreg.runs.folder import is_run_folder
from coreg.runs.replacement import open_run
from coreg.settings import Settings, read_config, with_overrides

PathLike = str | os.PathLike[str]


def optional_path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


def scan_sources(scans: PathLike | Iterable[PathLike]) -> list[Path]:
    sources = [scans] if isinstance(scans, str | os.PathLike) else scans
    return [Path(check_argument("each of scans", source, PathLike)) for source in sources]


def named_model(path: PathLike | None) -> BodyModel:
    """Load a model. If a run's model is missing, the error explains how to restore it."""
    if path is not None and is_run_folder(Path(path)):
        run = open_run(Path(path))
        if not run.model.exists() and run.model_for(run.finished_records()) == run.model:
            raise run.missing(run.model)
    return load_model(path)


def model_path(model: PathLike | BodyModel | None) -> Path | None:
    """Return the file from which a model is read, if there is one."""
    return None if isinstance(model, BodyModel) else model_file(model)


def starting_model(
    model: PathLike | BodyModel | None,
    settings: Settings,
    cage: bool,
    bare: bool = False,
    template: Path | None = None,
    read_template: Callable[[Path], BodyModel] = load_template,
) -> tuple[BodyModel, Path | None]:
    """Return the model to start from, and its file if it was loaded and left unchanged."""
    if template is not None and model is not None:
        raise InputError("--template and --model exclude each other: a model has its own template")
    source, may_be_trained = template or model_path(model), model is not None
    model = model if template is None else read_template(template)
    loaded = initial = model if isinstance(model, BodyModel) else named_model(model)
    # Human joints are allowed for every rig, so that one preset suits them all.
    if unknown := sorted(set(settings.rigid_joints) - {*loaded.joint_names, *HUMAN_JOINTS}):
        joints = printable(", ".join(loaded.joint_names))
        problem = f"the setting 'rigid_joints' names {unknown[0]!r:.60}; the joints are {joints}"
        if not may_be_trained:
            raise InputError(problem)
        note(problem)  # the same setting may have removed that joint in training
    if settings.rigid_joints:
        initial = without_joints(initial, settings.rigid_joints)
    if bare:
        initial = without_shapes(initial)
    if cage:
        try:
            initial = on_cage(initial)
        except InputError as error:
            raise InputError(f"{source or 'the model'}: {error}") from None
    return initial, source if initial is loaded and template is None else None


def configured(settings: Settings, config: PathLike | Mapping[str, Any] | None) -> Settings:
    if config is None:
        return settings
    if isinstance(config, Mapping):
        return with_overrides(settings, dict(config), "config")
    return with_overrides(settings, read_config(Path(config)), str(config))


def output_file(output: PathLike, endings: tuple[str, ...]) -> Path:
    path = Path(output)
    if path.suffix.lower() not in endings or path.is_dir():
        raise InputError(f"{path}: name a file that ends in {' or '.join(endings)}")
    return path
