"""Lanes: SIMD vectors of four or eight numbers, for use inside kernels.

They support +, - and * with each other and with a number on the right, but not +=. `plain_lanes`
documents each function. `llvm_lanes` implements them with vector instructions, through Numba's
internals, and is used wherever it works.
"""

from coreg.errors import note, one_line
from coreg.linalg.compiler import JIT_ENABLED

try:
    import coreg.linalg.llvm_lanes as _lanes
except Exception as error:  # another Numba version's internals may raise anything
    import coreg.linalg.plain_lanes as _lanes  # type: ignore[no-redef]

    if JIT_ENABLED:
        note(f"vector instructions fail with this Numba, so coreg will be slow: {one_line(error)}")

four, eight, store, filled = _lanes.four, _lanes.eight, _lanes.store, _lanes.filled
where_below, any_below = _lanes.where_below, _lanes.any_below
least = _lanes.least
