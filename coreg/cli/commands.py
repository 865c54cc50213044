"""Call the public functions, print what they wrote, and choose the exit status.

What only one command needs is imported by its handler, so that the others start sooner.
"""

from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from coreg.api.arguments import configured, named_model
from coreg.api.runs import Run, train
from coreg.cli.exits import DONE, INCOMPLETE
from coreg.errors import printable
from coreg.linalg.cholesky import default_solver
from coreg.messages import format_list
from coreg.report.page import write_report
from coreg.report.text import file_lines, run_lines, summary
from coreg.runs.folder import RunFolder, is_run_folder, read_versioned
from coreg.runs.outputs import Outputs
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.runs.replacement import atomic_update, open_run
from coreg.training.session import Training
from coreg.training.single_step import check_step, single_step


def run(function: Callable[..., Run], **arguments: Any) -> int:
    result = function(**arguments, progress=True)
    print(summary(result.scans), *file_lines(result.model, result.report), sep="\n")
    incomplete = result.failed or (function is train and result.model is None)
    return INCOMPLETE if incomplete else DONE


def export(function: Callable[..., Any], **arguments: Any) -> int:
    from coreg.api.models import scans_folder
    from coreg.export.smpl import TOOL_FILES

    result = function(**arguments)
    output = Path(arguments["output"])
    if "mean_mm" not in result:
        print(f"Wrote {format_list(result['files'])}")
    else:
        if output.is_dir():
            print(
                *(f"Wrote {output / name} for {tool}" for name, tool in TOOL_FILES.items()),
                sep="\n",
            )
        else:
            tool = "smplx.SMPL" if output.suffix.lower() == ".pkl" else "human_body_prior"
            print(f"Wrote {output} for {tool}; smplx.create and smplfitter want -o FOLDER")
        if count := sum(file.is_relative_to(scans_folder(output)) for file in result["files"]):
            kind = "scans" if arguments["measurements"] is None else "people"
            print(f"Parameters of {count} {kind}: {scans_folder(output)}")
        print(
            f"Conversion and rebinding cost {result['mean_mm']:.2f} mm on average and "
            f"{result['largest_mm']:.0f} mm at most, over random people and poses"
        )
    return DONE


def write_meshes(function: Callable[..., list[Path]], **arguments: Any) -> int:
    files, output = function(**arguments), arguments["output"]
    print(f"Wrote {files[0]}" if len(files) == 1 else f"Wrote {len(files)} meshes into {output}")
    return DONE


def measure(function: Callable[..., Any], **arguments: Any) -> int:
    from coreg.api.measurements import intervals_file, points_file

    rows, output = function(**arguments, progress=True), Path(arguments["output"])
    for name, row in rows.items():
        if row["note"]:
            Progress(visible=True).say(f"{row['status']}: {name}: {row['note']}")
    print(f"Wrote {output}, {intervals_file(output)} and {points_file(output)}")
    if arguments["tapes"] is not None:
        scan = next(iter(rows)) if len(rows) == 1 else "SCAN"
        print(f"Tapes: {Path(arguments['tapes'], scan, 'tapes.html')}")
    unmeasured = any(row["stature_cm"] is row["volume_l"] is None for row in rows.values())
    return INCOMPLETE if unmeasured else DONE


def compare(function: Callable[..., Any], **arguments: Any) -> int:
    from coreg.api.comparison import FILES

    rows = function(**arguments)
    changed = [f"{column} {row['change']:+g}" for column, row in rows.items() if row["changed"]]
    summary = f"{len(changed)} of {len(rows)} measurements changed"
    print(f"{summary}: {format_list(changed)}" if changed else summary)
    print(f"Wrote {format_list([Path(arguments['output'], name) for name in FILES])}")
    return DONE


def stats(function: Callable[..., Any], **arguments: Any) -> int:
    from coreg.api.statistics import TABLE

    for label, rows in function(**arguments, progress=True).items():
        count = max((row["people"] for row in rows.values()), default=0)
        print(f"{printable(label)}: {count:,} {'person' if count == 1 else 'people'}")
    print(f"Wrote {Path(arguments['output'], TABLE)}, and the bodies beside it")
    return DONE


def learn(function: Callable[..., Any], **arguments: Any) -> int:
    function(**arguments, progress=True)
    print(f"Network: {arguments['output']}; give it to --network")
    return DONE


def synth(function: Callable[..., Path], **arguments: Any) -> int:
    print(f"Synthetic scans: {function(**arguments, progress=True)}")
    return DONE


def solve(
    block: str, run: str, config: str | None = None, device: str = "cpu", jobs: int | None = None
) -> int:
    """Run one block on a copy of a run, which then replaces the run atomically."""
    folder = open_run(Path(run).absolute())
    with Progress(visible=True) as progress:
        workers = Workers.start(jobs, progress, device)
        Outputs([config]).check_run(folder, folder.job()["scans"], trains=True)
        with folder.locked():
            check_step(Training(folder, workers), block)
            progress.keep_log(folder.log)
            progress.log(f"single step: {block}")
            with atomic_update(folder) as copy:
                training = Training(copy, workers)
                training.settings = configured(training.settings, config)
                before, after = single_step(training, block)
                write_report(copy, workers)
    label = " (synthetic scans)" if read_versioned(folder.metrics)["synthetic"] else ""
    print(f"{block}: energy {1e6 * before:.6g} -> {1e6 * after:.6g} mm^2{label}; saved to {run}")
    return DONE


def info(path: Path | None) -> int:
    if path is None:
        print(f"coreg {version('coreg-body')}, sparse Cholesky solver: {default_solver()}")
    elif is_run_folder(path):
        print(*run_lines(open_run(path)), sep="\n")
    else:
        print(named_model(path))
        if (stripped := RunFolder(path)).lacks_job:
            print(stripped.missing(stripped.job_file))
    return DONE
