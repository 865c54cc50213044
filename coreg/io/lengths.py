"""Lengths as people write them in tables: `178 cm`, `70"`, `5 ft 10 in`, and `height (ft)`."""

import re

from coreg.io.numbers import as_number


def _spellings(prefix: str) -> list[str]:
    return [prefix + word for word in ("metre", "metres", "meter", "meters")]


FOOT, INCH = 0.3048, 0.0254
LENGTH_UNITS = {
    **dict.fromkeys(("cm", *_spellings("centi")), 0.01),
    **dict.fromkeys(("mm", *_spellings("milli")), 0.001),
    **dict.fromkeys(("m", *_spellings("")), 1.0),
    "dm": 0.1,
    **dict.fromkeys(("in", "inch", "inches"), INCH),
    **dict.fromkeys(("ft", "foot", "feet"), FOOT),
}
"""Metres in each unit."""
_INCH_SYMBOL = re.compile("[\"\u2033\u201d]|''|\u2019\u2019")
_FOOT_SYMBOL = re.compile(r"(?<=[\d(\[])['\u2032\u2019](?!\d{3})")  # not 1'830, which is 1830
_FEET_AND_INCHES = re.compile(
    r"(\d) ?(?:ft|foot|feet)\.? ?(\d\d?(?:[.,]\d+)?) ?(?:in|inch|inches)?"
)
_NUMBER_AND_UNIT = re.compile(r"(.*\d) ?([a-z]+)\.?")


def spell_out_units(text: str) -> str:
    """Return the text in lower case, with `ft` and `in` in place of their symbols."""
    return " ".join(_FOOT_SYMBOL.sub("ft", _INCH_SYMBOL.sub("in", text.lower())).split())


def split_unit(cell: str) -> tuple[str, str]:
    """Return a cell's number and its unit, or "" for none. Feet and inches become inches."""
    text = spell_out_units(cell.removeprefix("'"))
    if (both := _FEET_AND_INCHES.fullmatch(text)) and (inches := as_number(both[2])) < 12:
        return f"{12 * int(both[1]) + inches:.6f}", "in"
    match = _NUMBER_AND_UNIT.fullmatch(text)
    return (match[1], match[2]) if match else (text, "")


def split_title(title: str) -> tuple[str, float | None]:
    """Return a column's name and its unit in metres, from `Height (in)` or `height_cm`.

    Any other text in brackets is dropped.
    """
    name, *remarks = re.split(r"[(\[]", spell_out_units(title).lstrip("# "))
    words = re.findall(r"[^\W_]+", " ".join(remarks))
    if (last := re.fullmatch(r"(.+)[ _/,.-]([a-z]+)", name.strip())) and last[2] in LENGTH_UNITS:
        name, words = last[1].rstrip(" _/,.-").removesuffix(" in").removesuffix("_in"), [last[2]]
    if words[:1] == ["in"] and words[1:]:  # "in feet"
        words = words[1:]
    units = {LENGTH_UNITS[word] for word in words if word in LENGTH_UNITS}
    return name.strip(), units.pop() if len(units) == 1 else None
