"""Match the names in a landmark file to the template's, and report uncertain matches."""

import re
import unicodedata
from collections.abc import Sequence

from coreg.messages import MAX_NAMED, format_list, near_name

_MIN_LETTERS = 3  # of a truncated name; anything shorter is a label, such as "1" or "P"


def match_names(given: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """Return a dictionary from each `given` name that has a match to its `known` name.

    Case and punctuation are ignored. A truncated name matches if it is the start of exactly one
    known name, and that name is not also given in full.
    """
    keys = {_key(name): name for name in known}
    exact = {
        name: name if name in known else keys[key]
        for name in given
        if (key := _key(name)) and key in keys
    }
    truncated = {}
    for name in (name for name in given if name not in exact):
        longer = [full for key, full in keys.items() if key.startswith(_key(name))]
        if len(longer) == 1 and longer[0] not in exact.values() and _truncates(name, longer[0]):
            truncated[name] = longer[0]
    return exact | truncated


def match_notes(given: Sequence[str], matches: dict[str, str], known: Sequence[str]) -> list[str]:
    """Return one note on the truncated names that were matched, and one on the ignored names."""
    cut = [f"'{name}' as '{full}'" for name, full in matches.items() if _key(name) != _key(full)]
    unused = [name for name in known if name not in matches.values()]
    ignored: list[str] = []
    for name in (name for name in given if name not in matches):
        near = near_name(name, unused) if len(ignored) < MAX_NAMED else None
        ignored.append(f"'{name}' (is it '{near}'?)" if near else f"'{name}'")
    lines = {
        "landmark names that seem cut short were read": cut,
        "landmarks that the template lacks were ignored": ignored,
    }
    return [f"{what}: {format_list(names)}" for what, names in lines.items() if names]


def _truncates(name: str, full_name: str) -> bool:
    """A numeral cannot be truncated: "Digit I" is not "Digit II", nor "marker 1" "marker 12"."""
    if sum(map(str.isalpha, name)) < _MIN_LETTERS:
        return False
    end = 0
    for word in re.findall(r"\d+|[^\W\d_]+", _fold_case(full_name)):
        start, end = end, end + len(word)
        if start < len(_key(name)) < end:
            return not re.fullmatch(r"\d+|[ivx]+", word)
    return True


def _fold_case(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", _fold_case(name))
