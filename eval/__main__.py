"""Run experiments, print their tables, and keep each as NAME.md in the work folder.

Several processes may run at once, on one work folder or on several.
"""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock

from coreg.archive import atomic_write
from coreg.cli.exits import DONE, dispatch
from coreg.errors import InputError
from coreg.eval.correspondence import Case
from coreg.io.text import read_json, write_json
from coreg.runs.folder import RunFolder
from eval.bench import Bench
from eval.publish import PAGES, blocks_in, page_of, publish, with_version_line

EXPERIMENTS = {
    "accuracy": "alternating.accuracy",
    "components": "alternating.components",
    "ablations": "alternating.ablations",
    "recovery": "alternating.recovery",
    "smoothness": "alternating.smoothness",
    "skeletons": "alternating.skeletons",
    "register_speed": "speed.register",
    "start_speed": "speed.start",
    "training_speed": "speed.training",
    "device_share": "speed.device_share",
    "modes": "joint.modes",
    "joint_terms": "joint.terms",
    "starts": "learned.starts",
    "inputs": "inputs.changes",
    "stability": "inputs.stability",
    "flags": "inputs.flags",
    "builds": "inputs.builds",
    "hands": "inputs.hands",
    "faces": "inputs.faces",
    "clothes": "inputs.clothes",
    "heavier": "inputs.heavier",
    "uncertainty": "inputs.uncertainty",
    "takes": "runs.takes",
    "take_faces": "runs.take_faces",
    "identity": "inputs.identity",
    "kills": "runs.kills",
    "scale": "runs.scale",
    "joint_memory": "runs.joint_memory",
    "hosts": "runs.hosts",
    "hand": "exports.hand",
    "textures": "exports.textures",
    "layer": "exports.layer",
    "measurements": "exports.measurements",
    "measurement_sets": "exports.sets",
    "autoencoder": "learned.autoencoder",
    "autoencoder_scans": "learned.autoencoder_scans",
}
"""Each experiment's module, whose `run` yields its tables."""
WITH_MOTION = {
    "hard_poses": "learned.hard_poses",
    "fitter": "learned.fitter",
    "exports": "exports.fidelity",
    "own_mesh": "exports.rigs",
    "fitter_updates": "learned.fitter_updates",
}
WITH_SCANS = (
    "inputs",
    "stability",
    "clothes",
    "measurements",
    "measurement_sets",
    "textures",
    "own_mesh",
)
"""Experiments whose published tables need `--scans`. All but `textures` also run without it."""
_PUBLISHED_SCANS = 80  # FAUST's 000-079


class SharedBench(Bench):
    """A bench for several processes: each waits for a run that another is making, and reuses it."""

    def run(self, name: str, command: str, cases: Sequence[Case], *flags: str) -> RunFolder:
        with FileLock(self.work / f".run_{name}.lock"):
            return super().run(name, command, cases, *flags)


def _check_origin(work: Path, data: Path) -> None:
    """Record or check the folder's coreg version and data set, since its results are reused."""
    record, own = work / "origin.json", {"coreg": version("coreg-body"), "data": str(data)}
    with FileLock(work / ".lock"):
        if {path.name for path in work.iterdir()} <= {".lock"}:
            write_json(record, own)
        if not record.exists() or read_json(record) != own:
            raise InputError(f"{work}: is not of coreg {own['coreg']} on {data}; give a new folder")


def _default_experiments(bench: Bench, publishing: bool) -> list[str]:
    """Return the experiments that run without `--only`."""
    left_out = ["hosts"]  # it needs the right to make network namespaces
    if publishing:
        left_out += WITH_SCANS  # each has scans of its own
        left_out += (EXPERIMENTS | WITH_MOTION).keys() - dict(blocks_in(PAGES))
    elif bench.scans is None:
        left_out.append("textures")
    available = EXPERIMENTS | (WITH_MOTION if bench.motion else {})
    return [name for name in available if name not in left_out]


def _check_publishing(bench: Bench, data: Path, names: list[str]) -> None:
    if not (data / "training").is_dir() or len(bench.cases) != _PUBLISHED_SCANS:
        raise InputError(f"{data}: only results on FAUST's scans 000-079 are published")
    for name in names:
        page_of(name, PAGES)
        if name in WITH_SCANS and bench.scans is None:
            raise InputError(f"`{name}` is published only with its --scans: see docs/results.md")


def _run(
    data: Path,
    work: Path,
    motion: Path | None,
    scans: Path | None,
    only: list[str] | None,
    publishing: bool,
) -> int:
    bench, modules = SharedBench.open(data, work, motion, scans), EXPERIMENTS | WITH_MOTION
    names = only or _default_experiments(bench, publishing)
    if publishing:
        _check_publishing(bench, data, names)
    _check_origin(work, data.resolve())
    for name in names:
        with_scans = name in WITH_SCANS and scans is not None
        result = work / f"{name}{'_with_scans' * with_scans}.md"
        with FileLock(work / f".{name}.lock"):
            if not result.exists():
                tables = import_module(f"eval.{modules[name]}").run(bench)
                content = with_version_line(name, version("coreg-body"), tables)
                with atomic_write(result) as file:
                    file.write(content.encode())
        content = result.read_text(encoding="utf-8")
        print(f"## {name} on {bench.label}\n\n{content}", flush=True)
        if publishing:
            if any(f"{path.resolve()}/" in content for path in (data, work, motion, scans) if path):
                raise InputError(f"{result}: holds a path of this machine, and is not published")
            publish(name, content, work, PAGES)
    return DONE


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m eval", description=__doc__)
    parser.set_defaults(handler=_run)
    add = parser.add_argument
    add("data", type=Path, help="FAUST's training layout with landmarks, or a synthetic corpus")
    add("work", type=Path, help="finished experiments and runs found here are not repeated")
    add("--motion", type=Path, help=f"a folder of CMU clips, for {', '.join(WITH_MOTION)}")
    add("--scans", type=Path, help=f"a folder of other scans, for {', '.join(WITH_SCANS)}")
    add("--only", nargs="+", choices=EXPERIMENTS | WITH_MOTION)
    add("--publish", dest="publishing", action="store_true", help="write into docs/results/ too")
    return dispatch(parser, argv)


if __name__ == "__main__":
    sys.exit(main())
