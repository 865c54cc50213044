"""Describe a run in plain lines."""

import statistics
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from coreg.errors import printable
from coreg.registration.results import remarks
from coreg.runs.folder import Record, RunFolder, read_versioned


def summary(records: dict[str, Record]) -> str:
    counts = Counter(record["status"] for record in records.values())
    line = "Synthetic scans: " if any(r.get("synthetic") for r in records.values()) else "Scans: "
    line += ", ".join(f"{counts[status]} {status}" for status in ("ok", "suspect", "failed"))
    if listed := sum(bool(record.get("parts")) for record in records.values()):
        line += f"; {listed} with a part that is unseen or doubtful"
    if shares := [record["explained"] for record in records.values() if "explained" in record]:
        line += f"; the model explains {100 * min(shares):.0f} % of the worst"
    if medians := [record["median_mm"] for record in records.values() if "median_mm" in record]:
        line += f"; median scan-to-mesh distance {statistics.median(medians):.2f} mm"
    return line


def file_lines(model: Path | None, report: Path | None) -> list[str]:
    return [f"{label}: {path}" for label, path in (("Model", model), ("Report", report)) if path]


def run_lines(run: RunFolder) -> Iterator[str]:
    """Yield a table of the scans, and then what the run has come to."""
    if run.cleared_mark.exists():
        yield str(run.unfinished())
        return
    job, finished = run.job(), run.metrics.exists()
    records = read_versioned(run.metrics)["scans"] if finished else run.records()
    yield from _table({name: records.get(name, {"status": "waiting"}) for name in job["scans"]})
    if not finished:
        yield str(run.unfinished())
    else:
        yield summary(records)
        if job["command"] == "train" and not run.is_trained:
            yield "No model was trained, as no scan is ok"
        yield from file_lines(run.model if run.model.exists() else None, run.report)
    if run.replacement.job_file.exists():
        yield "An update or replacement of this run is unfinished; repeat its command with --resume"


def _table(records: dict[str, Record]) -> Iterator[str]:
    rows = [("scan", "subject", "status", "median mm", "remarks")]
    for name, record in records.items():
        median = f"{record['median_mm']:.2f}" if "median_mm" in record else ""
        said = "; ".join(filter(None, [record.get("reason"), *remarks(record)]))
        rows.append((name, record.get("subject", ""), record["status"], median, said))
    columns = [
        list(map(printable, column)) for column in zip(*rows, strict=True) if any(column[1:])
    ]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
