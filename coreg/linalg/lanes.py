"""Lanes: vectors of four or eight numbers on which a kernel works at once.

They take +, - and * with each other and with a number on the right, but not +=. `plain_lanes` says
what each function does. `llvm_lanes` does the same in the processor's vector registers, through
Numba's internals, and is used wherever it works.
"""

from coreg.errors import note, one_line
from coreg.linalg.compiler import JIT_ENABLED

try:
    import coreg.linalg.llvm_lanes as _lanes
except Exception as error:  # whatever another version's internals raise
    import coreg.linalg.plain_lanes as _lanes  # type: ignore[no-redef]

    if JIT_ENABLED:
        note(f"vector instructions fail with this Numba, so coreg will be slow: {one_line(error)}")

four, eight, store, filled = _lanes.four, _lanes.eight, _lanes.store, _lanes.filled
where_below, any_below = _lanes.where_below, _lanes.any_below
least, numbered = _lanes.least, _lanes.numbered
