"""The joint objective on a tiny cage: derivatives against differences, steps against dense ones."""

from dataclasses import fields, replace

import numpy as np
import pytest

from coreg.body.parameters import Parameters
from coreg.joint.correspondences import nearest_samples, ray_hits, updated
from coreg.joint.inference import limit_mesh
from coreg.joint.initial import training_start
from coreg.joint.objective import JointProblem
from coreg.joint.optimiser import all_places
from coreg.joint.posing import Posed, Skin
from coreg.joint.settings import JointSettings, Stage, TermWeights
from coreg.joint.state import UNKNOWNS, Correspondences, Layout
from tests.support.figure import joint_problem
from tests.support.numerics import differences

TERMS = ["data", *(field.name for field in fields(TermWeights))]


def residuals(problem, state):
    """Return each term's weighted residuals, from the forward code alone."""
    ((posed, data),), scans = problem.each(state, lambda *both: both), len(state.poses)
    found = {"data": np.column_stack(data.residuals()).ravel() / len(data.misses) ** 0.5}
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
def linearised(tube_cage):
    _, problem, state = joint_problem(tube_cage, np.random.default_rng(0))
    return problem, state, numerical_jacobians(problem, state)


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
        blocks = data.blocks(1 / len(data.misses), sliding=True)
        rows = found.reshape(len(data.misses), 4, -1)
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


def test_the_best_confidence_gives_the_geman_mcclure_kernel(linearised):
    problem, state, _ = linearised
    (data,) = problem.each(state, lambda _, data: data)
    squares, radius = (data.misses**2).sum(axis=1), data.reach**2
    settled = problem.energies(replace(state, correspondences=(data.settled(),)))["data"]
    assert settled == pytest.approx(np.mean(radius * squares / (squares + radius)))
    assert settled < problem.energies(state)["data"]


@pytest.mark.parametrize("sliding", [True, False])
@pytest.mark.usefixtures("solver")
def test_accepted_steps_lower_the_cost_and_keep_the_constraints(tube_cage, rng, sliding):
    optimiser, problem, state = joint_problem(tube_cage, rng, sliding=sliding, points=200, scans=7)
    optimiser = replace(optimiser, settings=replace(optimiser.settings, inner_steps=20))
    damping, unused = 1e-6, state.model.weights == 0
    at_first = problem.energies(state)["data"]
    for iteration in range(1, 5):
        done = optimiser.iterate(state, damping, iteration, 4)
        state, damping = done.state, done.damping
        assert done.costs
        assert all(after < before for before, after in done.costs)
        assert sum(done.energies.values()) == pytest.approx(done.costs[-1][1])
    assert done.energies["data"] < 0.01 * at_first
    assert ((state.model.weights >= 0) & (state.model.weights <= 1)).all()
    assert not state.model.weights[unused].any()


def test_an_iteration_says_why_it_stopped(tube_cage, rng, monkeypatch):
    optimiser, _, state = joint_problem(tube_cage, rng)
    done = optimiser.iterate(state, 0.01, 2, 4)
    assert (len(done.costs), done.stopped) == (optimiser.settings.steps, "step limit")
    monkeypatch.setattr(JointProblem, "cost", lambda *_: 1.0)
    stuck = optimiser.iterate(state, 0.01, 2, 4)
    assert (stuck.costs, stuck.stopped) == ([], "no descent")


@pytest.mark.parametrize("proposal", [nearest_samples, ray_hits])
def test_a_discrete_update_finds_the_surface_and_never_loses_it(tube_cage, rng, proposal):
    optimiser, _, state = joint_problem(tube_cage, rng, points=200, scans=1)
    cage, (scan,) = state.model.cage, optimiser.batches[0].scans
    posed = Posed(Skin(state.model, "cpu"), state.betas, state.poses).points[:24]
    nearest = cage.grid.closest(scan.points, cage.grid.on(posed))

    def distances(places):
        return np.linalg.norm(cage.surface.positions(places).on(posed) - scan.points, axis=1)

    found, kept = (updated(cage, posed, scan, p, (proposal,)) for p in (all_places(state), nearest))
    assert np.median(distances(all_places(state)) - distances(nearest)) > 0.2
    assert np.median(distances(found) - distances(nearest)) < 0.03
    assert np.quantile(distances(kept) - distances(nearest), 0.95) <= 0


def test_the_limit_mesh_is_the_surface_that_was_fitted(linearised):
    _, state, _ = linearised
    posed = Posed(Skin(state.model, "cpu"), state.betas[:1], state.poses[:1]).points[:24]
    found = limit_mesh(state.model, state.betas[0], state.poses[0])
    np.testing.assert_allclose(found, state.model.cage.grid.on(posed), atol=1e-12)


@pytest.mark.parametrize("iterations", [1, 2, 8, 50])
def test_the_schedule_ends_at_the_settings(iterations):
    settings = JointSettings()
    stages = [Stage.at(each + 1, iterations, settings) for each in range(iterations)]
    ending = replace(settings.terms, joints_2d=0, surface_2d=0)
    assert stages[-1] == Stage(ending, pytest.approx(settings.last_reach), True, False)
    assert sorted(stages, key=lambda stage: -stage.reach) == stages
    assert iterations == 1 or (stages[0].rigid_skin and not stages[0].sliding)


def test_several_people_can_start_with_no_shapes(tube_cage):
    fits = [Parameters.zero(len(tube_cage.parents), tube_cage.components)] * 3
    priors, betas = training_start(tube_cage, fits, np.arange(3), JointSettings(shapes=0))
    assert betas.tolist() == [[0]] * 3 and not priors.start.basis[1:].any()
