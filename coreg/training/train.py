"""Train a run whose scans have their first fits."""

from dataclasses import replace

from coreg.errors import note
from coreg.registration.batch import retry_with_trained_model
from coreg.registration.request import Request
from coreg.registration.results import write_metrics
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.workers import Workers
from coreg.training.admission import admit, set_aside
from coreg.training.alternating import train_alternating
from coreg.training.finish import write_model, write_results
from coreg.training.joint import train_jointly
from coreg.training.scope import ScansFailed
from coreg.training.session import Training
from coreg.training.store import missing_state

_LOOPS = {"alternating": train_alternating, "joint": train_jointly}


def train_run(run: RunFolder, request: Request, workers: Workers) -> None:
    """Begin or resume training. Rounds are repeated until the set of `ok` scans stops changing."""
    if missing := missing_state(run):
        note(f"{missing[0].relative_to(run.path)} is missing, so training begins again")
        run.model.unlink(missing_ok=True)
        run.manifest.unlink(missing_ok=True)
    while True:
        training = Training(run, workers)
        try:
            admit(training)
            if not training.members:
                run.model.unlink(missing_ok=True)
                workers.progress.say("no scan is ok, so no model was trained")
                write_metrics(run)
                return
            _finish_round(training)
            write_model(training)
            if request.options.fps is None:
                retry_with_trained_model(run, request, workers)
            if not admit(training):
                break
        except ScansFailed as failed:
            set_aside(training, failed)
    for name, remark in training.roster.remarks().items():
        workers.progress.say(f"note: {name}: {remark['note']}")
    write_results(training)


def _finish_round(training: Training) -> None:
    if not training.roster.finished:
        _LOOPS[training.options.mode](training)
        training.roster = replace(training.roster, finished=True)
        training.commit()
