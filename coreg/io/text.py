"""Text files as people save them: any common encoding, JSON, and tables."""

import codecs
import csv
import io
import json
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from coreg.archive import atomic_write
from coreg.errors import InputError
from coreg.limits import MOST_TEXT_BYTES, read_bytes

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_MISSING = ("", "na", "n/a", "null", "none", "-")


def read_text(path: Path) -> str:
    return decoded(read_bytes(path, MOST_TEXT_BYTES))


def decoded(data: bytes) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as Windows-1252."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and b"\0" in data[:2]:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(marked or "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return unicodedata.normalize("NFC", text)


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object. A key that is given twice is an error."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for key, value in pairs:
            if key in seen:
                raise InputError(f"{path}: '{key}' is given twice")
            seen[key] = value
        return seen

    try:
        content = json.loads(read_text(path), object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: its JSON is nested too deeply") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object, {{...}}")
    return content


def write_json(path: Path, content: Any) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(content, indent=1, allow_nan=False).encode() + b"\n")


def as_number(cell: Any) -> float:
    """Read a number that may have a decimal comma. What stands for a missing one gives NaN."""
    if cell is None or (isinstance(cell, str) and cell.strip().lower() in _MISSING):
        return float("nan")
    return float(
        cell.replace(",", ".").replace("\N{MINUS SIGN}", "-") if isinstance(cell, str) else cell
    )


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write CSV in which text stays text in a spreadsheet, and None is an empty cell."""
    lines = io.StringIO()
    for row in (header, *rows):
        csv.writer(lines).writerow(_as_text(c) if isinstance(c, str) else c for c in row)
    text = lines.getvalue()
    with atomic_write(path) as file:  # Excel takes a file for UTF-8 only by its mark
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace"))


def _as_text(cell: str) -> str:
    """Put an apostrophe before what would be taken for a formula, a number or a date."""
    return f"'{cell}" if re.match(r"\s*[=+@-]|[\t\r']|\d[\d\s.,:/eE+%-]*$", cell) else cell


def read_table(path: Path, columns: tuple[str, ...]) -> list[tuple[int, list[str]]]:
    """Return the line number and the named columns of each row below the header.

    The header may follow a title and be in any letter case. Without one, a table with just that
    many columns is taken in the order of `columns`. Each may list other names, as "name|label".
    """
    text, tables = read_text(path), []
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, [" ".join(cell.split()) for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None
        rows = [(line, row) for line, row in rows if any(row) and not row[0].startswith("#")]
        tables.append(rows)
        for at, (_, row) in enumerate(rows):
            header = [re.sub(r"\s*[(\[].*", "", cell.lower()) for cell in row]  # without units
            found = [[name for name in column.split("|") if name in header] for column in columns]
            if all(found):
                picks = [header.index(names[0]) for names in found]
                return [
                    (line, [cells[pick] if pick < len(cells) else "" for pick in picks])
                    for line, cells in rows[at + 1 :]
                    if cells != row
                ]
    for rows in tables:
        if rows and all(len(row) == len(columns) for _, row in rows):
            return rows
    listed = ", ".join(column.partition("|")[0] for column in columns)
    raise InputError(f"{path}: expected a table with the columns {listed}")
