"""Lanes as small NumPy arrays: a slow fallback that works without Numba or its internals.

Offsets count the entries of a C-contiguous array of any shape.
"""

import numpy as np
from numpy.typing import NDArray

from coreg.linalg.compiler import kernel


@kernel
def four(array: NDArray, offset: int) -> NDArray:
    """Load four entries."""
    return array.reshape(-1)[offset : offset + 4].copy()


@kernel
def eight(array: NDArray, offset: int) -> NDArray:
    """Load eight entries."""
    return array.reshape(-1)[offset : offset + 8].copy()


@kernel
def store(array: NDArray, offset: int, lanes: NDArray) -> None:
    array.reshape(-1)[offset : offset + len(lanes)] = lanes


@kernel
def filled(lanes: NDArray, number: float) -> NDArray:
    """Return lanes of the same width and type, which all hold `number`."""
    return np.full(len(lanes), number, lanes.dtype)


@kernel
def where_below(first: NDArray, second: NDArray, then: NDArray, otherwise: NDArray) -> NDArray:
    """Select `then` where first < second, and `otherwise` elsewhere. `then` may be a number."""
    return np.where(first < second, then, otherwise).astype(otherwise.dtype)


@kernel
def any_below(first: NDArray, second: NDArray) -> bool:
    return bool((first < second).any())


@kernel
def least(first: NDArray, second: NDArray) -> NDArray:
    return np.where(first < second, first, second)
