"""Progress bars and messages on standard error, and a run's log."""

import logging
import sys
import threading
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Self

from tqdm import tqdm

from coreg.errors import LOG, printable

_BAR = (
    "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}, {remaining} left{postfix}]"
)
_SECONDS_BETWEEN_LINES = 30


class Progress:
    """Shows progress if `visible`: as one bar at a time on a terminal, otherwise as plain lines.

    Inside its `with` block, it also shows and logs the notes that its thread issues.
    """

    def __init__(self, visible: bool = False) -> None:
        self._visible, self._terminal = visible, visible and sys.stderr.isatty()
        self._bar, self._thread = tqdm(disable=True), threading.get_ident()
        self._log: Path | None = None
        self._unwritten: list[str] = []
        self._title, self._total, self._done, self._began, self._last_report = "", 0, 0, 0.0, 0.0

    def __enter__(self) -> Self:
        LOG.addFilter(self._capture_note)
        return self

    def __exit__(self, *_: object) -> None:
        LOG.removeFilter(self._capture_note)
        self._bar.close()

    def keep_log(self, path: Path) -> None:
        """Append all messages to this file, including those issued so far."""
        self._log = path

    def begin(self, title: str, total: int) -> None:
        self._bar.close()
        self._bar = tqdm(
            desc=title,
            total=total,
            disable=not (self._terminal and total),
            bar_format=_BAR,
            smoothing=0,
            miniters=1,
            mininterval=0.2,
        )
        self._title, self._total, self._done, self._began = title, total, 0, time.monotonic()
        if total:
            self._report_count("")

    def advance(self, note: str = "") -> None:
        self._bar.set_postfix_str(note if note.isprintable() else "", refresh=False)
        self._bar.update()
        self._done, now = self._done + 1, time.monotonic()
        if now - self._last_report > _SECONDS_BETWEEN_LINES:
            left = (now - self._began) * (self._total / self._done - 1)
            self._report_count(f", {tqdm.format_interval(left)} left")

    def say(self, line: str) -> None:
        line = printable(line)
        self.log(line)
        if self._visible:
            tqdm.write(line, file=sys.stderr)

    def log(self, text: str) -> None:
        """Write to the log only. A failure to write it is ignored."""
        self._unwritten.append(f"{datetime.now().astimezone():%Y-%m-%d %H:%M:%S%z} {text}\n")
        if self._log is not None:
            with suppress(OSError), self._log.open("ab") as file:
                file.write("".join(self._unwritten).encode(errors="backslashreplace"))
                self._unwritten.clear()

    def _report_count(self, more: str) -> None:
        self._last_report = time.monotonic()
        report = self.log if self._terminal else self.say
        report(f"{self._title}: {self._done} of {self._total}{more}")

    def _capture_note(self, record: logging.LogRecord) -> bool:
        """Return whether Python's logging should still pass the note on."""
        if threading.get_ident() != self._thread:
            return True
        self.say(record.getMessage())
        return not self._visible
