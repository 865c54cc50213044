"""All settings of a run, the presets, and overrides from a JSON or TOML file."""

import reprlib
import tomllib
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import numpy as np

from coreg.alternating.settings import (
    AppearanceSettings,
    BlendScapeSettings,
    CorrectiveSettings,
    PartSettings,
    ReliefSettings,
    ShapeSettings,
    WeightSettings,
)
from coreg.errors import InputError, note
from coreg.fitting.ranges import LimitOrZero, Range, RepeatsOrZero
from coreg.fitting.settings import FitSettings, SurfaceSettings
from coreg.io.text import read_json, read_text
from coreg.joint.settings import JointSettings


@dataclass(frozen=True)
class Settings:
    iterations: RepeatsOrZero = 8
    components: LimitOrZero = 50
    pose_scans: Annotated[int, Range(1, 1_000_000_000)] = 400
    """A larger corpus learns W, B and Q from about this many of its scans (Section 4.8)."""
    rigid_joints: tuple[str, ...] = ()
    """Joints of the starting model to leave out."""
    learn_landmarks: bool = True
    """Move the template's landmarks to where the scans have them."""
    texture_size: LimitOrZero = 2048
    """The largest side of a baked texture, in pixels; 0 for no texture."""
    fit: FitSettings = FitSettings()
    parts: PartSettings = PartSettings()
    weights: WeightSettings = WeightSettings()
    correctives: CorrectiveSettings = CorrectiveSettings()
    blendscape: BlendScapeSettings = BlendScapeSettings()
    shape: ShapeSettings = ShapeSettings()
    appearance: AppearanceSettings = AppearanceSettings()
    relief: ReliefSettings = ReliefSettings()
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
        weights=WeightSettings(smoothness=0.004, relative=False, creases=0.0),
        shape=ShapeSettings(vertices=2300.0, consistency=200.0, prior=0.0),
        appearance=AppearanceSettings(enabled=False),
        relief=ReliefSettings(enabled=False),
        registration=SurfaceSettings(
            coupling=0.25, stretch=0.0105, bend=0.0, slide=1.0, landmarks=0.15
        ),
    ),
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


def with_overrides(group: _Group, changes: Any, source: str, prefix: str = "") -> _Group:
    """Return `group` with the nested `changes` applied. Errors name `source` as their origin."""
    known = {field.name: field.type for field in fields(group)}  # type: ignore[arg-type]
    if not isinstance(changes, dict):
        raise InputError(f"{source}: '{prefix[:-1]}' is a group of settings: {', '.join(known)}")
    values = {}
    for key, value in changes.items():
        if key not in known:
            raise InputError(f"{source}: no setting '{prefix}{key}'; there are {', '.join(known)}")
        default = getattr(group, key)
        if prefix + key == "fit.part_labels" and value is False:  # every run stores the default
            note(f"{source}: 'fit.part_labels' has no effect, as matching uses no part labels")
        if is_dataclass(default):
            values[key] = with_overrides(default, value, source, f"{prefix}{key}.")
        else:
            values[key] = _validate_setting(value, known[key], source, prefix + key)
    return replace(group, **values)  # type: ignore[type-var]


def _validate_setting(value: Any, declared: Any, source: str, name: str) -> Any:
    """Return `value` as a plain value of a setting's `declared` type, if it lies in its range."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    kind: type
    if declared is bool:
        kind, valid, expected = bool, isinstance(value, bool), "true or false"
    elif declared == tuple[str, ...]:
        valid = isinstance(value, list | tuple) and all(isinstance(item, str) for item in value)
        kind, expected = tuple, "a list of names"
    else:
        kind, allowed = get_args(declared)
        valid = isinstance(value, int | float) and not isinstance(value, bool)
        valid = valid and value in allowed and kind(value) == value
        number = "a whole number" if kind is int else "a number"
        expected = f"{number}{' above zero,' if 0 < allowed.least < 1 else ''} from {allowed}"
    if not valid:
        is_long = isinstance(value, int) and abs(value) >= 10**20  # Python may refuse to print it
        shown = "a number of over 20 digits" if is_long else reprlib.repr(value)
        raise InputError(f"{source}: '{name}' must be {expected}, not {shown}")
    return kind(value)
