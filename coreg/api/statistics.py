"""`coreg.stats`."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from coreg.anthropometry.definitions import built_in_definitions, unknown
from coreg.anthropometry.figure import Unmeasurable
from coreg.anthropometry.groups import COLUMNS, Group
from coreg.anthropometry.measurements import Tape
from coreg.anthropometry.statures import statures
from coreg.anthropometry.table import Measurer, Selection, has_size
from coreg.api.arguments import PathLike, optional_path
from coreg.api.checking import checked
from coreg.api.measurements import in_batches, open_with_scans, output_folder
from coreg.errors import InputError, note
from coreg.export.leftovers import replace_results
from coreg.export.solid import write_stl
from coreg.io.lengths import split_title
from coreg.io.numbers import is_missing
from coreg.io.text import table_lines, write_table
from coreg.messages import format_count, format_list
from coreg.runs.corpus import ScanFile, assign_subjects
from coreg.runs.finished import Source
from coreg.runs.outputs import Outputs
from coreg.runs.scan_table import ScanTable

TABLE, EVERYONE = "stats.csv", "all"
_BODY_PERCENTILES = 5, 50, 95
_MAX_GROUPS = 50  # each has four bodies of about 16 MB

_Member = tuple[str, list[str]]
"""A person's group, and their scans."""


