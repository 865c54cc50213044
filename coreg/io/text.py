"""Text files as people save them: any common encoding, JSON, and tables.

A table may have commas, semicolons, tabs or bars, a title line, more columns, and titles in any
letter case. A line that begins with `#` is a comment, unless it fits the table as a row or a
header.
"""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from coreg.archive import atomic_write
from coreg.errors import InputError
from coreg.io.code_pages import decode
from coreg.io.lengths import FOOT, split_title
from coreg.io.numbers import check_unsplit, is_missing
from coreg.limits import MAX_TEXT_BYTES, read_bytes

SAVE_AS_UTF8 = "the file is not in UTF-8 and its code page is in doubt, so save it as UTF-8"
_MONTH = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    "|oct(ober)?|nov(ember)?|dec(ember)?)"
)
_CONVERTED_BY_SPREADSHEETS = re.compile(
    rf"""[\t\r'] | \s*[=+@-] | \s*(
        true | false
        | \#(n/a | name\? | [a-z/0]+!)                            # an error value
        | [($€£¥]*\s?[.,]?\d[\d\s.,:/e+%$€£¥)-]*                  # a number, an amount or a date
        | [\d/-]+t\d\d:[\d:.]+z? | \d[\d\s:/-]*([ap]m|\s[ap])     # a time
        | (\d+[\s./-]*)?{_MONTH}[\s.,/-]*\d[\d\s.,/-]* | \d+[\s./-]*{_MONTH}
    )$""",
    re.IGNORECASE | re.VERBOSE,
)


class Line(NamedTuple):
    number: int
    cells: list[str]
    is_comment: bool


class Table(NamedTuple):
    rows: list[tuple[int, list[str]]]
    """The line number and the wanted cells of each row."""
    units: list[float | None]
    """For each wanted column, the unit that its title names, in metres."""


def read_text(path: Path, names: Iterable[str] = ()) -> str:
    """Read a text file. The `names` that it is expected to contain decide its code page."""
    return decode(read_bytes(path, MAX_TEXT_BYTES), names).text


def is_code_page_guessed(path: Path, names: Iterable[str] = ()) -> bool:
    return decode(read_bytes(path, MAX_TEXT_BYTES), names).guessed


def decode_text(data: bytes) -> str:
    return decode(data).text


def read_json(path: Path, names: Iterable[str] = ()) -> dict[str, Any]:
    """Read a JSON object. A key that is given twice is an error."""

    def reject_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        seen: dict[str, Any] = {}
        for key, value in pairs:
            if key in seen:
                raise InputError(f"{path}: '{key}' is given twice")
            seen[key] = value
        return seen

    try:
        content = json.loads(read_text(path, names), object_pairs_hook=reject_duplicates)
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
        csv.writer(lines).writerow(_escape_cell(c) if isinstance(c, str) else c for c in row)
    text = lines.getvalue()
    with atomic_write(path) as file:  # Excel recognises UTF-8 only by a byte-order mark
        file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace"))


def _escape_cell(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would convert or run as a formula."""
    return f"'{cell}" if _CONVERTED_BY_SPREADSHEETS.match(cell.rstrip(" ")) else cell


def table_lines(path: Path, names: Iterable[str] = ()) -> dict[str, list[Line]]:
    """Return the lines that are not empty, as each likely delimiter would split them."""
    names = list(names)
    text, known, tables = read_text(path, names), {name.casefold() for name in names}, {}
    for delimiter in ",;\t|":
        reader = csv.reader(
            io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, [" ".join(cell.split()) for cell in row]) for row in reader]
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from None
        rows = [(number, row) for number, row in rows if any(row)]
        widths = {len(row) for _, row in rows if not row[0].startswith("#")}
        tables[delimiter] = [Line(n, row, _is_comment(row, widths, known)) for n, row in rows]
    return tables


def _is_comment(row: list[str], widths: set[int], names: set[str]) -> bool:
    """Distinguish a comment from a row whose first cell is, for example, `#101` or `#N/A`.

    `widths` are the cell counts of the rows without a `#`. One of the expected `names` with a `#`
    in front has been commented out.
    """
    first = row[0].casefold()
    if not first.startswith("#") or first in names:
        return False
    if not any(row[1:]) or first.lstrip("# ") in names:
        return True
    if re.fullmatch(r"#( ?\d\S*)?", first) or is_missing(first):
        return False
    return first.lstrip("#").startswith(" ") or len(row) not in (widths or {len(row)})


def rows_below(header: Line, lines: list[Line]) -> list[Line]:
    """Return the lines below the header, without comments and repeats of the header."""
    below = (line for line in lines if line.number > header.number)
    return [line for line in below if not line.is_comment and line.cells != header.cells]


def read_table(
    path: Path, columns: tuple[str, ...], names: Iterable[str] = (), numeric: bool = False
) -> list[tuple[int, list[str]]]:
    """Return the rows of `read_table_with_units`."""
    return read_table_with_units(path, columns, names, numeric).rows


def read_table_with_units(
    path: Path, columns: tuple[str, ...], names: Iterable[str] = (), numeric: bool = False
) -> Table:
    """Return the named columns of each row below the header.

    The header may follow a title and be in any letter case. Without one, a table with just that
    many columns is taken in the order of `columns`. A column may have aliases, as in "name|label".
    `names` are as for `read_text`. With `numeric`, all columns but the first hold numbers.
    """
    tables = table_lines(path, names)
    headers = [(delimiter, line) for delimiter, lines in tables.items() for line in lines]
    # NumPy writes its header as a comment, but a comment may also describe the header.
    for delimiter, header in sorted(headers, key=lambda pair: pair[1].is_comment):
        if len(header.cells) < len(columns) or not (found := _find_columns(header.cells, columns)):
            continue
        indices, rows = [index for index, _ in found], []
        for number, cells, _ in rows_below(header, tables[delimiter]):
            try:
                if numeric and delimiter == ",":
                    check_unsplit(cells, len(header.cells), indices[1:])
            except ValueError as error:
                raise InputError(f"{path}, line {number}: {error}") from None
            rows.append((number, [cells[i] if i < len(cells) else "" for i in indices]))
        return Table(rows, [unit for _, unit in found])
    for lines in tables.values():
        rows = [(line.number, line.cells) for line in lines if not line.is_comment]
        if rows and all(len(cells) == len(columns) for _, cells in rows):
            return Table(rows, [None] * len(columns))
    titles = ", ".join(column.partition("|")[0] for column in columns)
    raise InputError(f"{path}: expected a table with the columns {titles}")


def _find_columns(header: list[str], columns: tuple[str, ...]) -> list[tuple[int, float | None]]:
    """Return the index and unit of each of the `columns`, or an empty list if one is missing."""
    titles, found = list(enumerate(map(split_title, header))), []
    for column in columns:
        matches = [(i, unit) for n in column.split("|") for i, (name, unit) in titles if name == n]
        if not matches:
            return []
        # Beside a column of inches, one of feet may hold only the whole feet.
        found.append(min(matches, key=lambda match: match[1] == FOOT))
    return found
