"""A run folder: where its results and its state lie. See docs/formats.md."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from coreg.archive import check_version
from coreg.errors import InputError
from coreg.io.scans import is_estimate
from coreg.io.text import read_json, write_json
from coreg.io.textures import is_baked

RUN_VERSION = 2
"""Of a run's JSON files. Those of every earlier version are read as they are."""
Job = dict[str, Any]
Record = dict[str, Any]
_REPLACEMENT = ".replacement"


def is_run_folder(path: Path) -> bool:
    run = RunFolder(path)
    return run.job_file.is_file() or run.cleared_mark.exists() or run.journal.exists()


def read_versioned(path: Path) -> dict[str, Any]:
    content = read_json(path)
    check_version(path, content.pop("format_version", 1), RUN_VERSION)
    return content


def write_versioned(path: Path, content: dict[str, Any]) -> None:
    write_json(path, {"format_version": RUN_VERSION, **content})


def subjects_given(job: Job) -> bool:
    """A run begun in format 1 does not say. It took every subject on trust, as if given."""
    return job.get("subjects_given", True)


def leaves_folder(name: str) -> bool:
    return bool(Path(name).anchor) or ".." in Path(name).parts


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def name(self) -> str:
        """What the user calls the run."""
        return (self.path.parent if self.path.name == _REPLACEMENT else self.path).resolve().name

    @property
    def state(self) -> Path:
        return self.path / "state"

    @property
    def job_file(self) -> Path:
        return self.state / "job.json"

    @property
    def manifest(self) -> Path:
        return self.state / "checkpoint" / "manifest.json"

    @property
    def replacement(self) -> "RunFolder":
        """Where the run that is to take this one's place is made."""
        return RunFolder(self.path / _REPLACEMENT)

    @property
    def journal(self) -> Path:
        """While this exists, the replacement is complete and is being moved in."""
        return self.replacement.path / "journal.json"

    @property
    def cleared_mark(self) -> Path:
        """Format 1 replaced a run in place, and left this if it was killed while deleting."""
        return self.path / ".coreg-starting"

    @property
    def log(self) -> Path:
        return self.path / "coreg.log"

    @property
    def model(self) -> Path:
        return self.path / "model.npz"

    @property
    def start_model(self) -> Path:
        return self.state / "start_model.npz"

    @property
    def is_trained(self) -> bool:
        """A `register` run may hold the model of the run that it replaced."""
        return self.model.exists() and self.job()["command"] == "train"

    @property
    def fitted_model(self) -> Path:
        """The model that the scans' parameters are for."""
        return self.model if self.is_trained else self.start_model

    @property
    def metrics(self) -> Path:
        return self.path / "metrics.json"

    @property
    def report(self) -> Path:
        return self.path / "report.html"

    def registration(self, name: str) -> Path:
        return self.path / "registrations" / f"{name}.ply"

    def body(self, name: str) -> Path:
        """Only a scan whose skin is covered somewhere has one."""
        return self.path / "bodies" / f"{name}.ply"

    def texture(self, name: str) -> Path:
        """Only a scan with colours has one, and only if the template has UVs."""
        return self.path / "textures" / f"{name}.jpg"

    def params(self, name: str) -> Path:
        return self.path / "params" / f"{name}.npz"

    def record(self, name: str) -> Path:
        return self.state / "records" / f"{name}.json"

    def first_fit(self, name: str) -> Path:
        return self.state / "first_fits" / f"{name}.npz"

    def files_of(self, name: str) -> tuple[Path, ...]:
        """Return a scan's files. The record, which marks it done, comes first."""
        results = [self.registration(name), self.params(name)]
        results += filter(is_estimate, [self.body(name)])  # the user may have a `bodies` too
        results += filter(is_baked, [self.texture(name)])
        return self.record(name), self.first_fit(name), *results

    def job(self) -> Job:
        if not is_run_folder(self.path):
            raise InputError(f"{self.path}: not a coreg run folder")
        if self.cleared_mark.exists() or self.journal.exists():
            raise self.unfinished()
        job = read_versioned(self.job_file)
        if not isinstance(job.get("scans"), dict) or any(map(leaves_folder, job["scans"])):
            raise InputError(f"{self.job_file}: its list of scans is damaged")
        return job

    def records(self) -> dict[str, Record]:
        """Return the records of the job's scans, as far as they have been registered."""
        paths = {name: self.record(name) for name in self.job()["scans"]}
        return {name: read_versioned(path) for name, path in paths.items() if path.exists()}

    def unfinished(self) -> InputError:
        return InputError(f"{self.path}: the run is unfinished; repeat its command with --resume")

    @contextmanager
    def locked(self) -> Iterator[None]:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.path / ".lock").acquire(blocking=False)
        except Timeout:
            raise InputError(f"{self.path}: another process is writing this run") from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot write a run here: {error.strerror}") from error
        with lock:
            yield
