"""All settings of a run, the presets, and overrides from a JSON or TOML file."""

import math
import tomllib
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from coreg.alternating.settings import (
    AppearanceSettings,
    BlendScapeSettings,
    CorrectiveSettings,
    PartSettings,
    ShapeSettings,
    WeightSettings,
)
from coreg.errors import InputError
from coreg.fitting.settings import FitSettings, SurfaceSettings
from coreg.io.text import read_json, read_text
from coreg.joint.settings import JointSettings


@dataclass(frozen=True)
class Settings:
    iterations: int = 8
    components: int = 50
    pose_scans: int = 400
    """A larger corpus learns W, B and Q from about this many of its scans (Section 4.8)."""
    rigid_joints: tuple[str, ...] = ()
    """Joints of the starting model to leave out."""
    learn_landmarks: bool = True
    """Move the template's landmarks to where the scans have them."""
    texture_size: int = 2048
    """The most pixels along a baked texture's side; 0 for no texture."""
    fit: FitSettings = FitSettings()
    parts: PartSettings = PartSettings()
    weights: WeightSettings = WeightSettings()
    correctives: CorrectiveSettings = CorrectiveSettings()
    blendscape: BlendScapeSettings = BlendScapeSettings()
    shape: ShapeSettings = ShapeSettings()
    appearance: AppearanceSettings = AppearanceSettings()
    registration: SurfaceSettings = SurfaceSettings(bend=0.008)
    joint: JointSettings = JointSettings()


PRESETS = {
    "default": Settings(),
    "paper": Settings(
        iterations=50,
        pose_scans=431,
        rigid_joints=("spine2", "left_foot", "right_foot", "left_hand", "right_hand"),
        learn_landmarks=False,
        parts=PartSettings(free=True),
        weights=WeightSettings(relative=False),
        shape=ShapeSettings(vertices=2300.0, consistency=200.0, prior=0.0),
        appearance=AppearanceSettings(enabled=False),
        registration=SurfaceSettings(
            coupling=0.25, stretch=0.0105, bend=0.0, slide=1.0, landmarks=0.15
        ),
    ),
}

# What may be zero. Every other number must be positive, or a system would be singular.
_MAY_BE_ZERO = {
    "iterations",
    "components",
    "texture_size",
    "smoothness",
    "bend",
    "slide",
    "surface_rounds",
    "landmarks",
    "shape.prior",
    "joint.shapes",
    "joint.terms",
}
_Group = TypeVar("_Group")


def read_config(path: Path) -> dict[str, Any]:
    if path.suffix.lower() != ".toml":
        return read_json(path)
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def overridden(group: _Group, changes: Any, source: str, prefix: str = "") -> _Group:
    """Return `group` with nested `changes` applied; `source` names them in errors."""
    known = [field.name for field in fields(group)]  # type: ignore[arg-type]
    if not isinstance(changes, dict):
        raise InputError(f"{source}: '{prefix[:-1]}' is a group of settings: {', '.join(known)}")
    values = {}
    for key, value in changes.items():
        if key not in known:
            raise InputError(f"{source}: no setting '{prefix}{key}'; there are {', '.join(known)}")
        default = getattr(group, key)
        if is_dataclass(default):
            values[key] = overridden(default, value, source, f"{prefix}{key}.")
        else:
            values[key] = _checked(value, default, source, prefix + key)
    return replace(group, **values)  # type: ignore[type-var]


def _checked(value: Any, default: Any, source: str, name: str) -> Any:
    if isinstance(default, bool):
        valid, wanted = isinstance(value, bool), "true or false"
    elif isinstance(default, tuple):
        valid = isinstance(value, list | tuple) and all(isinstance(each, str) for each in value)
        wanted = "a list of names"
    else:
        zero = not _MAY_BE_ZERO.isdisjoint({name, *name.rsplit(".", 1)})
        valid = isinstance(value, int | float) and not isinstance(value, bool)
        valid = valid and math.isfinite(value) and type(default)(value) == value
        valid = valid and (value >= 0 if zero else value > 0)
        kind = "whole number" if isinstance(default, int) else "number"
        wanted = f"a {kind} of zero or more" if zero else f"a {kind} above zero"
    if not valid:
        raise InputError(f"{source}: '{name}' must be {wanted}, not {value!r}")
    return type(default)(value)
