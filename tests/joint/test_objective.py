"""The joint mode's objective and its optimiser, on a tiny cage."""

from dataclasses import replace

import numpy as np
import pytest

from coreg.body.parameters import Parameters
from coreg.joint.correspondences import best_places, nearest_samples, ray_hits
from coreg.joint.inference import limit_mesh
from coreg.joint.initial import training_start
from coreg.joint.objective import JointProblem
from coreg.joint.optimiser import all_places
from coreg.joint.posing import DeviceModel, PosedCages
from coreg.joint.settings import JointSettings, Stage
from tests.support.tubes import joint_problem


def test_the_best_confidence_gives_the_geman_mcclure_kernel(tube_cage, rng):
    _, problem, state = joint_problem(tube_cage, rng)
    (data,) = problem.each(state, lambda _, data: data)
    squares, radius = (data.offsets**2).sum(axis=1), data.radius**2
    settled = problem.energies(replace(state, correspondences=(data.reweighted(),)))["data"]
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
    posed = PosedCages(DeviceModel(state.model, "cpu"), state.betas, state.poses).points[:24]
    nearest = cage.grid.closest(scan.points, cage.grid.on(posed))

    def distances(places):
        return np.linalg.norm(cage.surface.positions(places).on(posed) - scan.points, axis=1)

    found, kept = (
        best_places(cage, posed, scan, p, (proposal,)) for p in (all_places(state), nearest)
    )
    assert np.median(distances(all_places(state)) - distances(nearest)) > 0.2
    assert np.median(distances(found) - distances(nearest)) < 0.03
    assert np.quantile(distances(kept) - distances(nearest), 0.95) <= 0


def test_the_limit_mesh_is_the_surface_that_was_fitted(tube_cage, rng):
    *_, state = joint_problem(tube_cage, rng)
    posed = PosedCages(DeviceModel(state.model, "cpu"), state.betas[:1], state.poses[:1]).points[
        :24
    ]
    found = limit_mesh(state.model, state.betas[0], state.poses[0])
    np.testing.assert_allclose(found, state.model.cage.grid.on(posed), atol=1e-12)


@pytest.mark.parametrize("iterations", [1, 2, 8, 50])
def test_the_schedule_ends_at_the_settings(iterations):
    settings = JointSettings()
    stages = [Stage.at(each + 1, iterations, settings) for each in range(iterations)]
    ending = replace(settings.terms, joints_2d=0, surface_2d=0)
    assert stages[-1] == Stage(ending, pytest.approx(settings.last_reach), True, False)
    assert sorted(stages, key=lambda stage: -stage.radius) == stages
    assert iterations == 1 or (stages[0].rigid_skin and not stages[0].sliding)


def test_several_people_can_start_with_no_shapes(tube_cage):
    fits = [Parameters.zero(len(tube_cage.parents), tube_cage.components)] * 3
    priors, betas = training_start(tube_cage, fits, np.arange(3), JointSettings(shapes=0))
    assert betas.tolist() == [[0]] * 3 and not priors.start.basis[1:].any()
