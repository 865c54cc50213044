"""A sparse matrix with equal blocks on its diagonal, without the loop of SciPy's `block_diag`."""

import numpy as np
from scipy import sparse

from coreg.linalg.backend import HostArray, SparseMatrix


def block_diagonal(blocks: HostArray) -> SparseMatrix:
    """Return the matrix (n R, n C) of `blocks` (n, R, C). Zeros in a block are stored too."""
    index = np.arange(len(blocks) + 1)
    return sparse.csr_array(sparse.bsr_array((np.ascontiguousarray(blocks), index[:-1], index)))
