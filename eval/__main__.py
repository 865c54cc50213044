"""Run experiments, print their tables, and keep each as NAME.md in the work folder."""

import argparse
import sys
from pathlib import Path

from coreg.cli.exits import DONE, dispatch
from eval import (
    ablations,
    accuracy,
    autoencoder,
    autoencoder_scans,
    components,
    exports,
    fitter,
    fitter_updates,
    flags,
    hand,
    hard_poses,
    inputs,
    joint_accuracy,
    joint_shapes,
    joint_terms,
    kills,
    measurements,
    modes,
    register_speed,
    scale,
    skeletons,
    starts,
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
    "starts": starts.run,
    "inputs": inputs.run,
    "flags": flags.run,
    "kills": kills.run,
    "scale": scale.run,
    "hand": hand.run,
    "measurements": measurements.run,
    "autoencoder_scans": autoencoder_scans.run,
}
WITH_MOTION = {
    "hard_poses": hard_poses.run,
    "autoencoder": autoencoder.run,
    "fitter": fitter.run,
    "exports": exports.run,
    "fitter_updates": fitter_updates.run,
}


def _run(
    data: Path, work: Path, motion: Path | None, scans: Path | None, only: list[str] | None
) -> int:
    bench, every = Bench.open(data, work, motion, scans), EXPERIMENTS | WITH_MOTION
    for name in only or (every if motion else EXPERIMENTS):
        result = work / f"{name}.md"
        if not result.exists():
            tables = "\n\n".join(every[name](bench))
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
