"""Pieces of the messages about a user's names and files."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

MOST_NAMED = 10
"""A message names this many things, and counts the rest."""


def listed(things: Sequence[object]) -> str:
    more = f" and {len(things) - MOST_NAMED:,} more" if things[MOST_NAMED:] else ""
    return ", ".join(map(str, things[:MOST_NAMED])) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def near_name(given: str, names: Iterable[str]) -> str | None:
    """Return the name that `given` may be a slip for, such as one without its folder or zeros."""
    key, by_key = _loosely(given), {_loosely(name): name for name in names}
    close = [each for each in by_key if f"/{each}".endswith(f"/{key}") or key.endswith(f"/{each}")]
    close = close or get_close_matches(key, by_key, 1)
    return by_key[close[0]] if close and key else None


def _loosely(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)|[^\w/]|_", "", name.casefold().replace("\\", "/"))
