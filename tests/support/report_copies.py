"""Write the report of a large run that is made of copies of a small one's scans."""

import json
from collections.abc import Callable
from itertools import cycle
from typing import Any

from coreg.report.page import write_report
from coreg.runs.folder import RunFolder


class _Copier:
    """Stands in for the workers, and makes each original's entry once for each level of detail."""

    def __init__(self, originals: dict[str, str]) -> None:
        self._originals = originals

    def track(self, _: str, function: Callable[..., Any], items: Any, *shared: Any) -> list[Any]:
        keys = [(self._originals.get(item[0], item[0]), item[-1]) for item in items]
        entries = {}
        for (name, whole), item in dict(zip(keys, items, strict=True)).items():
            original = item._replace(name=name)
            entries[name, whole] = function(*shared, original)
        return [entries[key] for key in keys]


def write_copies(run: RunFolder, count: int) -> None:
    """Give the run's metrics and report `count` scans, named copy_N/NAME. It spoils the run."""
    metrics = json.loads(run.metrics.read_text())
    scans = metrics["scans"]
    names = zip(range(count), cycle(scans))
    originals = {f"copy_{n // len(scans)}/{name}": name for n, name in names}
    metrics["scans"] = {name: scans[original] for name, original in originals.items()}
    run.metrics.write_text(json.dumps(metrics))
    call = json.loads((file := run.state / "call.json").read_text())
    call["files"] = {name: call["files"][original] for name, original in originals.items()}
    file.write_text(json.dumps(call))
    copier: Any = _Copier(originals)
    write_report(run, copier)
