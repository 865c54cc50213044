"""What a run was asked to do. It is stored in the run folder, so that it can be resumed."""

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.fitting.placement import UNITS
from coreg.io.corpus import ScanFile
from coreg.io.landmarks import ENDINGS, find_landmarks
from coreg.linalg.backend import HostArray
from coreg.pipeline.settings import Settings

UP_AXES = {
    f"{sign}{name}": (-1 if sign == "-" else 1) * np.eye(3)[axis]
    for sign in ("", "-")
    for axis, name in enumerate("xyz")
}
INITS = ("auto", "network", "keypoints")
MODES = ("alternating", "joint")


@dataclass(frozen=True)
class Options:
    """How each scan is read, started and fitted."""

    landmarks: Path | None = None
    init: str = "auto"
    up: str | None = None
    unit: str | None = None
    seed: int = 0
    mode: str = "alternating"
    network: Path | None = None

    def __post_init__(self) -> None:
        choices = {"init": INITS, "mode": MODES, "up": (None, *UP_AXES), "unit": (None, *UNITS)}
        for name, allowed in choices.items():
            if getattr(self, name) not in allowed:
                listed = ", ".join(filter(None, allowed))
                raise InputError(f"--{name} must be one of {listed}, not '{getattr(self, name)}'")
        if self.network is not None and self.init == "keypoints":
            raise InputError("--network and --init keypoints exclude each other")
        if self.seed < 0:
            raise InputError(f"--seed must be 0 or more, not {self.seed}")
        if self.landmarks is not None and not self.landmarks.is_dir():
            raise InputError(f"{self.landmarks}: no such folder of landmarks")

    @property
    def up_vector(self) -> HostArray | None:
        return None if self.up is None else UP_AXES[self.up]

    def landmark_file(self, scan_name: str) -> Path | None:
        return self.landmarks and find_landmarks(self.landmarks, scan_name)


@dataclass(frozen=True)
class Job:
    scans: list[ScanFile]
    model: BodyModel
    options: Options
    settings: Settings
    subjects: dict[str, str] | None = None
    """Each scan's subject, for training; None when only registering."""
    model_file: Path | None = None
    """A file that holds `model` as it is, if there is one: copying beats compressing again."""

    def __post_init__(self) -> None:
        folder, first = self.options.landmarks, self.scans[0].name
        if folder and not any(self.options.landmark_file(scan.name) for scan in self.scans):
            raise InputError(f"{folder}: holds no scan's landmarks, such as {first}{ENDINGS[0]}")

    def description(self) -> dict[str, Any]:
        """Return, as plain JSON, everything that the results depend on."""
        digest = hashlib.sha256()
        for array in (self.model.mean, self.model.shape_directions, self.model.weights):
            digest.update(array.tobytes())
        options = self.options
        described = {
            "command": "register" if self.subjects is None else "train",
            "model": digest.hexdigest(),
            "options": {
                k: v for k, v in asdict(options).items() if k not in ("landmarks", "network")
            },
            "network": _stamp(options.network),
            "settings": asdict(self.settings),
            "subjects": self.subjects,
            "scans": {scan.name: _stamp(scan.path) for scan in self.scans},
            "landmarks": {s.name: _stamp(options.landmark_file(s.name)) for s in self.scans},
        }
        return json.loads(json.dumps(described))


def _stamp(path: Path | None) -> list[int] | None:
    if path is None or not path.exists():
        return None
    return [path.stat().st_size, int(path.stat().st_mtime)]
