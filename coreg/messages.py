"""Helpers for messages: lists of names, counts, and suggestions for a misspelt name."""

import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

MAX_NAMED = 10
"""A message lists at most this many items, and gives the number of the rest."""


def format_list(items: Sequence[object]) -> str:
    more = f" and {len(items) - MAX_NAMED:,} more" if items[MAX_NAMED:] else ""
    return ", ".join(map(str, items[:MAX_NAMED])) + more


def format_count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def near_name(given: str, names: Iterable[str]) -> str | None:
    """Return the name that `given` probably means: misspelt, or without its folder or zeros."""
    key, by_key = _comparison_key(given), {_comparison_key(name): name for name in names}
    close = [k for k in by_key if f"/{k}".endswith(f"/{key}") or key.endswith(f"/{k}")]
    close = close or get_close_matches(key, by_key, 1)
    return by_key[close[0]] if close and key else None


def _comparison_key(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)|[^\w/]|_", "", name.casefold().replace("\\", "/"))
