from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse

from coreg import InputError
from coreg.linalg import caches, cholesky
from coreg.linalg.active_set import minimise_on_simplices
from coreg.linalg.cholesky import Cholesky, available_solvers, default_solver
from coreg.linalg.levenberg_marquardt import NormalEquations, SharedEquations, levenberg_marquardt
from coreg.linalg.pcg import conjugate_gradients
from tests.support.numerics import definite


@pytest.mark.parametrize("shape", [(), (1,), (3,), (7,), (3, 3)])
@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_cholesky_matches_a_dense_solve(rng, solver, shape, scale):
    matrix, right = scale * definite(rng, 30), rng.normal(size=(30, *shape))
    solution = Cholesky(sparse.csr_array(matrix), solver).solve(right)
    expected = np.linalg.solve(matrix, right.reshape(30, -1)).reshape(right.shape)
    np.testing.assert_allclose(scale * solution, scale * expected, atol=1e-9)


@pytest.mark.parametrize("scale", [1e-40, 1, 1e40])
@pytest.mark.usefixtures("solver")
def test_a_rough_factor_nearly_solves(rng, scale):
    matrix, right = definite(rng, 30), rng.normal(size=(30, 3))
    solution = Cholesky(sparse.csr_array(matrix), rough=True).solve(scale * right)
    np.testing.assert_allclose(matrix @ solution / scale, right, atol=1e-3)


def test_a_kept_factor_is_read_again_and_survives_damage(rng, tmp_path, monkeypatch):
    monkeypatch.setattr(caches, "private_folder", lambda _: tmp_path)
    monkeypatch.setattr(caches, "_MOST_KEPT", 2)
    monkeypatch.setattr(cholesky, "_WORTH_KEEPING", 0)
    made, factorise = [], cholesky._factor_qdldl
    monkeypatch.setitem(cholesky._FACTORISERS, "qdldl", lambda a: made.append(a) or factorise(a))
    matrix, right = definite(rng, 30), rng.normal(size=30)

    def factorisations(factor):
        solver = Cholesky(sparse.csr_array(factor * matrix), "qdldl", cached=True)
        np.testing.assert_allclose(factor * matrix @ solver.solve(right), right, atol=1e-9)
        return len(made)

    assert [factorisations(1), factorisations(1)] == [1, 1]
    (file,) = tmp_path.iterdir()
    content = file.read_bytes()
    file.write_bytes(content[:2000] + bytes(50 * [1]) + content[2050:])
    assert [factorisations(factor) for factor in (1, 1, 2, 3)] == [2, 2, 3, 4]
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif("cholmod" not in available_solvers(), reason="CHOLMOD is not installed")
def test_both_back_ends_agree_on_the_template(starter, rng):
    surface = starter.template.surface
    matrix = 1e-9 * surface.bilaplacian + sparse.diags_array(surface.mass)
    right = surface.mass[:, None] * rng.normal(size=starter.mean.shape)
    first, second = (Cholesky(matrix, name).solve(right) for name in ("cholmod", "qdldl"))
    np.testing.assert_allclose(first, second, atol=1e-7)
    np.testing.assert_allclose(matrix @ first, right, atol=1e-9)


def test_the_solver_is_chosen_by_a_variable(monkeypatch):
    monkeypatch.setenv("COREG_SOLVER", "QDLDL")
    assert default_solver() == "qdldl"
    monkeypatch.setenv("COREG_SOLVER", "magic")
    with pytest.raises(InputError, match="COREG_SOLVER=magic"):
        default_solver()


def test_conjugate_gradients_descend_to_the_dense_solution(rng):
    matrix, right = definite(rng, 20), rng.normal(size=(20, 3))

    def after(steps):
        diagonal = np.diag(matrix)[:, None]
        start = np.zeros_like(right)
        options = {"start": start, "tolerance": 1e-12, "max_steps": steps}
        return conjugate_gradients(
            matrix.dot, right, preconditioner=lambda r: r / diagonal, **options
        ).value

    energies = [np.vdot(x, matrix @ x - 2 * right) for x in map(after, range(8))]
    assert (np.diff(energies) < 0).all()
    np.testing.assert_allclose(after(500), np.linalg.solve(matrix, right), atol=1e-8)


