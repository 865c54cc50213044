"""Run experiments, print their tables, and keep each as NAME.md in the work folder."""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from coreg.cli.exits import DONE, dispatch
from eval.bench import Bench

EXPERIMENTS = {
    "accuracy": "alternating.accuracy",
    "components": "alternating.components",
    "ablations": "alternating.ablations",
    "skeletons": "alternating.skeletons",
    "register_speed": "speed.register",
    "start_speed": "speed.start",
    "training_speed": "speed.training",
    "joint_accuracy": "joint.accuracy",
    "modes": "joint.modes",
    "joint_shapes": "joint.shapes",
    "joint_terms": "joint.terms",
    "starts": "learned.starts",
    "inputs": "inputs.changes",
    "flags": "inputs.flags",
    "parts": "inputs.parts",
    "builds": "inputs.builds",
    "hands": "inputs.hands",
    "clothes": "inputs.clothes",
    "identity": "inputs.identity",
    "kills": "runs.kills",
    "update": "runs.update",
    "scale": "runs.scale",
    "hand": "exports.hand",
    "textures": "exports.textures",
    "measurements": "exports.measurements",
    "autoencoder_scans": "learned.autoencoder_scans",
}
"""Each experiment's module, whose `run` yields its tables."""
WITH_MOTION = {
    "hard_poses": "learned.hard_poses",
    "autoencoder": "learned.autoencoder",
    "fitter": "learned.fitter",
    "exports": "exports.fidelity",
    "fitter_updates": "learned.fitter_updates",
}


def _run(
    data: Path, work: Path, motion: Path | None, scans: Path | None, only: list[str] | None
) -> int:
    bench, every = Bench.open(data, work, motion, scans), EXPERIMENTS | WITH_MOTION
    for name in only or (every if motion else EXPERIMENTS):
        result = work / f"{name}.md"
        if not result.exists():
            tables = "\n\n".join(import_module(f"eval.{every[name]}").run(bench))
            result.write_text(f"## {name} on {bench.label}\n\n{tables}\n", encoding="utf-8")
        print(result.read_text(encoding="utf-8"), flush=True)
    return DONE


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m eval", description=__doc__)
    parser.set_defaults(handler=_run)
    add = parser.add_argument
    add("data", type=Path, help="FAUST's training layout with landmarks, or a synthetic corpus")
    add("work", type=Path, help="finished experiments and runs found here are not repeated")
    add("--motion", type=Path, help=f"a folder of CMU clips, for {', '.join(WITH_MOTION)}")
    add("--scans", type=Path, help="a folder of whole, standing people, for `inputs`")
    add("--only", nargs="+", choices=EXPERIMENTS | WITH_MOTION)
    return dispatch(parser, None)


if __name__ == "__main__":
    sys.exit(main())
