"""What a run is asked to do: its files, model and settings."""

import json
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from coreg.body.model import BodyModel
from coreg.body.model_file import model_digest
from coreg.errors import InputError
from coreg.io.landmarks import ENDINGS, find_landmarks
from coreg.registration.options import Options
from coreg.runs.changes import file_stamp
from coreg.runs.corpus import ScanFile
from coreg.runs.pins import Corrections, spread_over_takes
from coreg.scan.markers import Markers
from coreg.settings import Settings


@dataclass(frozen=True)
class Request:
    scans: list[ScanFile]
    model: BodyModel
    options: Options
    settings: Settings
    subjects: dict[str, str] | None = None
    """Each scan's subject, for training; None when only registering."""
    model_file: Path | None = None
    """A file that holds exactly `model`, if any: copying it is quicker than compressing again."""
    subjects_given: bool = False
    scan_info: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By scan, the `Options` that differ from the run's."""
    pins: Corrections = field(default_factory=dict)
    """The scans that it leaves out are not among `scans`."""

    def __post_init__(self) -> None:
        if (folder := self.options.landmarks) and not self.landmark_files:
            example = self.scans[0].name + ENDINGS[0]
            raise InputError(f"{folder}: holds no scan's landmarks, such as {example}")

    @cached_property
    def landmark_files(self) -> dict[str, Path]:
        folder = self.options.landmarks
        return find_landmarks(folder, [scan.name for scan in self.scans]) if folder else {}

    def options_of(self, name: str) -> Options:
        options = replace(self.options, **self.scan_info.get(name, {}))
        entry = self._corrections.get(name, {})
        pins, swap = Markers.of_pins(entry.get("pins", [])), "swap_sides" in entry
        return replace(
            options, clothed=entry.get("clothed", options.clothed), pins=pins, swap_sides=swap
        )

    @cached_property
    def _corrections(self) -> Corrections:
        names = [scan.name for scan in self.scans]
        return self.pins if self.options.fps is None else spread_over_takes(self.pins, names)

    def with_absolute_paths(self) -> "Request":
        scans = [replace(scan, path=scan.path.absolute()) for scan in self.scans]
        landmarks, network = (
            p and p.absolute() for p in (self.options.landmarks, self.options.network)
        )
        options = replace(self.options, landmarks=landmarks, network=network)
        return replace(self, scans=scans, options=options)

    def job(self) -> dict[str, Any]:
        """Return, as plain JSON, everything that the results depend on."""
        options = self.options
        # Some defaults are left out, to match the jobs of releases without those options.
        omitted = {"landmarks", "network", "height", "weight", "sex", "pins", "swap_sides"}
        omitted |= {k for k in ("clothed", "fps") if getattr(options, k) == getattr(Options, k)}
        described = {
            "command": "register" if self.subjects is None else "train",
            "model": model_digest(self.model),
            "options": {k: v for k, v in asdict(options).items() if k not in omitted},
            "network": file_stamp(options.network),
            "settings": asdict(self.settings),
            "scans": {scan.name: file_stamp(scan.path) for scan in self.scans},
            "subjects": self.subjects,
            "subjects_given": self.subjects_given,
            "landmarks": {name: file_stamp(path) for name, path in self.landmark_files.items()},
            **{key: given for key in ("scan_info", "pins") if (given := getattr(self, key))},
        }
        return json.loads(json.dumps(described))
