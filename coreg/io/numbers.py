"""Numbers as spreadsheets write them: decimal commas, grouped thousands, and missing values."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

_MISSING = {
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "missing", "unknown"),
    *("-", "--", "\N{EN DASH}", "\N{EM DASH}", "?", "."),
}
# Chinese and Japanese keyboards type the full-width forms, which lie at a fixed offset from ASCII.
_TO_ASCII = {0xFEE0 + ord(char): char for char in "0123456789+-.,"} | {ord("\N{MINUS SIGN}"): "-"}
_OTHER_SEPARATOR = {",": ".", ".": ","}
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<mark>[.,'\u2019\s])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d*)?"
)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
# Grouped thousands that are misread as decimals are this much smaller than the other numbers.
_TOO_SMALL_RATIO = 10


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def as_number(cell: Any, thousands: str = "") -> float:
    """Read a number, or NaN for a missing one.

    The separator in `2,349` or `2.349` is a decimal point, unless it is given as `thousands`.
    """
    if isinstance(cell, bool):
        raise ValueError(f"{cell} is no number")
    if not isinstance(cell, str):
        return float("nan" if cell is None else cell)
    if is_missing(cell):
        return float("nan")
    text = _clean_cell(cell)
    if separator := _group_separator(text, thousands):
        text = text.replace(separator, "")
    return float(text.replace(",", "."))


def thousands_separator(cells: Iterable[Any]) -> str:
    """Return the thousands separator of a table's numbers: ",", "." or "" for none.

    Raises ValueError if the table is ambiguous, and the choice changes more than the unit.
    """
    sizes = {}
    for cell in cells:
        with suppress(ValueError):
            if isinstance(cell, str) and not is_missing(cell):  # JSON's numbers are unambiguous
                sizes[_clean_cell(cell)] = abs(as_number(cell))
    clear = [text for text in sizes if not _AMBIGUOUS.fullmatch(text)]
    grouping = {_group_separator(text) for text in clear}
    decimal = {c for text in clear for c in ",." if c in text and c != _group_separator(text)}
    for separator in (separator for separator in ",." if separator not in decimal):
        if separator in grouping:
            return separator
        if not (ambiguous := [text for text in sizes if separator in text]):
            continue
        others = max((size for text, size in sizes.items() if separator not in text), default=0)
        if others > _TOO_SMALL_RATIO * max(sizes[text] for text in ambiguous):
            if _OTHER_SEPARATOR[separator] in decimal:
                return separator
            if others < 1000:  # a larger one shows that the table does not group its thousands
                whole, fraction = ambiguous[0].split(separator)
                raise ValueError(
                    f"'{ambiguous[0]}' may have thousands or decimals; "
                    f"write {whole}{fraction} or {whole}.{fraction}0"
                )
    return ""


def check_unsplit(cells: Sequence[str], width: int, columns: Iterable[int]) -> None:
    """Reject a CSV row with over `width` cells because a comma split a number in `columns`."""
    if any(cell.strip() for cell in cells[width:]):
        for column in columns:
            joined = ",".join(cells[column : column + 2])
            if re.fullmatch(r"\s*[+-]?\d+,\d+(\.\d*)?\s*[a-z]*", joined):
                raise ValueError(
                    f"'{','.join(cells):.60}' has more cells than the table has columns; "
                    "put numbers that hold a comma in quotes"
                )


def _clean_cell(cell: str) -> str:
    """Return a cell as ASCII, without the apostrophe with which spreadsheets mark text."""
    text = cell.strip().removeprefix("'")
    return text if text.isascii() else text.translate(_TO_ASCII)


def _group_separator(text: str, thousands: str = "") -> str:
    if (ambiguous := _AMBIGUOUS.fullmatch(text)) and ambiguous[1] != thousands:
        return ""
    return grouped["mark"] if (grouped := _GROUPED.fullmatch(text)) else ""
