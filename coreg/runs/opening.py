"""Begin, resume, update or overwrite a run: decide where the work is done, and what is kept."""

from dataclasses import dataclass, field

from coreg.archive import PARTIAL
from coreg.errors import InputError, note
from coreg.messages import format_count, format_list
from coreg.runs.changes import (
    UPDATABLE_KEYS,
    changed_scans,
    differences,
    with_earlier_defaults,
    with_known_stamps,
)
from coreg.runs.folder import Job, RunFolder, is_run_folder, write_versioned
from coreg.runs.replacement import (
    copy_run,
    discard_replacement,
    finish_publishing,
    remove,
    remove_partial_files,
)
from coreg.runs.roster import mark_outdated

_FLAGS_TO_REPEAT = {
    "subjects_given": "--subjects",
    "landmarks": "--landmarks",
    "scan_info": "--scan-info",
}


@dataclass(frozen=True)
class Intent:
    """What the user allows to happen to a folder that already holds a run."""

    resume: bool = False
    overwrite: bool = False
    update: bool = False
    same_start: bool = False
    """Whether the given model counts as the run's starting model, as its trained model does."""
    unreachable: frozenset[str] = field(default=frozenset(), repr=False)
    """The run's scans that cannot be read at the moment, and count as unchanged."""

    def check(self, run: RunFolder) -> None:
        """Reject a folder with other files, or with a run that no flag allows to be changed."""
        if self.overwrite and (self.resume or self.update):
            other = "resume" if self.resume else "update"
            raise InputError(f"--{other} and --overwrite exclude each other")
        if is_run_folder(run.path):
            if not (self.resume or self.overwrite or self.update):
                raise InputError(
                    f"{run.path}: already holds a run; use --update, --resume or --overwrite"
                )
            return
        if run.lacks_job:
            raise run.missing(run.job_file)
        results = [run.registration("any").parent, run.params("any").parent]
        taken = [path for path in (*results, run.metrics, run.report, run.model) if path.exists()]
        if run.state.is_file() or any(path.suffix != PARTIAL for path in run.state.glob("*")):
            taken.append(run.state)
        if taken:
            raise InputError(
                f"{run.path}: is not a coreg run but holds '{taken[0].name}'; choose another"
            )

    @property
    def resume_advice(self) -> str:
        if self.update:
            return "repeat the command"
        return "repeat the command with --resume" + " in place of --overwrite" * self.overwrite


def open_for_work(run: RunFolder, job: Job, intent: Intent) -> RunFolder:
    """Return the folder to work in, with its job written: the locked `run`, or its replacement.

    Only a run that has never been finished is worked on in place.
    """
    finish_publishing(run)
    staged = run.replacement
    if not is_run_folder(run.path):
        work = run
    elif not intent.overwrite and staged.job_file.exists() and not _conflict(staged, job, intent):
        work = staged
    else:
        afresh = intent.overwrite or run.cleared_mark.exists()
        if not afresh and (conflict := _conflict(run, job, intent)):
            raise InputError(f"{run.path}: {conflict}")
        if staged.job_file.exists():
            note(f"{run.path}: an unfinished replacement of this run was discarded")
        discard_replacement(run)
        work = staged if afresh or intent.update or run.metrics.exists() else run
        if work == staged and not afresh:
            copy_run(run, staged)
    if work.job_file.exists():
        job = _continued_job(work.job(), job, intent)
        _delete_outdated(work, job, intent)
    remove_partial_files(work)
    write_versioned(work.job_file, job)
    return work


def _continued_job(old: Job, job: Job, intent: Intent) -> Job:
    """Return `job`, with everything that it leaves unspecified taken from the `old` job."""
    job = with_earlier_defaults(old, with_known_stamps(old, job))
    for kind in ("scans", "landmarks"):
        job[kind] |= {name: old[kind][name] for name in old[kind] if name in intent.unreachable}
    if intent.same_start:
        job["model"] = old["model"]
    if not intent.update and job["subjects"] and old["subjects"]:
        if not job.pop("subjects_given"):
            job["subjects"] = old["subjects"]
        if "subjects_given" in old:  # a job of format 1 lacks this key, also after resuming
            job["subjects_given"] = old["subjects_given"]
    return job


def _conflict(run: RunFolder, job: Job, intent: Intent) -> str:
    """Return why the run cannot continue with `job`, or "" if it can."""
    old = run.job()
    job = _continued_job(old, job, intent)
    if not intent.update:
        if not (changes := differences(old, job)):
            return ""
        flag = "--overwrite" if differences(old, job, UPDATABLE_KEYS) else "--update"
        return f"cannot resume, as these changed: {changes}; see {flag}"
    if changes := differences(old, job, UPDATABLE_KEYS):
        return f"cannot update, as these changed: {changes}; give what it had, or --overwrite"
    if not old["scans"].keys() & job["scans"].keys():
        return (
            f"none of its scans, such as '{next(iter(old['scans']))}', is among those given, and "
            "--update would drop them all; give the old scans with the new ones"
        )
    for key, flag in _FLAGS_TO_REPEAT.items():
        if old.get(key) and not job.get(key):
            return f"was made with {flag}; give that again, or --overwrite"
    return ""


def _delete_outdated(run: RunFolder, job: Job, intent: Intent) -> None:
    """Delete the results that must be recomputed. Safe to repeat until the new job is written."""
    old, records = run.job(), run.records()
    removed = [name for name in old["scans"] if name not in job["scans"]]
    changed = changed_scans(old, job)
    to_redo = [
        name
        for name, record in records.items()
        if record["status"] == "failed"
        and name not in intent.unreachable
        and (intent.update or record.get("temporary") or old["scans"][name] is None)
    ]
    for name in records.keys() - {*removed, *changed}:
        # Training writes a scan's results anew from its first fit.
        needed = run.results_of(name, records[name])
        needed = [run.first_fit(name)] if needed and old["subjects"] else needed
        if missing := [file for file in needed if not file.exists()]:
            note(f"{missing[0].relative_to(run.path)} is missing, so '{name}' is registered again")
            to_redo.append(name)
    _report_changes(old, job, changed, removed)
    mark_outdated(run, {*removed, *changed})
    remove(run, [run.metrics, run.report])
    for name in {*removed, *changed, *to_redo}:
        remove(run, run.files_of(name))
    for name, record in run.records().items() if intent.update else ():
        if record["status"] != "ok" and record.pop("retried", False):
            write_versioned(run.record(name), record)


def _report_changes(old: Job, job: Job, changed: list[str], removed: list[str]) -> None:
    before, now = old["subjects"] or {}, job["subjects"] or {}
    kinds = {
        "new": [name for name in job["scans"] if name not in old["scans"]],
        "changed": changed,
        "of another subject now": [
            name for name in now if before.get(name, now[name]) != now[name]
        ],
    }
    for kind, names in kinds.items():
        if names:
            note(f"{format_count(len(names), 'scan')} {kind}: {format_list(names)}")
    for name in removed:
        why = "left out by --pins" if name in job.get("pins", {}) else "gone"
        note(f"the scan '{name}' is {why}, and is dropped from the run")
