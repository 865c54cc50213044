"""A person's height, weight and sex, as people write them in a table's cells."""

from coreg.errors import InputError
from coreg.io.lengths import LENGTH_UNITS, split_unit
from coreg.io.numbers import as_number

WEIGHT_UNITS = {"kg": 1.0, "g": 0.001, "lb": 0.45359237, "lbs": 0.45359237}
"""Kilograms in each unit."""
IS_MALE = dict.fromkeys(("f", "female", "w", "woman", "girl"), False)
IS_MALE |= dict.fromkeys(("m", "male", "man", "boy"), True)
_STATURES_M, _WEIGHTS_KG = (0.3, 2.8), (1, 650)
_AMBIGUOUS = (30, 90)
_METRIC = (1.0, 0.01, 0.001)


def parse_height(text: str, where: str, title_unit: float | None = None) -> float:
    """Parse a height to metres. Its unit is the one in the text, or else in the column's title.

    Metres, centimetres and millimetres are told apart by magnitude, unless it could be inches.
    """
    number, word = split_unit(text)
    unit = LENGTH_UNITS.get(word, title_unit)
    try:
        values = [as_number(number if word in LENGTH_UNITS else text, m) for m in ("", ",", ".")]
    except ValueError:
        values = []
    by_size = not word and unit in (None, *_METRIC)
    for scale in filter(None, (unit, *_METRIC) if by_size else (unit,)):
        for value in values:
            if _STATURES_M[0] < value * scale < _STATURES_M[1]:
                if scale != unit and _AMBIGUOUS[0] < value < _AMBIGUOUS[1]:
                    advice = f"write {text}cm or {text}in"
                    raise InputError(f"{where}: '{text}' may be cm or inches; {advice}")
                return round(value * scale, 9)  # so that one height in two units is equal
    if values and not word and not by_size:
        raise InputError(f"{where}: '{text}' is not a stature in the unit that its column names")
    raise InputError(f"{where}: '{text}' is not a stature; write 1.78, 178, 178cm or 70in")


def parse_weight(text: str, where: str, title_unit: str = "kg") -> float:
    """Parse a weight to kilograms. Its unit is the one in the text, or else in the title."""
    number, word = split_unit(text)
    unit = word or title_unit
    try:  # in grams, a separator before three digits groups thousands
        value = max(as_number(number, mark) for mark in (",." if unit == "g" else [""]))
        if _WEIGHTS_KG[0] < value * WEIGHT_UNITS[unit] < _WEIGHTS_KG[1]:
            return round(value * WEIGHT_UNITS[unit], 6)
    except (ValueError, KeyError):
        pass
    raise InputError(f"{where}: '{text}' is not a weight; write 72, 72kg or 159lb")
