"""Every flag of every command, declared once.

A command has one flag for each parameter of its function, with that parameter's default.
"""

import argparse
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import shtab

from coreg.anthropometry.definitions import SETS
from coreg.api.models import EXPORTS
from coreg.export.posing import FOLDER_FORMATS
from coreg.fitting.placement import UNITS
from coreg.linalg.devices import DEVICES
from coreg.registration.options import CLOTHED, INITS, MODES, UP_AXES
from coreg.settings import PRESETS, Settings


class Flag:
    """The arguments of `add_argument`. With no `spellings` it is `--` and the parameter's name."""

    def __init__(self, about: str, *spellings: str, path: str = "", **kwargs: Any) -> None:
        """`path` is the placeholder of a value that the shell completes as a file name."""
        self.spellings, self.is_path = spellings, bool(path)
        self.kwargs: dict[str, Any] = {"help": about} | ({"metavar": path} if path else {}) | kwargs


def _switch(about: str, *spellings: str) -> Flag:
    return Flag(about, *spellings, action="store_true")


def _number(about: str) -> Flag:
    return Flag(about, type=int, metavar="N")


def _output(path: str, about: str) -> Flag:
    return Flag(about, "-o", "--output", path=path, required=True)


FLAGS = {
    # Registering and training
    "scans": Flag("meshes or point clouds, or folders of them", "scans", path="SCANS", nargs="+"),
    "output": _output("RUN", "the folder for the results"),
    "subjects": Flag("who is in each scan: a table with the columns scan and subject", path="CSV"),
    "template": Flag("your own rigged mesh: .glb, .gltf, .vrm or .npz", path="FILE"),
    "iterations": _number(f"training iterations (default: {Settings.iterations})"),
    "components": _number(f"shape sliders of the model (default: {Settings.components})"),
    "preset": Flag(
        "'paper' has the published method's settings, and is less accurate", choices=PRESETS
    ),
    "registered": _switch(
        "the meshes already have the same vertices and faces, and stay as they are"
    ),
    "cage": _switch("use the joint mode's smooth surface in the alternating mode too"),
    "bare": _switch("start from the template alone, without the starter's body shapes"),
    "mode": Flag("fit one thing after another (the default), or all at once", choices=MODES),
    "model": Flag("a trained model or run (default: the built-in starter)", path="FILE"),
    "landmarks": Flag("a folder with a landmark file for each scan", path="DIR"),
    "init": Flag(
        "how to find a scan's rough pose; 'keypoints' downloads a detector", choices=INITS
    ),
    "network": Flag("a file from `coreg learn`, to find the rough pose with", path="FILE"),
    "up": Flag("x, y, z, -x, -y or -z (default: find it)", choices=UP_AXES, metavar="AXIS"),
    "unit": Flag("of the scans (default: find it)", choices=UNITS),
    "clothed": Flag(
        "whether to estimate the body under clothes (default: find out)", choices=CLOTHED
    ),
    "scan_info": Flag("a table: scan, and any of clothed, unit, height, weight, sex", path="CSV"),
    "pins": Flag("corrections that were saved from the run's report", path="FILE"),
    "sequence": _switch("each folder is a take: track its frames through time"),
    "fps": Flag("frames per second of the takes (default: 30)", type=float, metavar="N"),
    "synth.clothed": _switch("dress the people; their truth is the body under the clothes"),
    "device": Flag("'cuda' needs CuPy and an NVIDIA GPU", choices=DEVICES),
    "jobs": _number("worker processes (default: the cores, up to 8)"),
    "scheduler": Flag("use the workers of Dask, at tcp://HOST:8786", metavar="ADDRESS"),
    "seed": _number("for sampling the scans"),
    "resume": _switch("continue an interrupted run"),
    "update": _switch(
        "bring a run up to date: add new and changed scans, drop those that are gone"
    ),
    "overwrite": _switch("replace what coreg wrote there before"),
    "config": Flag("settings to change, as JSON or TOML", path="FILE"),
    "learn.output": _output("FILE", "the .npz to give to --network"),
    "steps": _number("training steps (default: %(default)s)"),
    # Using a model
    "source": Flag("default: the built-in starter", "source", path="MODEL_OR_RUN", nargs="?"),
    "run": Flag("a folder written by coreg train or register", "run", path="RUN"),
    "export.output": _output(
        "FILE", ".glb or .gltf for gltf; .pkl, .npz or a folder for smpl; a folder for --fit-to"
    ),
    "format": Flag("smpl for SMPL tools, gltf for Blender (default: by -o)", choices=EXPORTS),
    "scan": Flag("one registered person, with their own detail", metavar="NAME"),
    "export.sequence": Flag(
        "a take, as .bvh, .npz or .glb (NAME if the run has several)",
        nargs="?",
        const=True,
        metavar="NAME",
    ),
    "export.registrations": _switch("with --sequence, the registered surfaces, as a .pc2 cache"),
    "fit_to": Flag(
        "your SMPL, SMPL-H or SMPL-X file: write each scan's parameters for it", path="MODEL"
    ),
    "own_mesh": _switch("with --scan, rig the scan's own triangles, texture and clothes"),
    "own_bones": _switch("keep the bones, names and weights of the character given as --template"),
    "synth.motion": Flag("a clip, of which each person gets a take", path="FILE"),
    "dressed": _switch("a scan's or take's clothes (default: the body under them)"),
    "betas": Flag("a shape, in standard deviations", type=float, nargs="+", metavar="B"),
    "measurements": Flag(
        "a table of people to make: any of stature_cm, waist_cm..., weight_kg, sex, age", path="CSV"
    ),
    "fingers": _switch("give the fingers bones, as a motion that moves them does"),
    "motion": Flag("BVH, glTF, FBX, AMASS .npz, params/NAME.npz, or a run's take", path="FILE"),
    "animation": Flag(
        "which animation of a glTF or FBX (default: the first), or take of a run", metavar="NAME"
    ),
    "joint_map": Flag("the clip's bones, if their names are unusual: JSON or CSV", path="FILE"),
    "ground": _switch("stand the person on the plane y = 0"),
    "frames": Flag("N or START:STOP:STEP (default: all)", metavar="RANGE"),
    "pose.output": _output("FILE_OR_DIR", "a .ply, .obj or .stl file, or a folder for several"),
    "pose.format": Flag(
        "of a folder's meshes; stl is for printing (default: ply)", choices=FOLDER_FORMATS
    ),
    "sample": _number("draw this many random people"),
    "pose.seed": (_PEOPLE_SEED := _number("another seed gives other people")),
    "measure.run": Flag("a run, scans, or meshes from coreg pose", "run", path="RUN_OR_SCANS"),
    "measure.output": _output("FILE.csv", "FILE_intervals.csv and FILE_points.csv go beside it"),
    "set": Flag("more measurements: for clothing, ergonomics, health, or all", choices=SETS),
    "define": Flag("your own measurements, as TOML", path="FILE"),
    "tapes": Flag("a folder for each scan's tapes: drawn, as curves, and as sections", path="DIR"),
    "before": Flag("a scan's name", "before", metavar="BEFORE"),
    "after": Flag("another scan of the same person", "after", metavar="AFTER"),
    "compare.output": _output("DIR", "the folder for changes.html, changes.csv and changes.ply"),
    "compare.set": Flag("the measurements to compare (default: %(default)s)", choices=SETS),
    "stats.output": _output("DIR", "the folder for stats.csv and the bodies"),
    "by": Flag(
        "form groups by a column of --table, or by an entry of metrics.json", metavar="COLUMN"
    ),
    "table": Flag("a table with the column scan or subject, and that of --by", path="CSV"),
    "of": Flag("what the bodies are percentiles of (default: %(default)s)", metavar="MEASUREMENT"),
    "height": Flag("such as 178cm, or a table: scan, height", path="STATURE_OR_CSV"),
    "transfer.output": _output(
        "FILE_OR_DIR",
        "a folder for --mesh; .csv or .json for --points; .npz for a dense map; .ply for colours",
    ),
    "mesh": Flag("your own body mesh, or the topology.npz made from it", path="FILE"),
    "transfer.source": Flag(
        "a scan's file; with --points, its name will do", "--from", path="SCAN"
    ),
    "target": Flag("the scan to map to (default for .npz: the template)", "--to", path="SCAN"),
    "points": Flag("points on the first scan (default: all of it)", path="FILE"),
    # The other commands
    "synth.output": _output("DIR", "a new folder"),
    "people": _number("default: %(default)s"),
    "poses": _number("per person (default: %(default)s)"),
    "synth.seed": _PEOPLE_SEED,
    "path": Flag("default: this installation", "path", path="MODEL_OR_RUN", nargs="?", type=Path),
    "shell": Flag("the shell to write the script for", "shell", choices=shtab.SUPPORTED_SHELLS),
    # python -m coreg.eval
    "data": Flag("the folder with the scans and their truth", "data", path="DATA", type=Path),
    "registrations": Flag("score these meshes, or this run", path="DIR", type=Path),
    "submission": Flag("write the test set's zips", path="DIR", type=Path),
    "model.model": Flag("the model to judge", "model", path="MODEL_OR_RUN"),
    "model.components": _number("for both models (default: all)"),
    "as_json": _switch("print JSON", "--json"),
}
"""Keyed by parameter name, or by COMMAND.NAME where it means something else in one command."""


def add_flags(parser: argparse.ArgumentParser, function: Callable[..., Any], command: str) -> None:
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "progress":  # a command always shows it
            continue
        flag = FLAGS.get(f"{command}.{name}") or FLAGS[name]
        spellings, kwargs = flag.spellings or (f"--{name.replace('_', '-')}",), dict(flag.kwargs)
        if spellings[0].startswith("-"):
            kwargs["dest"] = name
        if parameter.default is not parameter.empty:
            kwargs["default"] = parameter.default
        action = parser.add_argument(*spellings, **kwargs)
        if flag.is_path:
            action.complete = shtab.FILE  # type: ignore[attr-defined]
