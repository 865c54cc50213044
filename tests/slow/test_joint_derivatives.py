"""The joint objective on a tiny cage: derivatives against differences, steps against dense ones."""

from dataclasses import fields, replace

import numpy as np
import pytest

from coreg.joint.settings import TermWeights
from coreg.joint.state import UNKNOWNS, Correspondences, Layout
from tests.support.numerics import differences
from tests.support.tubes import joint_problem

TERMS = ["data", *(field.name for field in fields(TermWeights))]


def residuals(problem, state):
    """Return each term's weighted residuals, from the forward code alone."""
    ((posed, data),), scans = problem.each(state, lambda *both: both), len(state.poses)
    found = {"data": np.column_stack(data.residuals()).ravel() / len(data.offsets) ** 0.5}
    for name, probes in data.batch.probes.items():
        found[name] = probes.linearised(posed.points)[0].ravel() / scans**0.5
    found |= {name: term(state).residuals for name, term in problem.priors.terms(UNKNOWNS).items()}
    return {name: getattr(problem.stage.terms, name, 1) * each for name, each in found.items()}


def numerical_jacobians(problem, state):
    """Columns are the layout's, then s, t and psi of each point."""
    layout, (old,), (batch,) = Layout(state, UNKNOWNS), state.correspondences, problem.batches
    at_rest = residuals(problem, state)

    def stacked(vector):
        own = vector[layout.size :].reshape(-1, 3)
        places = batch.surface.walk(old.places, problem.stage.sliding * own[:, :2])
        moved = Correspondences(places, old.confidences + own[:, 2])
        moved = replace(state.moved(layout.split(vector)), correspondences=(moved,))
        return np.concatenate(list(residuals(problem, moved).values()))

    whole = differences(stacked, np.zeros(layout.size + 3 * len(batch.points)))
    ends = np.cumsum([len(each) for each in at_rest.values()])
    return dict(zip(at_rest, np.split(whole, ends[:-1]), strict=True))


@pytest.fixture(scope="module")
def linearised(tube_cage, once):
    _, problem, state = joint_problem(tube_cage, np.random.default_rng(0))
    return problem, state, once("jacobians", lambda _: numerical_jacobians(problem, state))


@pytest.fixture(scope="module")
def by_unknowns(linearised):
    """The posed points' Jacobian (nM, 3, unknowns), column by column from `forward`."""
    problem, state, _ = linearised
    equations = problem.linearise(state)
    (batch,), layout = equations.batches, equations.layout
    return np.stack([batch.forward(layout.split(each)) for each in np.eye(layout.size)], axis=2)


@pytest.mark.parametrize("name", TERMS)
def test_a_terms_jacobian_matches_differences(linearised, by_unknowns, name):
    problem, state, numerical = linearised
    layout, expected = Layout(state, UNKNOWNS), numerical[name]
    ((posed, data),) = problem.each(state, lambda *both: both)
    found = np.zeros_like(expected)

    def at(stencil):
        return np.stack([stencil.on(each) for each in np.moveaxis(by_unknowns, 2, 0)], axis=2)

    if name == "data":
        blocks = data.blocks(1 / len(data.offsets), sliding=True)
        rows = found.reshape(len(data.offsets), 4, -1)
        rows[:, :3, : layout.size] = blocks.scales[:, None, None] * at(data.stencil)
        for point, row in enumerate(rows):
            first = layout.size + 3 * point
            row[:, first : first + 3] = np.vstack([blocks.columns[point], blocks.extra_rows[point]])
    elif probes := data.batch.probes.get(name):
        rows = probes.linearised(posed.points)[1] @ at(probes.stencil) / len(state.poses) ** 0.5
        found[:, : layout.size] = rows.reshape(len(found), -1)
    else:
        for unknown, block in problem.priors.terms(UNKNOWNS)[name](state).jacobians.items():
            found[:, layout.spans[unknown]] = block.toarray()
    found *= getattr(problem.stage.terms, name, 1)
    assert np.abs(expected).max() > 1e-5
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


def test_the_adjoint_is_the_transpose(linearised, by_unknowns, rng):
    problem, state, _ = linearised
    equations, pull = problem.linearise(state), rng.normal(size=by_unknowns.shape[:2])
    (batch,) = equations.batches
    found = equations.layout.joined(batch.by_subject(batch.posed.adjoint(pull, UNKNOWNS)))
    np.testing.assert_allclose(found, np.tensordot(pull, by_unknowns, 2), atol=1e-10)


def test_the_cost_is_the_sum_of_all_terms(linearised):
    problem, state, _ = linearised
    expected = {name: each @ each for name, each in residuals(problem, state).items()}
    assert sorted(expected) == sorted(TERMS)
    assert problem.energies(state) == pytest.approx(expected)


@pytest.mark.parametrize("sliding", [True, False])
@pytest.mark.usefixtures("solver")
def test_the_eliminated_step_equals_the_dense_one(linearised, sliding):
    problem, state, numerical = linearised
    problem = replace(problem, stage=replace(problem.stage, sliding=sliding))
    equations, damping = problem.linearise(state), 0.01
    jacobian = np.vstack(list(numerical.values()))
    if not sliding:
        jacobian[:, equations.layout.size :] *= np.tile([0, 0, 1], 36)
    at_rest = np.concatenate(list(residuals(problem, state).values()))
    scaling = np.append(equations.preconditioner.scaling, equations.batches[0].blocks.diagonal())
    system = jacobian.T @ jacobian + damping * np.diag(scaling)
    expected = -np.linalg.solve(system, at_rest @ jacobian)
    step, fall = equations.step(damping, tolerance=1e-9)
    found = np.append(equations.layout.joined(step.unknowns), step.points)
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())
    assert fall == pytest.approx(at_rest @ at_rest - np.sum((at_rest + jacobian @ expected) ** 2))
