"""A GPU for machines without one: array-api-strict's second device, on which any array that is
used outside the standard, or taken to the host by stealth, raises."""

from types import SimpleNamespace

import array_api_strict as strict
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from coreg.linalg.devices import Cuda

DEVICE = strict.Device("device1")


def _peek(array):
    assert array.device == DEVICE
    return np.from_dlpack(array, device="cpu")


def _poke(values):
    return strict.asarray(np.array(values), device=DEVICE)


def _spsolve_triangular(matrix, columns, lower):
    """CuPy's before 14.3 at its worst: unless in Fortran order, it reads a workspace of NaNs."""
    solution = spsolve_triangular(matrix, columns, lower=lower)
    return solution if columns.flags.f_contiguous else np.full_like(solution, np.nan)


class StandIn:
    """Has the methods of `devices.Cuda`, demands what CuPy demands, and counts transfers."""

    # What `Cuda.substitute` itself runs on here, as the standard knows no order in memory.
    _cupy = np
    _sparse = SimpleNamespace(linalg=SimpleNamespace(spsolve_triangular=_spsolve_triangular))

    def __init__(self):
        self.transfers = 0

    def upload(self, values):
        assert isinstance(values, np.ndarray)
        self.transfers += 1
        return _poke(values)

    def download(self, array):
        self.transfers += 1
        return _peek(array)

    def matrix(self, matrix):
        assert matrix.format == "csr"
        assert matrix.has_canonical_format
        self.transfers += 1
        indices = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)  # as on the GPU
        return sparse.csr_array((matrix.data.copy(), *indices), matrix.shape)

    def product(self, matrix, columns):
        assert (columns.ndim, columns.dtype) == (2, strict.float64)
        assert matrix.nnz and columns.size
        return _poke(matrix @ _peek(columns))

    def substitute(self, matrix, columns, lower):
        assert columns.ndim == 2
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        assert (matrix.indices <= rows if lower else matrix.indices >= rows).all()
        return _poke(Cuda.substitute(self, matrix, np.ascontiguousarray(_peek(columns)), lower))

    def add_rows(self, index, values, size):
        sums = np.zeros((size, *values.shape[1:]))
        np.add.at(sums, _peek(index), _peek(values))
        return _poke(sums)
