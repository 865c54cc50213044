"""The `python -m coreg.eval` command."""

import argparse
import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from coreg.api.arguments import named_model
from coreg.api.runs import register
from coreg.cli.exits import DONE, INCOMPLETE, dispatch
from coreg.cli.parser import Command, parser_for
from coreg.errors import InputError
from coreg.eval import faust
from coreg.eval.correspondence import Case, score
from coreg.eval.generalisation import compare_with_starter
from coreg.eval.pairs import read_shapes, score_pairs
from coreg.eval.synthetic import synthetic_cases
from coreg.runs.outputs import Outputs


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch(build_parser(), argv)


def build_parser() -> argparse.ArgumentParser:
    return parser_for("python -m coreg.eval", "Score registrations and models.", COMMANDS)


@contextmanager
def _registrations_folder(
    scans: list[Path], registrations: Path | None, model: str | None, jobs: int | None
) -> Iterator[Path]:
    if registrations is None:
        with tempfile.TemporaryDirectory() as folder:
            yield register(scans, folder, model=model, jobs=jobs, progress=True).path
    elif model is None:
        yield registrations
    else:
        raise InputError("--model and --registrations exclude each other")


def _print_result(result: dict[str, Any], as_json: bool) -> int:
    if as_json:
        print(json.dumps(result))
    else:
        label = "Synthetic data: " if result.pop("synthetic", False) else ""
        print(label + ", ".join(f"{key} {value}" for key, value in result.items()))
    return INCOMPLETE if result.get("failed") else DONE


def _score(
    list_cases: Callable[[Path], list[Case]],
    data: Path,
    model: str | None,
    registrations: Path | None,
    as_json: bool,
    jobs: int | None,
) -> int:
    cases = list_cases(data)
    # A folder, not its files, so that names keep their sub-folders.
    folder = cases[0].scan.parents[cases[0].name.count("/")]
    with _registrations_folder([folder], registrations, model, jobs) as meshes:
        return _print_result(score(cases, meshes), as_json)


def _score_faust(
    data: Path,
    model: str | None,
    registrations: Path | None,
    submission: Path | None,
    as_json: bool,
    jobs: int | None,
) -> int:
    if submission is None:
        return _score(faust.training_cases, data, model, registrations, as_json, jobs)
    scans = list(faust.challenge_scans(data).values())
    given = [registrations / scan.name for scan in scans if registrations]
    inputs = [*scans, *given, *data.glob("test/challenge_pairs/*"), registrations, model]
    Outputs(inputs, overwrite=True).check(*faust.submission_files(submission).values())
    with _registrations_folder(scans, registrations, model, jobs) as meshes:
        written = faust.write_submission(data, meshes, submission)
    return _print_result({"submission": [str(path) for path in written]}, as_json)


def _score_pairs(
    data: Path, model: str | None, registrations: Path | None, as_json: bool, jobs: int | None
) -> int:
    shapes = read_shapes(data)
    scans = [shape.path for shape in shapes]
    with _registrations_folder(scans, registrations, model, jobs) as meshes:
        return _print_result(score_pairs(shapes, meshes), as_json)


def _score_model(
    model: str, scans: list[str], components: int | None, jobs: int | None, as_json: bool
) -> int:
    files = [Path(scan) for scan in scans]
    return _print_result(compare_with_starter(named_model(model), files, components, jobs), as_json)


COMMANDS = (
    Command(
        "faust",
        "correspondence error within and between people, in FAUST's protocol",
        _score_faust,
        ["MPI-FAUST --registrations run"],
    ),
    Command(
        "synthetic",
        "the same on a corpus from coreg synth",
        partial(_score, synthetic_cases),
        ["trial --model run"],
    ),
    Command(
        "pairs",
        "mean geodesic error on .off meshes with true matches in corres/*.vts",
        _score_pairs,
        ["FAUST_a", "SCAPE_a --registrations run"],
    ),
    Command("model", "a model's fit to scans, and the starter's", _score_model, ["run new_scans"]),
)
