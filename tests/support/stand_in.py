"""A GPU for machines without one: array-api-strict's second device, on which any array that is
used outside the standard, or taken to the host by stealth, raises."""

import array_api_strict as strict
import numpy as np
from scipy import sparse

DEVICE = strict.Device("device1")


def _peek(array):
    assert array.device == DEVICE
    return np.from_dlpack(array, device="cpu")


def _poke(values):
    return strict.asarray(np.array(values), device=DEVICE)


class StandIn:
    """Has the methods of `devices.Cuda`, demands what CuPy demands, and counts transfers."""

    def __init__(self):
        self.transfers = 0

    def free_bytes(self):
        return 16 * 10**9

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

    def add_rows(self, index, values, size):
        sums = np.zeros((size, *values.shape[1:]))
        np.add.at(sums, _peek(index), _peek(values))
        return _poke(sums)
