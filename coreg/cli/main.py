"""The `coreg` command."""

import argparse
import gc
import sys
from collections.abc import Sequence

from coreg.cli.exits import DONE, launch
from coreg.cli.parser import Command, parser_for

_OBJECTS_PER_COLLECTION = 200_000


def main(argv: Sequence[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    return launch("coreg", lambda: build_parser(words), argv)


def program() -> int:
    """Run `main` as the program of this process, with fewer garbage collections.

    The imports create many objects that live until exit. With its default threshold, the garbage
    collector would traverse them repeatedly, and once more at exit.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        return main()
    finally:
        gc.freeze()


def build_parser(words: Sequence[str] | None = None) -> argparse.ArgumentParser:
    from importlib.metadata import version

    about = "Raw 3D body scans in, registered meshes and a posable body model out."
    parser = parser_for("coreg", about, COMMANDS, words)
    parser.add_argument("--version", action="version", version=f"coreg {version('coreg-body')}")
    return parser


def _completion(shell: str) -> int:
    import shtab

    print(shtab.complete(build_parser(), shell))
    return DONE


COMMANDS = (
    Command(
        "train",
        "register scans together and learn a body model",
        "run",
        [
            "my_scans -o run",
            "my_scans -o run --subjects who.csv --unit mm",
            "my_scans -o run --update",
        ],
        "train",
    ),
    Command(
        "register",
        "register each scan with a fixed model",
        "run",
        [
            "new.ply -o fit --model run",
            "my_scans -o fits --up z",
            "my_scans -o fits --update --pins pins.json",
            "frames -o take --sequence --fps 25",
        ],
        "register",
    ),
    Command(
        "export",
        "write a model or a take, for SMPL tools or Blender",
        "export",
        [
            "run -o body.glb",
            "run -o body.pkl",
            "run --format smpl -o body_models",
            "take --sequence -o motion.bvh",
            "run --fit-to SMPLX_NEUTRAL.npz -o smplx",
            "run --scan anna/standing --own-mesh -o anna.glb",
        ],
        "export_model",
    ),
    Command(
        "pose",
        "write meshes of people at rest or in motion",
        "write_meshes",
        [
            "run --scan anna/standing --motion walk.bvh -o walk",
            "--sample 10 -o crowd",
            "run --scan anna/standing --ground -o anna.stl",
            "--measurements customers.csv -o customers",
        ],
        "pose",
    ),
    Command(
        "measure",
        "measure the people of a run, or scans",
        "measure",
        [
            "run -o sizes.csv",
            "run -o sizes.csv --height 178cm",
            "anna.ply -o anna.csv --set iso8559 --tapes tapes",
        ],
        "measure",
    ),
    Command(
        "compare",
        "show how a person changed between two scans",
        "compare",
        ["run anna/march anna/june -o change"],
        "compare",
    ),
    Command(
        "stats",
        "give a group's percentiles, and its typical bodies",
        "stats",
        ["run -o group", "run -o group --by sex --table people.csv --of waist"],
        "stats",
    ),
    Command(
        "transfer",
        "use your own mesh, or map a scan to the template or to another",
        "write_meshes",
        [
            "run --mesh my_body.obj -o mine",
            "run --from a.ply --to b.ply -o map.npz",
            "run --from a.ply --to b.ply --points a.csv -o b.csv",
        ],
        "transfer",
    ),
    Command(
        "learn",
        "train a network to find the rough pose of your own rig (needs PyTorch)",
        "learn",
        ["hand_scans --template hand.glb -o hand_start.npz"],
        "learn",
    ),
    Command(
        "synth",
        "generate synthetic scans with known truth",
        "synth",
        ["-o trial", "-o walker --people 1 --motion walk.bvh"],
        "synth",
    ),
    Command(
        "info", "list a run's scans, or describe a model or this installation", "info", ["run", ""]
    ),
    Command(
        "completion",
        "print a script that completes commands and flags in your shell",
        _completion,
        ["bash > ~/.local/share/bash-completion/completions/coreg"],
    ),
)
