"""Turn the public functions' arguments into files, models and settings."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from coreg.body.model import BodyModel, without_joints
from coreg.body.model_file import load_model, model_file
from coreg.body.rig import without_shapes
from coreg.errors import InputError
from coreg.io.rig_file import load_template
from coreg.joint.cage import on_cage
from coreg.registration.settings import Settings, overridden, read_config
from coreg.runs.corpus import ScanFile, find_scans

PathLike = str | os.PathLike[str]


def optional_path(path: PathLike | None) -> Path | None:
    return None if path is None else Path(path)


def scan_files(scans: PathLike | Iterable[PathLike]) -> list[ScanFile]:
    sources = [scans] if isinstance(scans, str | os.PathLike) else scans
    return find_scans([Path(source) for source in sources])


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
    source = template or (None if isinstance(model, BodyModel) else model_file(model))
    model = model if template is None else read_template(template)
    loaded = start = model if isinstance(model, BodyModel) else load_model(model)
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


def new_path(output: PathLike, overwrite: bool, endings: tuple[str, ...] = ()) -> Path:
    """Return a path that may be written: nothing is there, or the user asked to replace it."""
    path = Path(output)
    if endings and (path.suffix.lower() not in endings or path.is_dir()):
        raise InputError(f"{path}: name a file that ends in {' or '.join(endings)}")
    if not overwrite and (path.is_file() or (path.is_dir() and any(path.iterdir()))):
        raise InputError(f"{path}: already exists; replace it with --overwrite")
    return path
