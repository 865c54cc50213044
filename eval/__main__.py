"""Run experiments, print their tables, and keep each as NAME.md in the work folder."""

import argparse
import sys
from pathlib import Path

from coreg.cli.exits import DONE, dispatch
from eval import (
    ablations,
    accuracy,
    components,
    joint_accuracy,
    joint_shapes,
    joint_terms,
    modes,
    register_speed,
    skeletons,
    training_speed,
)
from eval.bench import Bench

EXPERIMENTS = {
    "accuracy": accuracy.run,
    "components": components.run,
    "ablations": ablations.run,
    "skeletons": skeletons.run,
    "register_speed": register_speed.run,
    "training_speed": training_speed.run,
    "joint_accuracy": joint_accuracy.run,
    "modes": modes.run,
    "joint_shapes": joint_shapes.run,
    "joint_terms": joint_terms.run,
}


def _run(data: Path, work: Path, only: list[str]) -> int:
    bench = Bench.open(data, work)
    for name in only:
        result = work / f"{name}.md"
        if not result.exists():
            tables = "\n\n".join(EXPERIMENTS[name](bench))
            result.write_text(f"## {name} on {bench.label}\n\n{tables}\n", encoding="utf-8")
        print(result.read_text(encoding="utf-8"), flush=True)
    return DONE


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m eval", description=__doc__)
    parser.set_defaults(handler=_run)
    add = parser.add_argument
    add("data", type=Path, help="FAUST's training layout with landmarks, or a synthetic corpus")
    add("work", type=Path, help="finished experiments and runs found here are not repeated")
    add("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    return dispatch(parser, None)


if __name__ == "__main__":
    sys.exit(main())
