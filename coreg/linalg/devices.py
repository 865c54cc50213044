"""The GPU: every call that coreg makes to CuPy outside the array API standard.

Where there is no GPU, the tests put a stand-in with the same methods in its place.
"""

import warnings
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from coreg.errors import InputError, one_line

DEVICES = ("cpu", "cuda")
_TOOLKIT = (
    "CuPy needs the system's CUDA Toolkit, or the one that 'cupy-cuda12x[ctk]' or "
    "'cupy-cuda13x[ctk]' brings"
)


class Cuda:
    """CuPy's current device; CUDA_VISIBLE_DEVICES chooses it."""

    def __init__(self) -> None:
        try:
            with warnings.catch_warnings(action="ignore"):  # the error below says it in one line
                import cupy
        except ImportError:
            raise InputError(
                "--device cuda needs CuPy: install the extra 'cuda12' or 'cuda13' to match your "
                f"CUDA version, or use --device cpu. {_TOOLKIT}"
            ) from None
        if not hasattr(cupy.ndarray, "mT"):
            raise InputError(f"--device cuda needs CuPy 14 or later, not {cupy.__version__}")
        try:
            cupy.cuda.runtime.getDeviceCount()  # raises without a driver or a device
        except (RuntimeError, ImportError, OSError) as error:
            raise InputError(
                f"--device cuda: CuPy finds no usable GPU ({one_line(error)}); use --device cpu. "
                f"Besides a driver, {_TOOLKIT}"
            ) from None
        try:
            import cupyx.scipy.sparse.linalg  # loads the Toolkit's cuBLAS
        except (RuntimeError, ImportError, OSError) as error:
            raise InputError(
                f"--device cuda: a CUDA library is missing ({one_line(error)}). {_TOOLKIT}"
            ) from None
        self._cupy, self._sparse = cupy, cupyx.scipy.sparse

    def free_bytes(self) -> int:
        return self._cupy.cuda.runtime.memGetInfo()[0]

    def upload(self, values: np.ndarray) -> Any:
        return self._cupy.asarray(values, order="C")

    def download(self, array: Any) -> np.ndarray:
        return self._cupy.asnumpy(array)

    def matrix(self, matrix: sparse.csr_array) -> Any:
        """Upload a sparse matrix whose rows are sorted and have no duplicates."""
        return self._sparse.csr_matrix(sparse.csr_matrix(matrix, dtype=np.float64))

    def product(self, matrix: Any, columns: Any) -> Any:
        """Multiply an uploaded (m, n) matrix by `columns` (n, c). Neither is empty."""
        return matrix @ columns

    def add_rows(self, index: Any, values: Any, size: int) -> Any:
        """Sum the rows of `values` (n, ...) into the rows `index` (n,), in no fixed order."""
        sums = self._cupy.zeros((size, *values.shape[1:]), values.dtype)
        self._cupy.add.at(sums, index, values)
        return sums


@cache
def gpu() -> Cuda:
    """Return the GPU back end, which handles every array that is not NumPy's."""
    return Cuda()


def check_device(name: str) -> None:
    if name not in DEVICES:
        raise InputError(f"--device must be one of {', '.join(DEVICES)}, not '{name}'")
    if name != "cpu":
        gpu()
