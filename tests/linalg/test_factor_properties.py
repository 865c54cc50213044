"""The factorisations and the kernels that pack and apply them, against SciPy, on awkward input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

from coreg.linalg.cholesky import Cholesky, available_solvers
from coreg.linalg.substitution import Panels

seeded = settings(max_examples=60, deadline=None, derandomize=True, database=None)
solvers = pytest.mark.parametrize("solver", available_solvers())


@st.composite
def strictly_lower(draw):
    """Some entries are stored zeros, some have products that underflow, and rows may be empty."""
    size, density = draw(st.integers(1, 30)), draw(st.sampled_from([0, 0.05, 0.2, 0.6, 1]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    rows, columns = np.nonzero(np.tril(rng.random((size, size)) < density, -1))
    entries = rng.uniform(-1, 1, len(rows)) * rng.choice([1, 1, 0, 1e-200, 5e-324], len(rows))
    return rows, columns, entries / size, size


def with_unit_diagonal(rows, columns, entries, size):
    """Sums of sparse matrices would drop the stored zeros."""
    places = np.append(rows, np.arange(size)), np.append(columns, np.arange(size))
    return sparse.csc_array((np.append(entries, np.ones(size)), places), shape=(size, size))


def symmetric(rows, columns, entries, size):
    both = np.append(rows, columns), np.append(columns, rows)
    return with_unit_diagonal(*both, np.tile(entries, 2), size)


@seeded
@given(strictly_lower(), st.integers(1, 4))
def test_any_lower_triangle_is_packed_whole_and_solved(below, sides):
    lower, rng = with_unit_diagonal(*below), np.random.default_rng(0)
    dense, size = lower.toarray(), lower.shape[0]
    panels, order = Panels.of(lower, np.float64), rng.permutation(size)
    row, within = np.nonzero(panels.entries)
    columns = np.repeat(panels.firsts[:-1], np.diff(panels.starts))[row] + within
    packed = sparse.coo_array((panels.entries[row, within], (panels.rows[row], columns)))
    np.testing.assert_array_equal(packed.toarray(), dense)
    right = rng.normal(size=(size, sides))
    expected = linalg.cho_solve((dense, True), right[order])
    np.testing.assert_allclose(panels.solve(right, order)[order], expected, atol=1e-12)


@solvers
@seeded
@given(strictly_lower(), st.sampled_from([1e-200, 1e-30, 1, 1e30, 1e200]), st.booleans())
def test_a_definite_matrix_is_solved_at_any_scale(solver, below, scale, rough):
    matrix = symmetric(*below)
    right = np.random.default_rng(0).normal(size=(matrix.shape[0], 5))
    found = Cholesky(scale * matrix, solver, rough).solve(right)
    expected = linalg.solve(matrix.toarray(), right)
    np.testing.assert_allclose(scale * found, expected, atol=1e-5 if rough else 1e-12)


@solvers
@seeded
@given(strictly_lower(), st.sampled_from([np.nan, np.inf, 0.0, -1.0, "empty row"]), st.data())
def test_a_bad_diagonal_entry_is_refused(solver, below, fault, data):
    matrix = symmetric(*below).toarray()
    row = data.draw(st.integers(0, len(matrix) - 1))
    if fault == "empty row":
        matrix[row] = matrix[:, row] = 0
    else:
        matrix[row, row] = fault
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(sparse.csr_array(matrix), solver)


@solvers
@pytest.mark.parametrize("entry", [np.nan, 1.0, 2.0, 1e300])
def test_a_matrix_that_is_not_positive_definite_is_refused(solver, entry):
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(sparse.csr_array([[1.0, entry], [entry, 1.0]]), solver)


@solvers
def test_zeros_in_the_factor_are_kept_so_that_columns_share_panels(solver):
    rows, columns = np.tril_indices(8, -1)
    factor = Cholesky(symmetric(rows, columns, np.zeros(len(rows)), 8), solver)._factor
    assert factor.firsts.tolist() == [0, 4, 8]


@solvers
def test_right_hand_sides_may_be_empty_zero_or_nan_but_not_of_another_length(solver):
    assert Cholesky(sparse.csr_array((0, 0)), solver).solve(np.zeros((0, 3))).shape == (0, 3)
    factor = Cholesky(4 * sparse.eye_array(5), solver)
    assert factor.solve(np.zeros((5, 0))).shape == (5, 0)
    found = factor.solve(np.tile([0, np.nan, 8], (5, 1)))
    np.testing.assert_allclose(found, np.tile([0, np.nan, 2], (5, 1)))
    for length in (4, 6):
        with pytest.raises(ValueError, match="do not match"):
            factor.solve(np.ones(length))


@pytest.mark.parametrize("dense", [[[1, 0], [1, 0]], [[0, 0], [1, 1]], [[1, 1], [0, 1]], [[1, 1]]])
def test_only_a_lower_triangle_with_a_full_diagonal_is_packed(dense):
    with pytest.raises(ValueError, match="not lower triangular"):
        Panels.of(sparse.csc_array(np.array(dense, float)), np.float64)
