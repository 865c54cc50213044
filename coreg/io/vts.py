"""A `.vts` file of true matches, as remeshed FAUST and SCAPE have one for each mesh.

Line i holds the number of the mesh's vertex, counted from 1, at point i of a reference body.
"""

import io
import re
from pathlib import Path

import numpy as np

from coreg.errors import InputError
from coreg.io.text import read_text
from coreg.linalg.backend import HostArray

MAX_MATCHES = 1_000_000
_NUMBER = re.compile(r"\+?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]+)?")  # MATLAB may write 4.415e+03


def read_vts(path: Path, vertices: int) -> HostArray:
    """Return the indices (n,), counted from 0, into a mesh with so many `vertices`."""
    numbers: list[float] = []
    for line, text in enumerate(io.StringIO(read_text(path), newline=None), start=1):
        if not (text := text.strip()):
            continue
        number = float(text) if _NUMBER.fullmatch(text) else 0.0
        if not (1 <= number <= vertices and number.is_integer()):
            expected = f"one vertex number from 1 to {vertices}"
            raise InputError(f"{path}, line {line}: expected {expected}, not {text[:30]!r}")
        if len(numbers) == MAX_MATCHES:
            raise InputError(f"{path}: it has over {MAX_MATCHES:,} matches, which is the limit")
        numbers.append(number)
    if not numbers:
        raise InputError(f"{path}: it holds no vertex numbers")
    return np.array(numbers, dtype=np.int64) - 1
