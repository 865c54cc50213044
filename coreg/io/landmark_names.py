"""Match the names in a landmark file to the template's, and say where that is in doubt."""

import re
import unicodedata
from collections.abc import Sequence

from coreg.messages import MOST_NAMED, listed, near_name

_FEWEST_LETTERS = 3  # of a name that is cut short; less is a label, such as "1" or "P"


def matched_names(given: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """Return the known name of each given one that has any.

    Case and punctuation do not matter. A name may be cut short, if it is then the start of just
    one known name, and that one is not given in full.
    """
    keys = {_key(name): name for name in known}
    whole = {
        name: name if name in known else keys[key]
        for name in given
        if (key := _key(name)) and key in keys
    }
    cut = {}
    for name in (name for name in given if name not in whole):
        longer = [each for key, each in keys.items() if key.startswith(_key(name))]
        if len(longer) == 1 and longer[0] not in whole.values() and _is_cut_from(name, longer[0]):
            cut[name] = longer[0]
    return whole | cut


def doubts(given: Sequence[str], matches: dict[str, str], known: Sequence[str]) -> list[str]:
    """Return a line on the names that were completed, and one on those that were ignored."""
    cut = [f"'{name}' as '{own}'" for name, own in matches.items() if _key(name) != _key(own)]
    unused = [name for name in known if name not in matches.values()]
    ignored: list[str] = []
    for name in (name for name in given if name not in matches):
        near = near_name(name, unused) if len(ignored) < MOST_NAMED else None
        ignored.append(f"'{name}' (is it '{near}'?)" if near else f"'{name}'")
    lines = {
        "landmark names that seem cut short were read": cut,
        "landmarks that the template lacks were ignored": ignored,
    }
    return [f"{what}: {listed(names)}" for what, names in lines.items() if names]


def _is_cut_from(name: str, whole: str) -> bool:
    """A numeral is never cut: "Digit I" is not "Digit II", nor "marker 1" "marker 12"."""
    if sum(map(str.isalpha, name)) < _FEWEST_LETTERS:
        return False
    end = 0
    for word in re.findall(r"\d+|[^\W\d_]+", _folded(whole)):
        start, end = end, end + len(word)
        if start < len(_key(name)) < end:
            return not re.fullmatch(r"\d+|[ivx]+", word)
    return True


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", _folded(name))
