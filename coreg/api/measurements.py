"""`coreg.measure`."""

from pathlib import Path
from typing import Any

from coreg.anthropometry.statures import statures
from coreg.anthropometry.table import COLUMNS, measure_scans
from coreg.api.arguments import PathLike, output_file
from coreg.api.checking import checked
from coreg.io.text import write_table
from coreg.runs.finished import Source
from coreg.runs.outputs import Outputs


@checked
def measure(
    run: PathLike,
    output: PathLike | None = None,
    *,
    height: float | PathLike | None = None,
    overwrite: bool = False,
) -> dict[str, dict[str, Any]]:
    """Return each scan's measurements by name. With `output`, write what `coreg measure` does."""
    source, files = Source.open(run), []
    source.require_run()
    if output is not None:
        files = [table := output_file(output, (".csv",)), points_file(table)]
        Outputs([run, height], overwrite).check(*files)
    rows, points = measure_scans(source, statures(source, height))
    if files:
        write_table(files[1], ("scan", "kind", "name", "x", "y", "z"), points)
        write_table(files[0], ("scan", *COLUMNS), ([n, *row.values()] for n, row in rows.items()))
    return rows


def points_file(table: Path) -> Path:
    """Return where the joints and landmarks go, beside the table of measurements."""
    return table.with_name(f"{table.stem}_points.csv")
