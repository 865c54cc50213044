"""Whole runs of the joint mode, compared with the alternating mode on the same surface."""

from collections.abc import Iterator

from coreg.body.model import with_components
from coreg.body.model_file import load_model
from coreg.runs.folder import read_versioned
from eval.alternating.accuracy import accuracy_table
from eval.bench import Bench, table
from eval.joint.runs import alternating_on_cage, bare_on_seen, joint_on_all, unseen_by_bare
from eval.measures import model_fit_mm

_COMPONENTS = 10


def run(bench: Bench) -> Iterator[str]:
    joint, alternating = joint_on_all(bench), alternating_on_cage(bench)
    runs = [
        ("`train --mode joint`", bench.cases, joint),
        (
            "That, with `--init auto`",
            bench.cases,
            bench.run("joint_auto", "train", bench.cases, "--mode=joint"),
        ),
        ("`train --cage`", bench.cases, alternating),
        ("`train --mode joint --bare`", bench.seen, bare_on_seen(bench)),
        ("`register --mode joint` held out", bench.unseen, unseen_by_bare(bench, "joint")),
        ("`register` held out", bench.unseen, unseen_by_bare(bench, "alternating")),
    ]
    yield accuracy_table(bench, runs)
    optimised = read_versioned(joint.metrics)["steps"][-1]["model_mm"]
    rows = [["joint, as optimised", f"{optimised:.2f}"]]
    for label, folder in (("joint, saved model", joint), ("alternating, saved model", alternating)):
        model = with_components(load_model(folder.model), _COMPONENTS)
        rows.append([label, f"{model_fit_mm(folder, bench.cases, model):.2f}"])
    yield table([f"training scans, up to {_COMPONENTS} components", "scan to model, mm"], rows)
