"""Correspondence error of `coreg train` and `coreg register` with default settings."""

from collections.abc import Iterator

from coreg.body.model_file import load_model
from coreg.eval.correspondence import Case, score
from coreg.eval.generalisation import compare_with_starter
from coreg.runs.folder import RunFolder
from eval.bench import Bench, table


def _accuracy_table(runs: list[tuple[str, list[Case], RunFolder]]) -> str:
    rows = []
    for label, cases, folder in runs:
        result = score(cases, folder.path)
        errors = [f"{result[key]:.2f}" for key in ("intra_cm", "inter_cm", "fit_mm")]
        counts = f"{result['folded_percent']:.2f}", len(result["failed"])
        rows.append([label, result["scans"], *errors, *counts])
    header = ["", "scans", "intra cm", "inter cm", "fit mm", "folded %", "failed"]
    return table(header, rows)


def run(bench: Bench) -> Iterator[str]:
    cases, unseen, trained = bench.cases, bench.unseen, bench.trained_on_seen().model
    landmarks, model = f"--landmarks={bench.landmarks}", f"--model={trained}"
    runs = [
        ("`register`, starter", cases, bench.run("starter", "register", cases)),
        ("`train`", cases, bench.trained_on_all()),
        ("`train --landmarks`", cases, bench.run("marked", "train", cases, landmarks)),
        ("`train --mode joint`", cases, bench.run("joint_all", "train", cases, "--mode=joint")),
        ("`register` held out, starter", unseen, bench.run("unseen_starter", "register", unseen)),
        ("`register` held out, trained", unseen, bench.run("unseen", "register", unseen, model)),
    ]
    yield _accuracy_table(runs)

    own = compare_with_starter(load_model(trained), [bench.folder_of("unseen", unseen)], None, None)
    row = [own[key] for key in ("components", "starter_mm", "model_mm", "closer_percent")]
    yield table(["components", "starter, mm", "trained, mm", "closer, %"], [row])
