"""Decode text in Unicode or in a legacy code page, which is detected from the expected names."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The code pages of Windows, DOS and old Macs. If several fit equally well, the first is used.
_CODE_PAGES = (
    *("cp1252", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1250", "cp1253", "cp1254"),
    *("cp1255", "cp1256", "cp1257", "cp1258", "cp874", "mac_roman", "cp850", "cp866"),
)
# Like Windows, keep the five bytes that cp1252 leaves undefined, so that names stay distinct.
_WESTERN = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)}
_SNIFFED_BYTES = 4096


class Decoded(NamedTuple):
    text: str
    guessed: bool = False
    """Whether another code page would fit as well, and give other letters."""


def decode(data: bytes, names: Iterable[str] = ()) -> Decoded:
    """Decode by the byte-order mark, or so that most `names` appear, or as UTF-8 or cp1252."""
    wide, is_unicode = _wide_encoding(data), True
    try:
        default = _to_nfc(data.decode(wide or "utf-8-sig"))
    except UnicodeDecodeError:
        default, is_unicode = _to_nfc(data.decode("latin-1").translate(_WESTERN)), False
    expected = _non_ascii_words(" ".join(names))
    if not expected or (is_unicode and (wide or default.isascii())):
        return Decoded(default, not is_unicode)
    best, best_count = Decoded(default, not is_unicode), len(expected & _non_ascii_words(default))
    best = Decoded(default) if best_count else best
    for page in _CODE_PAGES:  # a few Chinese names can be valid UTF-8 by chance
        with suppress(UnicodeDecodeError):
            text = _to_nfc(data.decode(page))
            count = len(expected & _non_ascii_words(text))
            if count > best_count:
                best, best_count = Decoded(text), count
            elif count == best_count and text != best.text and not is_unicode:
                best = Decoded(best.text, guessed=True)
    return best


def wide_to_utf8(data: bytes) -> bytes:
    """Convert UTF-16 or UTF-32 text to UTF-8. Return any other data unchanged."""
    if wide := _wide_encoding(data):
        with suppress(UnicodeDecodeError):
            if "\0" not in data[:_SNIFFED_BYTES].decode(wide, "ignore"):  # else it is binary
                return data.decode(wide).encode()
    return data


def _wide_encoding(data: bytes) -> str | None:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    if marked is None and b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return marked


def _to_nfc(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def _non_ascii_words(text: str) -> set[str]:
    words = re.findall(r"[^\W\d_]+", _to_nfc(text).casefold())
    return {word for word in words if not word.isascii()}