@checked
def stats(
    run: PathLike,
    output: PathLike | None = None,
    *,
    by: str | None = None,
    table: PathLike | None = None,
    subjects: PathLike | None = None,
    of: str = "stature",
    set: str | None = None,
    define: PathLike | None = None,
    height: float | PathLike | None = None,
    jobs: int | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> dict[str, dict[str, dict[str, Any]]]:
    """Return the means, spreads and percentiles of a run's people, by group and then by column.

    Without `by`, the one group is "all". With `output`, write what `coreg stats` does there.
    """
    source = open_with_scans(run)
    selection, of = _with_measurement(Selection.of(set, optional_path(define)), of)
    (tape := Tape(source.model, selection.definitions)).check()
    try:
        tape.template.value(of)
    except Unmeasurable as error:
        raise InputError(f"{run}: its model has no '{of}', as {error}; give another --of") from None
    source = _with_subjects(source, optional_path(subjects))
    members = _members(source, heights := statures(source, height), by, optional_path(table))
    groups = {label: Group(selection.names.index(of)) for label, _ in sorted(members)}
    outputs, files = Outputs([run, height, define, table, subjects], overwrite), {}
    if output is not None:
        files = _body_files(output_folder(output), [*groups], of, by) if tape.is_closed else {}
        outputs.check(Path(output, TABLE), *(file for own in files.values() for file in own))
    shared = source, selection, heights, selection.names.index(of)
    for batch in in_batches(_sum_batch, members, shared, jobs, progress):
        for label, group in batch.items():
            groups[label].add_group(group)
    summaries = {label: group.summary(selection) for label, group in groups.items()}
    if output is not None:
        rows = ([g, c, *row.values()] for g, own in summaries.items() for c, row in own.items())
        write_table(Path(output, TABLE), ("group", "measurement", *COLUMNS), rows)
        replace_results(Path(output), "stats", _write_bodies(files, groups, tape, of), outputs)
    return summaries


def _with_measurement(selection: Selection, given: str) -> tuple[Selection, str]:
    """Return a selection that has the measurement `given` by name or by column, and its name."""
    for definitions in selection.definitions, built_in_definitions():
        for name, each in definitions.measurements.items():
            if given in (name, each.column):
                return Selection(definitions, tuple(dict.fromkeys([*selection.names, name]))), name
    known = {*selection.names, *built_in_definitions().measurements}
    raise InputError(f"--of: {unknown('measurement', given, sorted(known))}")


def _members(
    source: Source, heights: dict[str, float], by: str | None, table: Path | None
) -> list[_Member]:
    """Return the people of each group. Someone with scans in two groups counts in both."""
    records = source.records
    usable = {n for n, r in records.items() if r["status"] == "ok" and has_size(r, n in heights)}
    if not usable:
        raise InputError(f"{source.label}: has no scan that is ok and of a known unit or --height")
    if others := sorted(records.keys() - usable):
        note(f"left out, as not ok or of no known unit: {format_list(others)}")
    labels = _labels(source, by, table)
    if not usable & labels.keys():
        raise InputError(f"{table or source.label}: no scan that is ok has a value for '{by}'")
    if others := sorted(usable - labels.keys()):
        note(f"left out, as they have no '{by}': {format_list(others)}")
    people: dict[tuple[str, str], list[str]] = {}
    for name in sorted(usable & labels.keys()):
        people.setdefault((labels[name], records[name]["subject"]), []).append(name)
    if covered := [
        name for scans in people.values() for name in scans if records[name].get("clothed")
    ]:
        note(f"{format_count(len(covered), 'scan')} of dressed people: their bodies are estimates")
    return [(label, scans) for (label, _), scans in people.items()]


def _with_subjects(source: Source, table: Path | None) -> Source:
    """Say who is in each scan, as `coreg train` does. A training run has that already."""
    if table is None and all("subject" in source.records[name] for name in source.fitted):
        subjects = {name: record.get("subject", name) for name, record in source.records.items()}
    else:
        files = [ScanFile(n, Path(n), Path(n).parent if "/" in n else None) for n in source.records]
        subjects = assign_subjects(files, table)
    records = {name: own | {"subject": subjects[name]} for name, own in source.records.items()}
    return replace(source, records=records)


def _labels(source: Source, by: str | None, table: Path | None) -> dict[str, str]:
    """Return the group of each scan that has one: from the table, or else from its record."""
    if by is None:
        if table is not None:
            raise InputError("--table needs --by, the column that gives the groups")
        return dict.fromkeys(source.records, EVERYONE)
    if table is None:
        values = {name: record.get(by) for name, record in source.records.items()}
        if not (labels := {n: str(v) for n, v in values.items() if isinstance(v, str | bool)}):
            raise InputError(f"{source.label}: has no '{by}' for its scans; give it in a --table")
        return labels
    scans_of: dict[str, list[str]] = {}
    for name in source.records:
        for key in dict.fromkeys((name, source.records[name]["subject"])):
            scans_of.setdefault(key, []).append(name)
    title = split_title(by)[0]
    lines = (line for lines in table_lines(table, scans_of).values() for line in lines)
    if not any(split_title(cell)[0] == title for line in lines for cell in line.cells):
        raise InputError(f"{table}: has no column '{by}'")
    rows, labels = ScanTable.read(table, ("scan|subject", title), scans_of), {}
    spellings: dict[str, str] = {}
    for (line, who, cell), key in rows.matched:
        if not is_missing(label := cell.removeprefix("'")):
            label = spellings.setdefault(label.casefold(), label)
            if any(labels.setdefault(name, label) != label for name in scans_of[key]):
                raise InputError(f"{table}, line {line}: '{who}' already has another {by}")
    rows.warn_unmatched([name for name in source.records if name not in labels])
    return labels


def _body_files(folder: Path, labels: list[str], of: str, by: str | None) -> dict[str, list[Path]]:
    """Return each group's average body and then its percentiles, under names that are safe."""
    if len(labels) > _MAX_GROUPS:
        raise InputError(f"--by {by} gives {len(labels)} groups, and at most {_MAX_GROUPS} may be")
    bodies, files, taken = ["average", *(f"{of}_p{p:02}" for p in _BODY_PERCENTILES)], {}, set()
    for label in labels:
        prefix = (
            "" if by is None else (re.sub(r"[^\w-]+", "_", label).strip("_")[:40] or "group") + "_"
        )
        while prefix.casefold() in taken:
            prefix += "_"
        taken.add(prefix.casefold())
        files[label] = [folder / f"{prefix}{body}.stl" for body in bodies]
    return files


def _sum_batch(
    source: Source,
    selection: Selection,
    heights: dict[str, float],
    of: int,
    members: Sequence[_Member],
) -> dict[str, Group]:
    measurer, groups = Measurer(source, selection, heights), dict[str, Group]()
    for label, scans in members:
        groups.setdefault(label, Group(of)).add_person(measurer, scans)
    return groups


def _write_bodies(
    files: dict[str, list[Path]], groups: dict[str, Group], tape: Tape, of: str
) -> Iterator[Path]:
    """Write the bodies, standing on the ground, and yield each file."""
    for label, paths in files.items():
        if not len((group := groups[label]).values(group.of)):
            note(f"the group '{label}' gets no bodies, as no one in it has the {of}")
            continue
        bodies = [
            group.average_body(tape),
            *(group.body_at(p, tape, of) for p in _BODY_PERCENTILES),
        ]
        for path, body in zip(paths, bodies, strict=True):
            write_stl(path, body - np.array([0, body[:, 1].min(), 0]), tape.model.faces)
            yield path
