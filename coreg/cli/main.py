"""The `coreg` command."""

import argparse
from collections.abc import Sequence
from functools import partial
from importlib.metadata import version

import shtab

from coreg import api
from coreg.cli import commands
from coreg.cli.exits import DONE, dispatch
from coreg.cli.parser import Command, parser_for


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch(build_parser(), argv)


def build_parser() -> argparse.ArgumentParser:
    about = "Raw 3D body scans in, registered meshes and a posable body model out."
    parser = parser_for("coreg", about, COMMANDS)
    parser.add_argument("--version", action="version", version=f"coreg {version('coreg-body')}")
    return parser


def _completion(shell: str) -> int:
    print(shtab.complete(build_parser(), shell))
    return DONE


COMMANDS = (
    Command(
        "train",
        "register scans together and learn a body model",
        partial(commands.run, api.train),
        [
            "my_scans -o run",
            "my_scans -o run --subjects who.csv --unit mm",
            "my_scans -o run --update",
        ],
        api.train,
    ),
    Command(
        "register",
        "register each scan with a fixed model",
        partial(commands.run, api.register),
        ["new.ply -o fit --model run", "my_scans -o fits --up z"],
        api.register,
    ),
    Command(
        "export",
        "write a model for SMPL tools, or as glTF for Blender",
        commands.export,
        ["run -o body.glb", "run -o body.pkl", "run --format smpl -o body_models"],
        api.export_model,
    ),
    Command(
        "pose",
        "write meshes of people at rest or in motion",
        partial(commands.write_meshes, api.pose),
        [
            "run --scan anna/standing --motion walk.bvh -o walk",
            "--sample 10 -o crowd",
            "--measurements customers.csv -o customers",
        ],
        api.pose,
    ),
    Command(
        "measure",
        "measure the people of a run",
        commands.measure,
        ["run -o sizes.csv", "run -o sizes.csv --height 178cm"],
        api.measure,
    ),
    Command(
        "transfer",
        "use your own mesh, or map points or colours between scans",
        partial(commands.write_meshes, api.transfer),
        ["run --mesh my_body.obj -o mine", "run --from a.ply --to b.ply --points a.csv -o b.csv"],
        api.transfer,
    ),
    Command(
        "learn",
        "teach a network to find the rough pose of your own rig (needs PyTorch)",
        commands.learn,
        ["hand_scans --template hand.glb -o hand_start.npz"],
        api.learn,
    ),
    Command("synth", "generate synthetic scans with known truth", commands.synth, ["-o trial"]),
    Command(
        "info",
        "list a run's scans, or describe a model or this installation",
        commands.info,
        ["run", ""],
    ),
    Command(
        "completion",
        "print a script that completes commands and flags in your shell",
        _completion,
        ["bash > ~/.local/share/bash-completion/completions/coreg"],
    ),
)
