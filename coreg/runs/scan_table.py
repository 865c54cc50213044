"""A user's table with a value for each scan or subject, and hints about names that do not match."""

import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from coreg.errors import InputError, note
from coreg.io.scans import without_extensions
from coreg.io.text import SAVE_AS_UTF8, is_code_page_guessed, read_table_with_units
from coreg.messages import MAX_NAMED, format_count, near_name


def _normalise(name: str) -> str:
    name = unicodedata.normalize("NFC", name).replace("\\", "/").removeprefix("./")
    return without_extensions(" ".join(name.split()).removeprefix("'"))


def scan_key(name: str) -> str:
    """Return a key that is the same for all spellings of a scan's name in a table."""
    return _normalise(name).casefold()


class Row(NamedTuple):
    line: int
    name: str
    """As the table spells it."""
    value: str


@dataclass(frozen=True)
class ScanTable:
    path: Path
    names: Collection[str]
    """The names that a row may refer to."""
    matched: list[tuple[Row, str]]
    """Each row that names one of `names`, and that name."""
    unmatched: list[Row]
    guessed: bool
    """Whether letters outside ASCII may be garbled."""
    unit: float | None
    """The unit in the title of the value column, in metres."""

    @classmethod
    def read(
        cls, path: Path, columns: tuple[str, str], names: Collection[str], numeric: bool = False
    ) -> "ScanTable":
        """Match rows to `names`. Letter case matters only if names differ in nothing else."""
        table = read_table_with_units(path, columns, names, numeric)
        by_key: dict[str, list[str]] = {}
        for name in dict.fromkeys(names):
            by_key.setdefault(scan_key(name), []).append(name)
        matched, unmatched = [], []
        for row in (Row(line, *pair) for line, pair in table.rows if any(pair)):
            matches = by_key.get(scan_key(row.name), [])
            same_case = [name for name in matches if _normalise(name) == _normalise(row.name)]
            best = [row.name] if row.name in matches else same_case or matches
            if best[1:]:
                raise InputError(
                    f"{path}, line {row.line}: '{row.name}' may be '{best[0]}' or '{best[1]}'; "
                    "spell it as one of them"
                )
            if best:
                matched.append((row, best[0]))
            else:
                unmatched.append(row)
        guessed = is_code_page_guessed(path, names)
        return cls(path, names, matched, unmatched, guessed, table.units[1])

    def hint(self, lacking: str) -> str:
        """Return a suffix for an error message that suggests why the scan `lacking` has no row."""
        if self.guessed and not lacking.isascii():
            return f"; {SAVE_AS_UTF8}"
        row = self._likely_row(lacking)
        return f"; is '{row.name}' in line {row.line} meant for it?" if row else ""

    def warn_unmatched(self, lacking: Sequence[str] = ()) -> None:
        """Warn of unused rows, first those that may be meant for the scans `lacking` a row."""
        meant = {row: name for name in lacking[:MAX_NAMED] if (row := self._likely_row(name))}
        rows = sorted(self.unmatched, key=lambda row: row not in meant)
        for row in rows[:MAX_NAMED]:
            near = near_name(scan_key(row.name), self.names)
            if near not in lacking:
                near = meant.get(row, near)
            hint = f"; is it '{near}'?" if near else ""
            hint = f"; {SAVE_AS_UTF8}" if self.guessed and not row.name.isascii() else hint
            note(f"{self.path}, line {row.line}: '{row.name}' names no scan and is ignored{hint}")
        if rest := rows[MAX_NAMED:]:
            count = format_count(len(rest), "more row")
            note(f"{self.path}: also ignored, as naming no scan: {count}")

    def _likely_row(self, name: str) -> Row | None:
        rows = {scan_key(row.name): row for row in self.unmatched}
        return rows.get(near) if (near := near_name(name, rows)) else None
