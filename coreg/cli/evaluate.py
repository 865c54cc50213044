"""The `python -m coreg.eval` command."""

import argparse
import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from coreg.api import register
from coreg.body.model_file import load_model
from coreg.cli.exits import DONE, INCOMPLETE, dispatch
from coreg.eval import faust
from coreg.eval.correspondence import Case, score
from coreg.eval.generalisation import compare_with_starter
from coreg.eval.synthetic import synthetic_cases


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m coreg.eval", allow_abbrev=False)
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(name: str, handler: Callable[..., int], summary: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.set_defaults(handler=handler)
        sub.add_argument("--json", dest="as_json", action="store_true", help="print JSON")
        sub.add_argument("--jobs", type=int, metavar="N", help="worker processes")
        return sub

    on_faust = command("faust", _faust, "intra- and inter-subject error in FAUST's protocol")
    on_faust.add_argument(
        "--submission", type=Path, metavar="DIR", help="write the test set's zips"
    )
    on_synthetic = command(
        "synthetic", partial(_score, synthetic_cases), "the same on a corpus from coreg synth"
    )
    for sub in (on_faust, on_synthetic):
        sub.add_argument("data", type=Path, metavar="DATA")
        add = sub.add_mutually_exclusive_group().add_argument
        add("--model", type=Path, metavar="FILE", help="register with it (default: the starter)")
        add("--registrations", type=Path, metavar="DIR", help="score these meshes, or this run")

    add = command("model", _model, "a model's own fit to scans, beside the starter's").add_argument
    add("model", type=Path, metavar="MODEL_OR_RUN")
    add("scans", type=Path, nargs="+", metavar="SCANS")
    add("--components", type=int, metavar="N", help="for both models (default: all)")
    return dispatch(parser, argv)


@contextmanager
def _registered(
    scans: list[Path], registrations: Path | None, model: Path | None, jobs: int | None
) -> Iterator[Path]:
    if registrations is not None:
        yield registrations
        return
    with tempfile.TemporaryDirectory() as folder:
        yield register(scans, folder, model=model, jobs=jobs, progress=True).path


def _print(result: dict[str, Any], as_json: bool) -> int:
    if as_json:
        print(json.dumps(result))
    else:
        label = "Synthetic data: " if result.pop("synthetic", False) else ""
        print(label + ", ".join(f"{key} {value}" for key, value in result.items()))
    return INCOMPLETE if result.get("failed") else DONE


def _score(list_cases: Callable[[Path], list[Case]], data: Path, as_json: bool, **how: Any) -> int:
    cases = list_cases(data)
    # A folder, not its files, so that names keep their sub-folders.
    folder = cases[0].scan.parents[cases[0].name.count("/")]
    with _registered([folder], **how) as registrations:
        return _print(score(cases, registrations), as_json)


def _faust(data: Path, submission: Path | None, as_json: bool, **how: Any) -> int:
    if submission is None:
        return _score(faust.training_cases, data, as_json, **how)
    with _registered(list(faust.challenge_scans(data).values()), **how) as registrations:
        written = faust.write_submission(data, registrations, submission)
    return _print({"submission": [str(path) for path in written]}, as_json)


def _model(
    model: Path, scans: list[Path], components: int | None, jobs: int | None, as_json: bool
) -> int:
    return _print(compare_with_starter(load_model(model), scans, components, jobs), as_json)
