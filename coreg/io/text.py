"""Text files as people save them: any common encoding, JSON, and tables."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from coreg.archive import atomic_write
from coreg.errors import InputError
from coreg.io.code_pages import decode
from coreg.io.numbers import check_unsplit
from coreg.limits import MOST_TEXT_BYTES, read_bytes

SAVE_AS_UTF8 = "the file is not in UTF-8 and its code page is in doubt, so save it as UTF-8"


def read_text(path: Path, names: Iterable[str] = ()) -> str:
    """`names` are those that the text is expected to hold, which settle its code page."""
    return decode(read_bytes(path, MOST_TEXT_BYTES), names).text


def is_code_page_guessed(path: Path, names: Iterable[str] = ()) -> bool:
    return decode(read_bytes(path, MOST_TEXT_BYTES), names).guessed


def decoded(data: bytes) -> str:
    return decode(data).text


def read_json(path: Path, names: Iterable[str] = ()) -> dict[str, Any]:
    """Read a JSON object. A key that is given twice is an error."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for key, value in pairs:
            if key in seen:
                raise InputError(f"{path}: '{key}' is given twice")
            seen[key] = value
        return seen

    try:
        content = json.loads(read_text(path, names), object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except InputError:
        raise
    except ValueError:  # Python's, for an integer of thousands of digits
        raise InputError(f"{path}: a number in it is too long") from None
    except RecursionError:
        raise InputError(f"{path}: its JSON is nested too deeply") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object, {{...}}")
    return content


def write_json(path: Path, content: Any) -> None:
    with atomic_write(path) as file:
        file.write(json.dumps(content, indent=1, allow_nan=False).encode() + b"\n")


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


def table_rows(path: Path, names: Iterable[str] = ()) -> dict[str, list[tuple[int, list[str]]]]:
    """Return the line number and cells of each row, as each likely delimiter would have them."""
    text, tables = read_text(path, names), {}
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, [" ".join(cell.split()) for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None
        tables[delimiter] = [(n, row) for n, row in rows if any(row) and not row[0].startswith("#")]
    return tables


def read_table(
    path: Path, columns: tuple[str, ...], names: Iterable[str] = (), numeric: bool = False
) -> list[tuple[int, list[str]]]:
    """Return the line number and the named columns of each row below the header.

    The header may follow a title and be in any letter case. Without one, a table with just that
    many columns is taken in the order of `columns`. Each may list other names, as "name|label".
    `names` are as for `read_text`. With `numeric`, all columns but the first hold numbers.
    """
    tables = table_rows(path, names)
    for delimiter, rows in tables.items():
        for at, (_, row) in enumerate(rows):
            header = [re.sub(r"\s*[(\[].*", "", cell.lower()) for cell in row]  # without units
            found = [[name for name in column.split("|") if name in header] for column in columns]
            if all(found):
                picks = [header.index(titles[0]) for titles in found]
                body = [(line, cells) for line, cells in rows[at + 1 :] if cells != row]
                for line, cells in body if numeric and delimiter == "," else ():
                    try:
                        check_unsplit(cells, len(row), picks[1:])
                    except ValueError as error:
                        raise InputError(f"{path}, line {line}: {error}") from None
                return [
                    (line, [cells[pick] if pick < len(cells) else "" for pick in picks])
                    for line, cells in body
                ]
    for rows in tables.values():
        if rows and all(len(row) == len(columns) for _, row in rows):
            return rows
    listed = ", ".join(column.partition("|")[0] for column in columns)
    raise InputError(f"{path}: expected a table with the columns {listed}")
