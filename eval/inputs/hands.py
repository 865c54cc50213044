"""The hands' error: on synthetic people by grip, and on the data by pose."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np

from coreg.body.model_file import load_model
from coreg.body.parts import part_weight
from coreg.eval.correspondence import Case
from coreg.geometry.anchors import Anchors
from coreg.io.scans import read_scan, write_ply
from coreg.linalg.backend import HostArray
from coreg.runs.folder import RunFolder
from coreg.synthetic.people import population
from coreg.synthetic.scanner import scan_mesh
from eval.bench import Bench, measure_process, table

_GRIPS = {"open": 0, "relaxed": 2, "curled": 4, "fist": 7}  # indices of the model's grips
_PEOPLE = 8
_GRIP_NOISE = 0.3  # standard deviations of the prior


def _hand_masks() -> list[HostArray]:
    return [part_weight(load_model(), [f"{side}_hand"]) > 0.5 for side in ("left", "right")]


def hand_errors(cases: Sequence[Case], run: RunFolder) -> HostArray:
    """Return (scans, 2) in metres: each hand's mean error, against its subject's first scan."""
    errors, model = [], load_model()
    samples = model.template.samples
    hands = [samples[samples.on(1.0 * mask) > 0.5] for mask in _hand_masks()]
    for _, poses in groupby(cases, lambda case: case.subject):
        pins: list[Anchors] = []
        for case in poses:
            truth, fitted = case.truth(), read_scan(run.registration(case.name)).vertices
            pins = pins or [
                Anchors.closest(h.on(fitted), truth.vertices, truth.faces) for h in hands
            ]
            errs = (m.on(truth.vertices) - h.on(fitted) for m, h in zip(pins, hands, strict=True))
            errors.append([np.linalg.norm(each, axis=1).mean() for each in errs])
    return np.array(errors)


def by_grip(bench: Bench) -> str:
    people, folder, truths = population(), bench.work / "grips", {}
    model = people.starter
    assert model.fingers is not None
    for (grip, number), person in ((g, p) for g in _GRIPS.items() for p in range(_PEOPLE)):
        rng = np.random.default_rng([7, number, person])
        body, directions = people.person(rng), model.fingers.grip_directions
        pose = people.random_pose(body, rng) if person % 2 else people.standing_pose(rng)
        pose[[name.endswith("_hand") for name in model.joint_names]] = 0
        noise = np.moveaxis(directions @ rng.normal(0, _GRIP_NOISE, (directions.shape[2], 2)), 2, 0)
        hand_pose = model.fingers.hand_pose(model.fingers.grips[number] + noise)
        truths[name := f"{grip}/{person}"] = people.posed(body, pose, hand_pose)
        if not (path := folder / f"{name}.ply").exists():
            write_ply(path, *scan_mesh(truths[name], model.faces, rng), synthetic=True)
    run = RunFolder(bench.work / "grips_run")
    measure_process(["coreg", "register", str(folder), "-o", str(run.path), "--overwrite"])
    rows = []
    for grip in _GRIPS:
        names = [name for name in truths if name.startswith(grip)]
        diffs = [read_scan(run.registration(name)).vertices - truths[name] for name in names]
        errors = [
            1000 * np.linalg.norm(m[hand], axis=1).mean() for m in diffs for hand in _hand_masks()
        ]
        rows.append([grip, f"{np.mean(errors):.1f}", f"{np.max(errors):.1f}"])
    return table(["Synthetic hands", "mean error of their vertices, mm", "worst hand"], rows)


def run(bench: Bench) -> Iterator[str]:
    yield by_grip(bench)
    runs = {"`register`": bench.run("starter", "register", bench.cases)}
    runs["`train`"] = bench.trained_on_all()
    poses = np.array(
        [n for _, scans in groupby(bench.cases, lambda c: c.subject) for n, _ in enumerate(scans)]
    )
    rows = []
    for label, folder in runs.items():
        errors = 100 * hand_errors(bench.cases, folder).mean(axis=1)
        by_pose = [errors[poses == pose] for pose in range(1, poses.max() + 1)]
        rows.append([label, *(f"{each.mean():.1f} ({each.max():.1f})" for each in by_pose)])
    yield table(
        ["Hands in pose, cm: mean (worst scan)", *map(str, range(1, poses.max() + 1))], rows
    )
