"""The learned fitter against Levenberg-Marquardt and gradient descent, on poses from unseen clips.

The baselines minimise the same data term. Each gets its best prior or rate, chosen on other bodies.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from coreg.body.model import BodyModel, with_components
from coreg.body.model_file import load_model
from coreg.body.parameters import Parameters
from coreg.fitting.objective import PoseProblem, Targets
from coreg.fitting.point_model import PointModel
from coreg.geometry.rotations import rotation_matrices, rotation_vectors
from coreg.learned.fitter import STEPS, Estimate, Fitter
from coreg.learned.layers import Weights
from coreg.learned.posing import Skin
from coreg.learned.signals import COMPONENTS, KINDS, DataTerm, Signals
from coreg.learned.sparse_fit import shipped_fitter
from coreg.learned.training.fitter_examples import examples
from coreg.linalg.backend import HostArray, matvec
from coreg.linalg.levenberg_marquardt import Descent, NormalEquations, descend
from coreg.synthetic.poses import PoseSampler
from eval.bench import Bench, table
from eval.speed.one_core import one_core

Method = Callable[[Signals], Iterator[Estimate]]
_TEST_BODIES = 200  # in held-out poses
_TUNING_BODIES = 25  # in training poses, on which each baseline gets the best of its settings
_BASELINE_STEPS = 20  # more than the fitter's, to show where a baseline ends
# Prior weights, as the residual in metres that costs as much as one standard deviation.
_PRIORS = (0.0005, 0.002, 0.005, 0.012, 0.03, 0.08)
_TIES = (0, 0.005, 0.012, 0.03, 0.08)  # the same, for a prior around the regressor's answer
_START_SPREAD = 0.25  # radians: that prior's standard deviation
_RATES = (0.03, 0.06, 0.12, 0.2, 0.3)  # step sizes, for the scaled gradient


@dataclass(frozen=True)
class Trial:
    mesh: Skin
    truth: Estimate
    signals: Signals

    @classmethod
    def of(
        cls, model: BodyModel, term: DataTerm, captured: HostArray, count: int, seed: int
    ) -> "Trial":
        rng, sampler = np.random.default_rng(seed), PoseSampler(model, captured)
        mesh = Skin.of(
            PointModel.on_surface(model, model.template.coarse_samples.every(6)), COMPONENTS
        )
        poses = np.array([sampler.sample(rng, "captured") for _ in range(count)])
        return cls(mesh, *examples(term, mesh, poses, rng))

    def errors(self, method: Method, centred: bool) -> tuple[HostArray, float]:
        """Return the mean vertex error in mm after each step, and ms per body for five steps."""
        errors, seconds = [], 0.0
        for n in range(len(self.signals.seen)):
            steps, start_time = (
                method(Signals(*(x[n : n + 1] for x in vars(self.signals).values()))),
                time.perf_counter(),
            )
            first = [next(steps) for _ in range(STEPS + 1)]
            seconds += time.perf_counter() - start_time
            estimates = Estimate(
                *(np.concatenate(x, dtype="f4") for x in zip(*first, *steps, strict=True))
            )
            truth = self.mesh.pose(*(each[n : n + 1] for each in self.truth))
            residuals = self.mesh.pose(*estimates).positions - truth.positions
            errors.append(
                np.linalg.norm(
                    residuals - centred * residuals.mean(axis=1, keepdims=True), axis=2
                ).mean(axis=1)
            )
        return 1000 * np.mean(errors, axis=0), 1000 * seconds / len(errors)


def _gradient_descent(
    fitter: Fitter, weights: Weights, rate: float, signals: Signals
) -> Iterator[Estimate]:
    yield (x := next(fitter.estimates(weights, signals)))
    for _ in range(_BASELINE_STEPS):
        posed, residuals = fitter.residuals(x, signals)
        gradient = fitter.skin.gradient(x.local, posed, matvec(signals.directions.mT, residuals))
        yield (x := Estimate.of(x.vectors() - rate * fitter.scales * gradient, x.local.shape[1]))


@dataclass(frozen=True)
class _WithPrior:
    """A problem with a prior around its `start`, to settle what the data leave undetermined."""

    problem: PoseProblem
    start: HostArray
    weights: HostArray

    def cost(self, parameters: HostArray) -> float:
        residuals = self.weights * (parameters - self.start)
        return self.problem.cost(parameters) + float(residuals @ residuals)

    def linearise(self, parameters: HostArray) -> NormalEquations:
        prior = NormalEquations.of(np.diag(self.weights), self.weights * (parameters - self.start))
        return self.problem.linearise(parameters) + prior


def _marquardt(
    term: DataTerm, weights: Weights | None, prior: float, tie: float, signals: Signals
) -> Iterator[Estimate]:
    """Without `weights`, start from the rest pose."""
    joints = len(term.points.joints)
    start = Parameters.zero(joints, COMPONENTS)
    if weights is not None:
        local, *others = next(Fitter(term.skin, term.scales).estimates(weights, signals))
        start = Parameters(rotation_vectors(local[0]), *(each[0] for each in others))
    targets = Targets(
        term.points, signals.targets[0].astype(float), signals.directions[0].astype(float)
    )
    spreads = Parameters(np.full((joints, 3), _START_SPREAD), np.ones(3), np.ones(COMPONENTS))
    problem = _WithPrior(PoseProblem([targets], prior), start.vector(), tie / spreads.vector())
    state = Descent(start.vector(), problem.cost(start.vector()), 1e-3)
    for step in range(_BASELINE_STEPS + 1):
        state = (step and descend(problem, state)) or state
        fit = Parameters.from_vector(state.parameters, joints)
        yield Estimate(rotation_matrices(fit.pose)[None], fit.translation[None], fit.betas[None])


def run(bench: Bench) -> Iterator[str]:
    model, rows = with_components(load_model(), COMPONENTS), []
    for kind in KINDS:
        term, weights, centred = (
            DataTerm.of(model, kind),
            shipped_fitter(kind)[1],
            kind == "keypoints",
        )
        fitter = Fitter(term.skin, term.scales)
        tuning = Trial.of(model, term, bench.captured(held_out=False), _TUNING_BODIES, 1)
        trial = Trial.of(model, term, bench.captured(held_out=True), _TEST_BODIES, 2)
        choices: dict[str, list[Method]] = {
            "learned fitter": [partial(fitter.estimates, weights)],
            "gradient descent": [partial(_gradient_descent, fitter, weights, r) for r in _RATES],
            "LM": [partial(_marquardt, term, weights, *both) for both in product(_PRIORS, _TIES)],
            "LM from the rest pose": [
                partial(_marquardt, term, None, prior, 0) for prior in _PRIORS
            ],
        }
        for name, methods in choices.items():
            with one_core():
                scores = [tuning.errors(method, centred)[0][STEPS] for method in methods]
                errors, ms = trial.errors(methods[np.nanargmin(scores)], centred)
            final = f"{errors[-1]:.1f}" if len(errors) > _BASELINE_STEPS else ""
            rows.append(
                [kind, name, *(f"{e:.1f}" for e in errors[: STEPS + 1]), final, f"{ms:.1f}"]
            )
    yield table(
        [
            "data",
            "",
            "initial",
            *map(str, range(1, STEPS + 1)),
            str(_BASELINE_STEPS),
            "ms for five",
        ],
        rows,
    )