def test_conjugate_gradients_say_why_they_stopped():
    def outcome(right, max_steps):
        matrix = np.diag([1.0, 2, 2, 5])  # three distinct eigenvalues take three steps
        found = conjugate_gradients(
            matrix.dot, right, preconditioner=np.copy, tolerance=1e-9, max_steps=max_steps
        )
        return found.steps, found.stopped

    assert outcome(np.ones(4), 10) == (3, "converged")
    assert outcome(np.ones(4), 2) == (2, "step limit")
    assert outcome(np.zeros(4), 10) == (0, "converged")


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.usefixtures("solver")
def test_the_active_set_finds_the_best_of_all_faces(seed):
    rng, groups = np.random.default_rng(seed), np.repeat(np.arange(3), 3)
    hessian, right = definite(rng, 9), 2 * rng.normal(size=9)
    faces = []
    for free in map(np.array, product([False, True], repeat=9)):
        sums = np.eye(3)[groups[free]]
        if sums.any(axis=0).all():
            system = np.block([[hessian[np.ix_(free, free)], sums], [sums.T, np.zeros((3, 3))]])
            faces.append(np.zeros(9))
            faces[-1][free] = np.linalg.solve(system, np.append(right[free], np.ones(3)))[:-3]
    best = min((x for x in faces if x.min() >= 0), key=lambda x: x @ (hessian @ x - 2 * right))
    corner = np.tile([1.0, 0, 0], 3)  # from here, entries have to be released as well as clamped
    found = minimise_on_simplices(sparse.csr_array(hessian), right, groups, corner, tolerance=1e-12)
    np.testing.assert_allclose(found.value, best, atol=1e-9)
    assert found.stopped == "converged"


@pytest.mark.parametrize(
    ("max_steps", "steps", "stopped"),
    [(1, 1, "step limit"), (2, 2, "converged"), (9, 2, "converged")],
)
@pytest.mark.usefixtures("solver")
def test_the_active_set_says_why_it_stopped(max_steps, steps, stopped):
    """The first step goes to (1.5, -0.5), and the second holds the negative entry at zero."""
    problem = sparse.eye_array(2, format="csr"), np.array([2.0, 0]), np.zeros(2, int)
    found = minimise_on_simplices(*problem, np.full(2, 0.5), tolerance=1e-12, max_steps=max_steps)
    assert (found.steps, found.stopped) == (steps, stopped)
    np.testing.assert_allclose(found.value, [1, 0])


class Rosenbrock:
    def cost(self, x):
        return optimize.rosen(x)

    def linearise(self, x):
        residuals = np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])
        return NormalEquations.of(np.array([[-20 * x[0], 10], [-1, 0]]), residuals)


def test_levenberg_marquardt_only_descends():
    found = levenberg_marquardt(Rosenbrock(), np.array([-1.2, 1.0]), max_steps=100)
    assert (np.diff(found.costs) < 0).all()
    np.testing.assert_allclose(found.value, 1, atol=1e-6)


@pytest.mark.parametrize(
    ("start", "tolerance", "steps", "stopped"),
    [
        ([-1.2, 1], 1e-4, 3, "step limit"),
        ([-1.2, 1], 100, 1, "converged"),
        ([1.0, 1], 1e-4, 0, "no descent"),
    ],
)
def test_levenberg_marquardt_says_why_it_stopped(start, tolerance, steps, stopped):
    found = levenberg_marquardt(Rosenbrock(), np.array(start), max_steps=3, tolerance=tolerance)
    assert (found.steps, found.stopped) == (steps, stopped)
    assert len(found.costs) == steps + 1
    assert (found.costs[0], found.costs[-1]) == (optimize.rosen(start), optimize.rosen(found.value))


def test_the_eliminated_step_equals_the_dense_one(rng):
    blocks, rows, residuals = [], np.zeros((3, 10, 14)), rng.normal(size=(3, 10))
    for number in range(3):
        jacobian = rng.normal(size=(10, 6))
        rows[number][:, [*range(4 * number, 4 * number + 4), 12, 13]] = jacobian
        blocks.append(NormalEquations.of(jacobian, residuals[number]))
    dense = NormalEquations.of(rows.reshape(30, 14), residuals.ravel())
    for ours, expected in zip(SharedEquations(blocks, 2).step(0.1), dense.step(0.1), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-6)


@pytest.mark.parametrize("steps", [1, 4])
def test_split_conjugate_gradients_take_the_same_steps(rng, steps):
    first, second = (root @ root.T for root in rng.normal(size=(2, 12, 12)))
    right, inverse = rng.normal(size=(12, 3)), np.linalg.inv(first + np.eye(12))
    options = {"preconditioner": inverse.__matmul__, "tolerance": 0, "max_steps": steps}
    whole = conjugate_gradients((first + second + 0.5 * np.eye(12)).__matmul__, right, **options)
    excess = second - 0.5 * np.eye(12)
    split = conjugate_gradients(excess.__matmul__, right, split=True, **options)
    np.testing.assert_allclose(split.value, whole.value, atol=1e-10)
