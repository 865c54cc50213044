"""Lanes as small NumPy arrays: slow, but they need none of Numba's internals, or no Numba at all.

Offsets count the entries of a C-contiguous array of any shape.
"""

import numpy as np
from numpy.typing import NDArray

from coreg.linalg.compiler import kernel


@kernel
def four(array: NDArray, at: int) -> NDArray:
    """Load four entries."""
    return array.reshape(-1)[at : at + 4].copy()


@kernel
def eight(array: NDArray, at: int) -> NDArray:
    """Load eight entries."""
    return array.reshape(-1)[at : at + 8].copy()


@kernel
def store(array: NDArray, at: int, lanes: NDArray) -> None:
    array.reshape(-1)[at : at + len(lanes)] = lanes


@kernel
def filled(lanes: NDArray, number: float) -> NDArray:
    """Return lanes of the same width and type, which all hold `number`."""
    return np.full(len(lanes), number, lanes.dtype)


@kernel
def where_below(first: NDArray, second: NDArray, then: NDArray, otherwise: NDArray) -> NDArray:
    """`then` may be a number."""
    return np.where(first < second, then, otherwise).astype(otherwise.dtype)


@kernel
def any_below(first: NDArray, second: NDArray) -> bool:
    return bool((first < second).any())


@kernel
def least(first: NDArray, second: NDArray) -> NDArray:
    return np.where(first < second, first, second)


@kernel
def numbered(squares: NDArray, mask: int, numbers: NDArray) -> NDArray:
    """Return the bits of single-precision `squares`, with `numbers` in the bits of the `mask`.

    Squares sort as their bits do, so the `least` of the results says which number it came from.
    """
    return ((squares.view(np.int32) & ~mask) | numbers).astype(np.int32)
