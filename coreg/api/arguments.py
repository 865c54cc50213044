"""Turn the public functions' arguments into files, models and settings."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from coreg.api.checking import plain
from coreg.body.model import BodyModel, without_joints
from coreg.body.model_file import load_model, model_file
from coreg.errors import InputError
from coreg.joint.cage import on_cage
from coreg.rigging.rig import without_shapes
from coreg.rigging.rig_file import load_template
from coreg.runs.folder import is_run_folder
from coreg.runs.replacement import settled
from coreg.settings import Settings, overridden, read_config

PathLike = str | os.PathLike[str]


def optional_path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


def scan_sources(scans: PathLike | Iterable[PathLike]) -> list[Path]:
    sources = [scans] if isinstance(scans, str | os.PathLike) else scans
    return [Path(plain("each of scans", source, PathLike)) for source in sources]


def named_model(path: PathLike | None) -> BodyModel:
    """`load_model`, which also says how a run gets its missing model back."""
    if path is not None and is_run_folder(Path(path)):
        run = settled(Path(path))
        if not run.model.exists() and run.model_for(run.finished_records()) == run.model:
            raise run.missing(run.model)
    return load_model(path)


def file_of(model: PathLike | BodyModel | None) -> Path | None:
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
    """Return the model to start from, and the file that holds just that model, if one does."""
    if template is not None and model is not None:
        raise InputError("--template and --model exclude each other: a model has its own template")
    source = template or file_of(model)
    model = model if template is None else read_template(template)
    loaded = start = model if isinstance(model, BodyModel) else named_model(model)
    if settings.rigid_joints:
        start = without_joints(start, settings.rigid_joints)
    if bare:
        start = without_shapes(start)
    if cage:
        try:
            start = on_cage(start)
        except InputError as error:
            raise InputError(f"{source or 'the model'}: {error}") from None
    return start, source if start is loaded and template is None else None


def configured(settings: Settings, config: PathLike | Mapping[str, Any] | None) -> Settings:
    if config is None:
        return settings
    if isinstance(config, Mapping):
        return overridden(settings, dict(config), "config")
    return overridden(settings, read_config(Path(config)), str(config))


def output_file(output: PathLike, endings: tuple[str, ...]) -> Path:
    path = Path(output)
    if path.suffix.lower() not in endings or path.is_dir():
        raise InputError(f"{path}: name a file that ends in {' or '.join(endings)}")
    return path
