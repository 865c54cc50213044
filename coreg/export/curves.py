"""Write tapes as curves, and cross-sections as SVG and DXF at true scale."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from coreg.archive import atomic_write
from coreg.linalg.backend import HostArray

_MARGIN_MM = 10


def write_polylines(path: Path, curves: Mapping[str, HostArray]) -> None:
    """Write an OBJ file with a named line through the points (n, 3) of each curve."""
    lines, count = [], 0
    for name, points in curves.items():
        lines += [f"o {name}", *(f"v {x:.9g} {y:.9g} {z:.9g}" for x, y, z in points.tolist())]
        lines += [f"l {count + n} {count + n + 1}" for n in range(1, len(points))]
        count += len(points)
    _write_lines(path, lines)


def write_section_svg(path: Path, title: str, skin: HostArray, tape: HostArray) -> None:
    """Draw the `skin`'s segments (k, 2, 2) and the closed `tape` (n, 2), given in millimetres.

    `title` is written as it is, so it must hold no markup.
    """
    skin, tape = skin * [1, -1], tape * [1, -1]
    low = skin.min(axis=(0, 1)) - _MARGIN_MM
    width, height = np.ceil(skin.max(axis=(0, 1)) + _MARGIN_MM - low)
    outline = "".join("M{:.2f} {:.2f}L{:.2f} {:.2f}".format(*each.ravel()) for each in skin - low)
    points = " ".join(f"{x:.2f},{y:.2f}" for x, y in tape[:-1] - low)
    size = f'width="{width:g}mm" height="{height:g}mm" viewBox="0 0 {width:g} {height:g}"'
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} fill="none" stroke-width="0.3">',
        f'<path id="skin" stroke="black" d="{outline}"/>',
        f'<polygon id="tape" stroke="red" points="{points}"/>',
        f'<text x="2" y="5" font-size="3" font-family="sans-serif" fill="black">{title}</text>',
    ]
    _write_lines(path, [*lines, "</svg>"])


def write_section_dxf(path: Path, skin: HostArray, tape: HostArray) -> None:
    """Write the same as `write_section_svg` in DXF's release 12, on the layers SKIN and TAPE."""
    groups: list[object] = [0, "SECTION", 2, "HEADER", 9, "$ACADVER", 1, "AC1009"]
    groups += [9, "$INSUNITS", 70, 4, 0, "ENDSEC", 0, "SECTION", 2, "ENTITIES"]  # 4 is millimetres
    for (x1, y1), (x2, y2) in skin.round(3).tolist():
        groups += [0, "LINE", 8, "SKIN", 10, x1, 20, y1, 11, x2, 21, y2]
    groups += [0, "POLYLINE", 8, "TAPE", 66, 1, 10, 0, 20, 0, 30, 0, 70, 1]  # 70 closes it
    for x, y in tape[:-1].round(3).tolist():
        groups += [0, "VERTEX", 8, "TAPE", 10, x, 20, y]
    _write_lines(path, [*map(str, groups), "0", "SEQEND", "0", "ENDSEC", "0", "EOF"])


def _write_lines(path: Path, lines: list[str]) -> None:
    with atomic_write(path) as file:
        file.write("\n".join([*lines, ""]).encode())
