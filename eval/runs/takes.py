"""Synthetic takes: what training on them gains, and how memory grows with their length."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

import coreg
from coreg.body.parameters import Parameters, between_states
from coreg.eval.correspondence import score
from coreg.eval.synthetic import synthetic_cases
from coreg.io.text import write_json
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.sequences.playback import as_motion
from coreg.synthetic.corpus import corpus_person, write_frame, write_scan
from coreg.synthetic.people import population
from eval.bench import Bench, measure_process, table

_SEED, _PEOPLE, _UNSEEN_POSES = 25, 2, 6
_TURNS, _FRAMES_PER_TURN = 5, 8  # a take moves evenly from one random pose to the next
_LENGTHS = 100, 1000


def _write_take(folder: Path, number: int) -> None:
    people, rng = population(), np.random.default_rng([_SEED, number, 999])
    person = corpus_person(_SEED, number)
    poses = [people.random_pose(person, rng) for _ in range(_TURNS + 1)]
    ends = [Parameters(np.vstack([0 * x[0], x[1:]]), np.zeros(3), np.zeros(0)) for x in poses]
    shares = np.arange(_FRAMES_PER_TURN) / _FRAMES_PER_TURN
    motion = as_motion([between_states(*pair, x) for pair in pairwise(ends) for x in shares], 30)
    for frame in range(len(motion.poses)):
        write_frame(folder, _SEED, motion, (number, frame))


def _training(work: Path) -> str:
    takes, unseen, workers = work / "takes", work / "unseen", Workers.start(None, Progress())
    if not (work / "singly").exists():
        list(workers.map(_write_take, range(_PEOPLE), takes))
        plan = [(person, pose) for person in range(_PEOPLE) for pose in range(_UNSEEN_POSES)]
        list(workers.map(write_scan, plan, unseen, _SEED))
    models = {
        "the starter": None,
        "trained on single frames": coreg.train(takes / "scans", work / "singly", resume=True).path,
        "trained with `--sequence`": coreg.train(
            takes / "scans", work / "tracked", sequence=True, resume=True
        ).path,
    }
    rows = []
    for number, (label, model) in enumerate(models.items()):
        run = coreg.register(unseen / "scans", work / f"fit_{number}", model=model, resume=True)
        errors = score(synthetic_cases(unseen), run.path)
        rows.append([label, *(f"{errors[key]:.2f}" for key in ("intra_cm", "inter_cm"))])
    return table(["Unseen poses, registered with", "intra cm", "inter cm"], rows)


def _memory(work: Path) -> str:
    """The frames of one take are played forwards and backwards, with few samples for speed."""
    frames, rows = sorted((work / "takes/scans/person_000").iterdir()), []
    loop = frames + frames[-2:0:-1]
    write_json(config := work / "few.json", {"fit": {"points": 6000}})
    for length in _LENGTHS:
        (folder := work / f"long_{length}").mkdir(exist_ok=True)
        for number in range(length):
            if not (link := folder / f"{number}.ply").is_symlink():
                link.symlink_to(loop[number % len(loop)].resolve())
        flags = "--sequence", "--overwrite", "--jobs=1", f"--config={config}"
        cost = measure_process(["coreg", "register", str(folder), "-o", f"{folder}_run", *flags])
        rows.append([length, f"{cost['gigabytes']:.2f}"])
    return table(["Frames", "GB"], rows)


def run(bench: Bench) -> Iterator[str]:
    yield _training(bench.work / "takes")
    yield _memory(bench.work / "takes")
