"""Forward and back substitution with a sparse Cholesky factor, for three right-hand sides.

Runs of columns with one pattern (supernodes) hold most entries. Their rows are gathered once, and
the loops over them are then dense, so that the compiler can vectorise them.
"""

import numpy as np
from numpy.typing import NDArray

from coreg.linalg.kernels import compiler, kernel

_ONE = np.uint64(1)  # unsigned indices spare the check for wrapping


@kernel
def supernodes(starts: NDArray, index: NDArray) -> NDArray:
    """Return the first column of each run, and the number of columns. L is CSC and sorted."""
    firsts = [0]
    for column in range(1, len(starts) - 1):
        before = index[starts[column - 1] + _ONE : starts[column]]
        if not np.array_equal(before, index[starts[column] : starts[column + 1]]):
            firsts.append(column)
    firsts.append(len(starts) - 1)
    return np.array(firsts).astype(np.uint64)


@compiler("contract", "reassoc")
def substitute(
    starts: NDArray, index: NDArray, entries: NDArray, runs: NDArray, right: NDArray
) -> NDArray:
    """Solve  L L' x = right  for (n, 3), in place."""
    xs, ys, zs = np.empty(len(right)), np.empty(len(right)), np.empty(len(right))
    for turn in range(2 * (len(runs) - 1)):
        forward = turn < len(runs) - 1
        run = turn if forward else 2 * len(runs) - 3 - turn
        first, width = runs[run], runs[run + 1] - runs[run]
        top, height = np.uint64(starts[first]), np.uint64(starts[first + _ONE] - starts[first])
        for at in range(height):
            row = index[top + at]
            xs[at], ys[at], zs[at] = right[row, 0], right[row, 1], right[row, 2]
        for step in range(width):
            own = step if forward else width - _ONE - step
            offset = np.uint64(starts[first + own]) - own
            scale, x, y, z = 1 / np.float64(entries[offset + own]), xs[own], ys[own], zs[own]
            below, column = own + _ONE, offset + own + _ONE
            if forward:
                x, y, z = scale * x, scale * y, scale * z
                for at in range(np.int64(height - below)):
                    entry, row = entries[column + np.uint64(at)], below + np.uint64(at)
                    xs[row] -= entry * x
                    ys[row] -= entry * y
                    zs[row] -= entry * z
            else:
                for at in range(np.int64(height - below)):
                    entry, row = entries[column + np.uint64(at)], below + np.uint64(at)
                    x -= entry * xs[row]
                    y -= entry * ys[row]
                    z -= entry * zs[row]
                x, y, z = scale * x, scale * y, scale * z
            xs[own], ys[own], zs[own] = x, y, z
        for at in range(height if forward else width):
            row = index[top + at]
            right[row, 0], right[row, 1], right[row, 2] = xs[at], ys[at], zs[at]
    return right
