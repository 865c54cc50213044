"""The learned fitter's update rules (Eq. 1 and Table 1 of its supplement), each trained briefly."""

from collections.abc import Iterator
from functools import partial

from coreg.body.model_file import load_model
from coreg.learned.fitter import Fitter, Update
from coreg.learned.signals import DataTerm
from coreg.linalg.backend import HostArray
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from eval.bench import Bench, table
from eval.learned.fitter import Trial

UPDATES = {
    "Vector λ, scalar γ": Update(vector_gamma=False, shared=False),  # noqa: RUF001
    "Scalar λ, vector γ": Update(vector_lambda=False, shared=False),  # noqa: RUF001
    "Both vectors": Update(shared=False),
    "Both vectors, one network (shipped)": Update(),
    "Convex combination": Update(rule="convex"),
    "Convex combination of directions": Update(rule="direction"),
}
# Fewer than for the shipped fitter, as one is trained for every rule.
_TRAINING_STEPS, _TRAINING_POSES = 1000, 8000
_TEST_BODIES = 200  # in held-out poses


def _row(poses: HostArray, unseen: HostArray, name: str) -> list[str]:
    from coreg.learned.training.fitter import train_fitter
    from coreg.learned.training.optimiser import Trainer

    model = load_model()
    term = DataTerm.of(model, "keypoints")
    weights = train_fitter(model, term.kind, UPDATES[name], poses, Trainer(_TRAINING_STEPS))
    method = partial(Fitter(term.skin, term.scales, UPDATES[name]).estimates, weights)
    errors, ms = Trial.of(model, term, unseen, _TEST_BODIES, 2).errors(method, centred=True)
    return [name, *(f"{error:.1f}" for error in errors), f"{ms:.1f}"]


def run(bench: Bench) -> Iterator[str]:
    from coreg.learned.training.fitter import training_poses

    poses = training_poses(load_model(), bench.captured(held_out=False), _TRAINING_POSES)
    rows = Workers.start(None, Progress()).map(
        _row, list(UPDATES), poses, bench.captured(held_out=True)
    )
    yield table(["keypoints", "initial", *"12345", "ms"], rows)
