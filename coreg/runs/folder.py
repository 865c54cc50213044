"""A run folder: the paths of its results and its state. See docs/formats.md."""

from collections.abc import Iterable, Iterator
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

RUN_VERSION = 3
"""The format version of a run's JSON files. Earlier versions are read without conversion."""
Job = dict[str, Any]
Record = dict[str, Any]
STATUSES = ("failed", "suspect", "ok")
_REPLACEMENT, _STEP = ".replacement", ".step"
_JOB_TYPES: dict[str, Any] = {
    **dict.fromkeys(("command", "model"), str),
    **dict.fromkeys(("options", "settings", "landmarks", "pins"), dict),
    "subjects": dict | None,
}
_RECORD_TYPES: dict[str, Any] = {
    **dict.fromkeys(("unit", "subject"), str),
    **dict.fromkeys(("explained", "median_mm", "p95_mm", "landmarks"), int | float),
    **dict.fromkeys(("parts", "part_reasons", "covered"), dict),
    "notes": list,
    "reason": str | None,
}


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
    """Return whether --subjects was given. Format 1 did not store that, and behaved as if so."""
    return job.get("subjects_given", True)


def escapes_folder(name: str) -> bool:
    return bool(Path(name).anchor) or ".." in Path(name).parts


def _is_record(record: Any) -> bool:
    """Return whether a scan's record has the keys that commands read, with the right types."""
    if not isinstance(record, dict) or record.get("status") not in STATUSES:
        return False
    needed = {"reason"} if record["status"] == "failed" else {"reason", "unit", "landmarks"}
    given = _RECORD_TYPES.keys() & record.keys()
    if not needed <= given or not all(isinstance(record[k], _RECORD_TYPES[k]) for k in given):
        return False
    texts = (*record.get("notes", ()), *record.get("parts", {}).values())
    return all(isinstance(text, str) for text in texts)


def _damaged_error(path: Path) -> InputError:
    return InputError(f"{path}: is damaged; delete it, and repeat the run's command with --resume")


@dataclass(frozen=True)
class RunFolder:
    path: Path

    @property
    def name(self) -> str:
        """The run's name as the user knows it, also for a working copy inside the run."""
        is_copy = self.path.name in (_REPLACEMENT, _STEP)
        return (self.path.parent if is_copy else self.path).resolve().name

    @property
    def state(self) -> Path:
        return self.path / "state"

    @property
    def job_file(self) -> Path:
        return self.state / "job.json"

    @property
    def call(self) -> Path:
        return self.state / "call.json"

    @property
    def manifest(self) -> Path:
        return self.state / "checkpoint" / "manifest.json"

    @property
    def replacement(self) -> "RunFolder":
        """The folder in which the run that will replace this one is built."""
        return RunFolder(self.path / _REPLACEMENT)

    @property
    def step(self) -> "RunFolder":
        """Where a solver script works on a copy of this run. It is never resumed."""
        return RunFolder(self.path / _STEP)

    @property
    def lock(self) -> Path:
        return self.path / ".lock"

    @property
    def lacks_job(self) -> bool:
        """Whether the folder holds a finished run's results, but its job file is missing."""
        results = self.metrics, self.params("any").parent, self.registration("any").parent
        return all(path.exists() for path in results) and not is_run_folder(self.path)

    @property
    def journal(self) -> Path:
        """While this exists, the replacement is complete and is being moved in."""
        return self.replacement.path / "journal.json"

    @property
    def cleared_mark(self) -> Path:
        """Format 1 replaced a run in place, and left this file if it was killed while deleting."""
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
        """Whether this run trained its model. A `register` run may hold an earlier run's model."""
        return self.model.exists() and self.job()["command"] == "train"

    @property
    def fitted_model(self) -> Path:
        """The model to which the scans' parameters belong."""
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
        """The estimated body. Only a scan whose skin is covered somewhere has one."""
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

    def baked(self, name: str) -> Path:
        """The mesh on which a training last baked the scan's colours, with its vertex colours."""
        return self.state / "baked" / f"{name}.npz"

    def take(self, name: str) -> Path:
        return self.state / "takes" / f"{name}.npz"

    def take_files(self) -> list[Path]:
        return sorted(self.take("any").parent.rglob("*.npz"))

    def files_of(self, name: str) -> tuple[Path, ...]:
        """Return a scan's files. The record, which marks it done, comes first."""
        results = [self.registration(name), self.params(name)]
        results += filter(is_estimate, [self.body(name)])  # the user may own a file of this name
        results += filter(is_baked, [self.texture(name)])
        return self.record(name), self.first_fit(name), self.baked(name), *results

    def results_of(self, name: str, record: Record) -> list[Path]:
        """Return the meshes and parameters that a scan with this record must have."""
        if record["status"] == "failed":
            return []
        return [
            self.registration(name),
            self.params(name),
            *[self.body(name)] * ("body_mm" in record),
        ]

    def job(self) -> Job:
        if self.lacks_job:
            raise self.missing(self.job_file)
        if not is_run_folder(self.path):
            raise InputError(f"{self.path}: not a coreg run folder")
        if self.cleared_mark.exists() or self.journal.exists():
            raise self.unfinished()
        job = read_versioned(self.job_file)
        if not isinstance(job.get("scans"), dict) or any(map(escapes_folder, job["scans"])):
            raise InputError(f"{self.job_file}: its list of scans is damaged")
        known: Job = {"pins": {}} | job
        if not all(k in known and isinstance(known[k], kind) for k, kind in _JOB_TYPES.items()):
            raise InputError(f"{self.job_file}: is damaged; make the run again with --overwrite")
        return job

    def records(self) -> dict[str, Record]:
        """Return the records of those of the job's scans that have been processed so far."""
        names = self.job()["scans"]
        return {name: self.record_of(name) for name in names if self.record(name).exists()}

    def record_of(self, name: str) -> Record:
        if not _is_record(record := read_versioned(self.record(name))):
            raise _damaged_error(self.record(name))
        return record

    def finished_records(self) -> dict[str, Record]:
        """Return each scan's entry of metrics.json."""
        names = self.job()["scans"]
        if not self.metrics.exists():
            raise self.unfinished()
        records = read_versioned(self.metrics).get("scans")
        if not isinstance(records, dict) or not all(_is_record(records.get(n)) for n in names):
            raise _damaged_error(self.metrics)
        return {name: records[name] for name in names}

    def model_for(self, records: dict[str, Record]) -> Path:
        """Return the model file to which a finished run's parameters belong. It may be missing."""
        any_ok = any(record["status"] == "ok" for record in records.values())
        return self.model if any_ok and self.job()["command"] == "train" else self.fitted_model

    def require(self, files: Iterable[Path]) -> None:
        for file in files:
            if not file.exists():
                raise self.missing(file)

    def missing(self, file: Path) -> InputError:
        """Return the error for a missing file. Resuming can recreate any file except the job."""
        how = "into a new folder" if file == self.job_file else "with --resume"
        return InputError(f"{file} is missing; put it back, or repeat the run's command {how}")

    def unfinished(self) -> InputError:
        why = "" if self.metrics.exists() else f" ({self.metrics.name} is missing)"
        return InputError(
            f"{self.path}: the run is unfinished{why}; repeat its command with --resume"
        )

    @contextmanager
    def locked(self) -> Iterator[None]:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock = FileLock(self.lock).acquire(blocking=False)
        except Timeout:
            raise InputError(f"{self.path}: another process is writing this run") from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot write a run here: {error.strerror}") from error
        with lock:
            yield
