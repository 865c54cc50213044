"""The derivatives of a hand's fit, and the grips of a registered mesh."""

import numpy as np

from coreg.body.parameters import Parameters
from coreg.body.parts import part_weight
from coreg.fitting.hands.fit import fit_known_hands
from coreg.fitting.hands.model import RIGID
from coreg.fitting.hands.wrists import hand_problem
from tests.support.fingers import CURLED, FIST, grip, mean_miss, on_hands


def test_a_hands_jacobian_matches_finite_differences(starter, rng):
    samples = starter.template.samples
    samples = samples[samples.on(part_weight(starter, ["right_hand"])) > 0.5].every(10)
    fit = Parameters.zero(24, starter.components)
    problem = hand_problem(starter, fit, 1, samples, np.zeros((0, 3)))
    state = problem.start.moved(rng.normal(0, 0.1, RIGID + len(problem.start.grip)))
    step = 1e-6 * rng.normal(size=RIGID + len(state.grip))
    ahead, back = (problem.hand.pose(state.moved(sign * step))[0] for sign in (1, -1))
    jacobian = problem.hand.pose(state, slopes=True)[1][:, :, : len(step)]
    assert np.allclose(jacobian @ step, (ahead - back)[:, :3] / 2, atol=1e-12)


def test_a_hands_prior_matches_finite_differences(starter, rng):
    fit, samples = Parameters.zero(24, starter.components), starter.template.samples[:1]
    problem = hand_problem(starter, fit, 0, samples, np.zeros((0, 3)))
    far = rng.normal(0, 3, RIGID + len(problem.start.grip))
    step = 1e-6 * rng.normal(size=len(far))
    far[:3] = 0  # the slopes of the wrist's angles are exact only while it is straight
    state = problem.start.moved(far)
    rows, ahead, back = (problem._prior.rows(state.moved(sign * step)) for sign in (0, 1, -1))
    assert len(rows) > len(far)  # some fingers are out of range
    np.testing.assert_allclose(rows[:, :-1] @ step, (ahead - back)[:, -1] / 2, atol=1e-10)


def test_the_grips_of_a_registered_mesh_are_found(starter):
    hands = grip(starter, CURLED, FIST)
    fit = fit_known_hands(starter, starter(hand_pose=hands).vertices, Parameters.zero(24, 0))
    truth, found = starter(hand_pose=hands).vertices, starter(**vars(fit)).vertices
    assert mean_miss(found, truth, on_hands(starter)) < 0.002
