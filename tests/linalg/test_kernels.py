"""The compiled sparse products against SciPy, with stored zeros, underflow, NaN and empty rows."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from coreg.linalg.backend import scatter_add, sparse_product
from coreg.linalg.stencil import Stencil

seeded = settings(max_examples=40, deadline=None, derandomize=True, database=None)
numbers = st.sampled_from([0.0, -0.0, 1.0, -2.5, 1e-200, 5e-324, np.nan])
sizes = st.integers(0, 6)


@seeded
@given(st.data(), sizes, st.integers(1, 6), sizes)
def test_products_and_sums_of_rows(data, height, width, count):
    count *= height > 0
    rows = data.draw(arrays(int, count, elements=st.integers(0, max(height - 1, 0))))
    columns = data.draw(arrays(int, count, elements=st.integers(0, width - 1)))
    entries = data.draw(arrays(float, count, elements=numbers))
    values = data.draw(arrays(float, (width, 3), elements=numbers))
    matrix = sparse.csr_array((entries, (rows, columns)), shape=(height, width))
    np.testing.assert_allclose(sparse_product(matrix, values), matrix @ values, atol=1e-12)
    adding = sparse.csr_array((np.ones(count), (rows, np.arange(count))), shape=(height, count))
    sums = scatter_add(rows, values[columns], height)
    np.testing.assert_allclose(sums, adding @ values[columns], atol=1e-12)


@seeded
@given(st.data(), sizes, st.integers(1, 6), sizes)
def test_a_stencil_and_its_adjoint(data, height, size, width):
    index = data.draw(arrays(np.int32, (height, width), elements=st.integers(0, size - 1)))
    weights = data.draw(arrays(float, (height, width), elements=numbers))
    starts, rng = width * np.arange(height + 1), np.random.default_rng(0)
    matrix = sparse.csr_array((weights.ravel(), index.ravel(), starts), shape=(height, size))
    stencil, points, values = (
        Stencil(index, weights, size),
        *np.split(rng.normal(size=(size + height, 3)), [size]),
    )
    np.testing.assert_allclose(stencil.on(points), matrix @ points, atol=1e-12)
    np.testing.assert_allclose(stencil.spread(values), matrix.T @ values, atol=1e-12)
