"""Wavefront MTL: the material files that an OBJ names, and their diffuse maps.

`map_Kd` may have the options -o, -s and -clamp. Its image is looked for beside the MTL file, and
then beside the OBJ.
"""

import os
import re
from typing import NamedTuple

from coreg.io.code_pages import wide_to_utf8
from coreg.io.formats.mesh import ImageUse

# The words that follow an option of `map_Kd`: up to three numbers, a switch, or a channel.
_OPTION = re.compile(rb"(-[a-z]+)((?:\s+(?:[-+]?[\d.]+(?:e[-+]?\d+)?|on|off|[rgbmlz])){0,3})\s+")
_COMMENT_AFTER_FILE = re.compile(rb'(\.\w{3,4}"?)\s+#.*')
_MAX_INDENT = 80


class DiffuseMap(NamedTuple):
    image: ImageUse
    scale: tuple[float, float] = (1, 1)
    offset: tuple[float, float] = (0, 0)
    """A corner lies at `uv * scale + offset` in the image."""


def logical_lines(data: bytes) -> list[bytes]:
    """Return the lines of an OBJ or MTL file, in which a backslash continues a line."""
    joined = data.removeprefix(b"\xef\xbb\xbf").replace(b"\\\r\n", b" ").replace(b"\\\n", b" ")
    return joined.splitlines()


def material_name(line: bytes) -> bytes:
    """Return the name after `usemtl` or `newmtl`. A `#` within a word is part of it."""
    words = [*line.split()[1:], b"#"]
    return b" ".join(words[: words.index(b"#")]).strip(b'"')


def library_names(obj: bytes) -> list[str]:
    """Return the material files that an OBJ names. Names may be quoted, or hold spaces or `#`."""
    names = []
    for match in re.finditer(rb"mtllib[ \t]+([^\r\n]*)", obj):
        before = obj[max(match.start() - _MAX_INDENT, 0) : match.start()]
        if b"#" not in re.split(rb"[\r\n]", before)[-1]:
            text = _COMMENT_AFTER_FILE.sub(rb"\1", match[1]).strip()
            names += [name.strip(b"\"'") for name in re.split(rb"(?i)(?<=\.mtl)[\"']?\s+", text)]
    return [os.fsdecode(name) for name in dict.fromkeys(names) if name]


def diffuse_maps(library: bytes, folder: str) -> dict[bytes, DiffuseMap]:
    """Return the maps by material, for a material file in `folder`, relative to the OBJ's."""
    maps, material = {}, b""
    for line in logical_lines(wide_to_utf8(library)):
        match line.strip().split(None, 1):
            case [b"newmtl", _]:
                material = material_name(line)
            case [word, rest] if word.lower() == b"map_kd":
                maps[material] = _parse_diffuse_map(rest, folder)
    return maps


def _parse_diffuse_map(text: bytes, folder: str) -> DiffuseMap:
    options, end = {}, 0
    while option := _OPTION.match(text, end):
        options[option[1]], end = option[2].split(), option.end()

    def pair(option: bytes, default: float) -> tuple[float, float]:
        u, v, *_ = *map(float, options.get(option, ())), default, default
        return u, v

    name = os.fsdecode(_COMMENT_AFTER_FILE.sub(rb"\1", text[end:]).strip(b'"'))
    wrap = "clamp" if options.get(b"-clamp") == [b"on"] else "repeat"
    return DiffuseMap(ImageUse(name, (wrap, wrap), folder=folder), pair(b"-s", 1), pair(b"-o", 0))
