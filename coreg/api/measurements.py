"""`coreg.measure`, and what `compare` and `stats` share with it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from coreg.anthropometry.made_bodies import MadeBodies
from coreg.anthropometry.measurements import Tape
from coreg.anthropometry.statures import statures
from coreg.anthropometry.table import Measurer, PointRow, Row, Selection
from coreg.api.arguments import PathLike, optional_path, output_file
from coreg.api.checking import checked
from coreg.api.runs import register
from coreg.errors import InputError
from coreg.io.text import write_table
from coreg.report.tapes import tape_files, write_tapes
from coreg.runs.corpus import find_scans
from coreg.runs.finished import Source
from coreg.runs.folder import RunFolder, is_run_folder
from coreg.runs.outputs import Outputs
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress

_Result = TypeVar("_Result")
_BATCH = 40  # scans or people in one task, which first prepares the model for about a second


@checked
def measure(
    run: PathLike,
    output: PathLike | None = None,
    *,
    set: str | None = None,
    define: PathLike | None = None,
    tapes: PathLike | None = None,
    height: float | PathLike | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, dict[str, Any]]:
    """Return each scan's measurements by name. With `output`, write what `coreg measure` does.

    `run` may also be scans, or meshes from `pose`. Beside the table's columns, a scan has
    "intervals", with each column's (low, high), and "over_cloth", with each covered girth.
    """
    selection, path = Selection.of(set, optional_path(define)), Path(run)
    is_run = is_run_folder(path) or RunFolder(path).lacks_job or path.suffix == ".npz"
    if is_run or (path / "model.npz").exists():
        source, scans = open_with_scans(path), []
    else:
        source, scans = Source.open(None), find_scans([path])
        source = replace(source, records={file.name: {} for file in scans})
    Tape(source.model, selection.definitions).check()
    heights, files = statures(source, height), []
    outputs = Outputs([run, height, define, *(file.path for file in scans)], overwrite)
    if output is not None:
        files = [table := output_file(output, (".csv",)), points_file(table), intervals_file(table)]
    drawings = []
    if tapes is not None:
        drawings = [f for name in source.records for f in tape_files(Path(tapes, name), selection)]
        output_folder(tapes)
    outputs.check(*files, *drawings)
    rows, points = {}, list[PointRow]()
    with TemporaryDirectory(prefix="coreg") as work:
        if scans:
            made = MadeBodies.of(scans, str(run))
            source = made or Source.open(register(path, work, jobs=jobs, progress=progress).path)
        shared = source, selection, heights, optional_path(tapes)
        for batch in in_batches(_measure_batch, [*source.records], shared, jobs, progress):
            for name, row, own_points in batch:
                rows[name] = row
                points += own_points
    if files:
        _write_tables(files, selection, rows, points)
    return rows


def points_file(table: Path) -> Path:
    """Return where the joints and landmarks go, beside the table of measurements."""
    return table.with_name(f"{table.stem}_points.csv")


def intervals_file(table: Path) -> Path:
    """Return where the intervals and the girths over cloth go."""
    return table.with_name(f"{table.stem}_intervals.csv")


def _measure_batch(
    source: Source,
    selection: Selection,
    heights: dict[str, float],
    tapes: Path | None,
    names: Sequence[str],
) -> list[tuple[str, Row, list[PointRow]]]:
    measurer, results = Measurer(source, selection, heights), []
    for name in names:
        row, points, person = measurer.row(name)
        if tapes is not None and person is not None:
            write_tapes(tapes / name, name, person, selection, row)
        results.append((name, row, points))
    return results


def _write_tables(
    files: list[Path], selection: Selection, rows: dict[str, Row], points: list[PointRow]
) -> None:
    columns = selection.columns
    intervals = (
        (name, c, row[c], *row["intervals"].get(c, (None, None)), row["over_cloth"].get(c))
        for name, row in rows.items()
        for c in (each.column for each in selection)
    )
    write_table(files[2], ("scan", "measurement", "value", "low", "high", "over_cloth"), intervals)
    write_table(files[1], ("scan", "kind", "name", "x", "y", "z"), points)
    write_table(files[0], ("scan", *columns), ([n, *map(r.get, columns)] for n, r in rows.items()))


def open_with_scans(run: PathLike) -> Source:
    (source := Source.open(run)).require_run()
    return source


def output_folder(output: PathLike) -> Path:
    if (folder := Path(output)).exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; name a folder")
    return folder


def in_batches(
    function: Callable[..., _Result],
    items: Sequence[Any],
    shared: Sequence[Any],
    jobs: int | None,
    progress: bool,
) -> Iterator[_Result]:
    """Yield `function(*shared, batch)` for each batch of the items, in order."""
    batches = [items[start : start + _BATCH] for start in range(0, len(items), _BATCH)]
    with Progress(visible=progress and len(batches) > 1) as bars:
        workers = Workers.start(jobs, bars)
        bars.begin(f"Measuring, {_BATCH} at a time", len(batches))
        for result in workers.map(function, batches, *shared):
            bars.advance()
            yield result
