"""Text files as people save them: any common encoding, JSON, and tables."""

import codecs
import csv
import io
import json
import unicodedata
from pathlib import Path
from typing import Any

from coreg.archive import atomic_write
from coreg.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: Path) -> str:
    """Decode by the byte-order mark, else as UTF-8, else as Windows-1252."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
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
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object, {{...}}")
    return content


def write_json(path: Path, content: Any) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(content, indent=1, allow_nan=False).encode() + b"\n")


def read_table(path: Path, columns: tuple[str, ...]) -> list[tuple[int, list[str]]]:
    """Return the line number and the named columns of each row below the header.

    The header may follow a title and be in any letter case. Without one, a table with just that
    many columns is taken in the order of `columns`.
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
            header = [cell.lower() for cell in row]
            if set(columns) <= set(header):
                picks = [header.index(column) for column in columns]
                return [
                    (line, [cells[pick] if pick < len(cells) else "" for pick in picks])
                    for line, cells in rows[at + 1 :]
                    if cells != row
                ]
    for rows in tables:
        if rows and all(len(row) == len(columns) for _, row in rows):
            return rows
    raise InputError(f"{path}: expected a table with the columns {', '.join(columns)}")
