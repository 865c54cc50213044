"""Read the user's table that assigns each scan to a subject."""

import unicodedata
from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from coreg.errors import InputError, note
from coreg.io.numbers import is_missing
from coreg.io.text import SAVE_AS_UTF8
from coreg.runs.scan_table import ScanTable


def read_subjects(
    path: Path, names: list[str], aliases: Mapping[str, str] | None = None
) -> dict[str, str]:
    """Return the subject of each of `names`, from its own row or else that of its alias."""
    aliases = aliases or {}
    table = ScanTable.read(path, ("scan", "subject"), [*names, *aliases.values()])
    by_scan: dict[str, str] = {}
    spellings: dict[str, str] = {}
    # Subjects that differ in letter case are one person, unless scans or folders differ so too.
    parts = {part for name in names for part in name.split("/")}
    variants = Counter(part.casefold() for part in parts)
    for row, scan in table.matched:
        where, subject = f"{path}, line {row.line}: '{row.name}'", row.value.removeprefix("'")
        if is_missing(subject) and not subject.isalpha():  # "NA" may be someone's initials
            raise InputError(f"{where} has no subject")
        if subject not in parts or variants[subject.casefold()] == 1:
            subject = spellings.setdefault(_subject_key(subject, table.guessed), subject)
        if by_scan.setdefault(scan, subject) != subject:
            raise InputError(f"{where} already belongs to another subject")
    for name, alias in aliases.items():
        if alias in by_scan:
            by_scan.setdefault(name, by_scan[alias])
    if missing := [name for name in names if name not in by_scan]:
        more = f" and {len(missing) - 1} more" if missing[1:] else ""
        raise InputError(
            f"{path}: no row for the scan '{missing[0]}'{more}{table.hint(missing[0])}"
        )
    subjects = {name: by_scan[name] for name in names}
    table.warn_unmatched()
    if table.guessed and (doubtful := [name for name in subjects.values() if not name.isascii()]):
        note(f"{path}: names such as '{doubtful[0]}' may be garbled; {SAVE_AS_UTF8}")
    for subject, count in Counter(subjects.values()).items():
        if count > 1 and is_missing(subject):
            note(f"{path}: the {count} scans whose subject is '{subject}' are taken as one person")
    return subjects


def _subject_key(subject: str, guessed: bool) -> str:
    """Ignore letter case, unless a wrong code page may have made different names look alike."""
    if guessed and 2 * sum(map(str.isascii, subject)) <= len(subject):
        return subject
    return unicodedata.normalize("NFKC", subject).casefold()
