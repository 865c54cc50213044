"""`coreg.compare`."""

from typing import Any

from coreg.anthropometry.difference import COLUMNS, changes, skin_changes
from coreg.anthropometry.statures import statures
from coreg.anthropometry.table import Measurer, Selection, has_size
from coreg.api.arguments import PathLike, optional_path
from coreg.api.checking import checked
from coreg.api.measurements import open_with_scans, output_folder
from coreg.errors import InputError, note
from coreg.export.change_map import write_change_map
from coreg.io.text import write_table
from coreg.registration.results import remarks
from coreg.report.changes import change_colours, write_change_page
from coreg.runs.outputs import Outputs

FILES = ("changes.csv", "changes.ply", "changes.html")


@checked
def compare(
    run: PathLike,
    before: str,
    after: str,
    output: PathLike | None = None,
    *,
    set: str = "all",
    define: PathLike | None = None,
    height: float | PathLike | None = None,
    overwrite: bool = False,
) -> dict[str, dict[str, Any]]:
    """Return how each measurement changed between two scans of a run, by its column's name.

    Each has "before", "after", "change", the change's 90 % interval from "low" to "high", and
    "changed". With `output`, write what `coreg compare` does into that folder.
    """
    source, selection = open_with_scans(run), Selection.of(set, optional_path(define))
    names, heights = [source.name_of(before), source.name_of(after)], statures(source, height)
    files = [] if output is None else [output_folder(output) / name for name in FILES]
    Outputs([run, height, define], overwrite).check(*files)
    measurer = Measurer(source, selection, heights)
    measurer.tape.check()
    people, notes = [measurer.person(name) for name in names], []
    for name, record in ((name, source.records[name]) for name in names):
        if not has_size(record, name in heights):
            raise InputError(f"{run}: the unit of '{name}' is not known; give --height")
        doubts = [f"{record['status']}: {record['reason']}"] * (record["status"] != "ok")
        notes += [f"{name}: {text}" for text in (*doubts, *remarks(record))]
    for text in notes:
        note(text)
    rows = changes(people[0], people[1], selection)
    if files:
        old, new = (person.body.figure("rest").vertices for person in people)
        heights_mm, faces = 1000 * skin_changes(source.model, old, new), source.model.faces
        colours, marks = change_colours(heights_mm), {True: "yes", False: "no", None: None}
        cells = ([c, *(r | {"changed": marks[r["changed"]]}).values()] for c, r in rows.items())
        write_table(files[0], ("measurement", *COLUMNS), cells)
        write_change_map(files[1], new, faces, colours, heights_mm)
        shown = {"before": names[0], "after": names[1], "rows": rows, "notes": notes}
        synthetic = any(person.record.get("synthetic") for person in people)
        write_change_page(files[2], new, faces, colours, synthetic=synthetic, **shown)
    return rows
