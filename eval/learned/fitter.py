"""The learned fitter against Levenberg-Marquardt and gradient descent, on unseen poses and faces.

The baselines minimise the same data term. Each gets its best prior or rate, chosen on other cases.
"""

import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

import coreg
from coreg.body.model import BodyModel, with_components
from coreg.body.model_file import load_model
from coreg.body.parameters import Parameters
from coreg.fitting.objective import PoseProblem, Targets
from coreg.fitting.point_model import PointModel
from coreg.geometry.rotations import left_jacobians, rotation_matrices, rotation_vectors
from coreg.learned.face_fit import shipped_face_fitter
from coreg.learned.face_signals import ENLARGEMENT, FaceTerm
from coreg.learned.fitter import STEPS, Estimate, Fitter
from coreg.learned.layers import Weights
from coreg.learned.posing import Skin
from coreg.learned.signals import COMPONENTS, KINDS, DataTerm, Signals
from coreg.learned.sparse_fit import shipped_fitter
from coreg.learned.training.fitter_examples import examples, face_examples
from coreg.linalg.backend import HostArray, matvec
from coreg.linalg.levenberg_marquardt import DenseProblem, Descent, NormalEquations, descend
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
_PRIOR_FACES = 5000  # from which LM's prior for faces is estimated
_BELOW_ZERO = 0.02  # for LM, a unit this far below zero costs as much as one standard deviation
_FOCAL, _CENTRE = 512, (256, 256)  # pixels, as in the paper


@dataclass(frozen=True)
class Trial:
    mesh: Skin
    truth: Estimate
    signals: Signals
    millimetres: float = 1000
    """In one unit of the fitter's frame."""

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
                time.process_time(),
            )
            first = [next(steps) for _ in range(STEPS + 1)]
            seconds += time.process_time() - start_time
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
        return self.millimetres * np.mean(errors, axis=0), 1000 * seconds / len(errors)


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

    problem: DenseProblem
    start: HostArray
    weights: HostArray

    def cost(self, parameters: HostArray) -> float:
        residuals = self.weights * (parameters - self.start)
        return self.problem.cost(parameters) + float(residuals @ residuals)

    def linearise(self, parameters: HostArray) -> NormalEquations:
        prior = NormalEquations.of(np.diag(self.weights), self.weights * (parameters - self.start))
        return self.problem.linearise(parameters) + prior


def _steps(problem: _WithPrior) -> Iterator[HostArray]:
    state = Descent(problem.start, problem.cost(problem.start), 1e-3)
    for step in range(_BASELINE_STEPS + 1):
        state = (step and descend(problem, state)) or state
        yield state.parameters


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
    for vector in _steps(problem):
        fit = Parameters.from_vector(vector, joints)
        yield Estimate(rotation_matrices(fit.pose)[None], fit.translation[None], fit.betas[None])


@dataclass(frozen=True)
class _FaceProblem:
    """The data term, a Gaussian prior, and a penalty on negative units.

    The parameters are the head's axis-angle vector, its translation, and the coefficients.
    """

    term: FaceTerm
    signals: Signals
    mean: HostArray
    whitening: HostArray
    prior: float

    def _residuals(self, x: HostArray) -> tuple[HostArray, HostArray, HostArray]:
        """Return all residuals, the turned landmarks, and the penalty's weight on each entry."""
        skin, negative = self.term.skin, (x < 0) & (np.arange(len(x))[::-1] < len(self.term.units))
        shaped = skin.rest + (x[6:] @ skin.shape_directions).reshape(-1, 3)
        turned, penalty = shaped @ rotation_matrices(x[:3]).T, negative / _BELOW_ZERO
        data = matvec(self.signals.directions[0], turned + x[3:6] - self.signals.targets[0])
        priors = np.append(self.whitening @ (x - self.mean), penalty * x)
        return np.append(data[:, :2], self.prior * priors), turned, penalty

    def cost(self, parameters: HostArray) -> float:
        return float((self._residuals(parameters)[0] ** 2).sum())

    def linearise(self, parameters: HostArray) -> NormalEquations:
        residuals, turned, penalty = self._residuals(parameters)
        turns = np.cross(left_jacobians(parameters[None, :3])[0].T, turned[:, None]).mT
        shapes = self.term.skin.shape_directions.T.reshape(len(turned), 3, -1)
        shifts = np.broadcast_to(np.eye(3), turns.shape)
        moves = np.dstack([turns, shifts, rotation_matrices(parameters[:3]) @ shapes])
        data = (self.signals.directions[0, :, :2] @ moves).reshape(-1, len(parameters))
        rows = np.vstack([data, self.prior * self.whitening, self.prior * np.diag(penalty)])
        return NormalEquations.of(rows, residuals)


def _face_vectors(faces: Estimate) -> HostArray:
    return np.hstack([rotation_vectors(faces.local[:, 0].astype(float)), *faces[1:]])


def _face_marquardt(
    term: FaceTerm,
    gaussian: tuple[HostArray, HostArray],
    weights: Weights | None,
    prior: float,
    tie: float,
    signals: Signals,
) -> Iterator[Estimate]:
    """Without `weights`, start from the mean of the `gaussian`: its mean and whitening matrix."""
    start = gaussian[0]
    if weights is not None:
        (start,) = _face_vectors(next(Fitter(term.skin, term.scales).estimates(weights, signals)))
    ties = tie * np.sqrt((gaussian[1] ** 2).sum(axis=0))
    for x in _steps(_WithPrior(_FaceProblem(term, signals, *gaussian, prior), start, ties)):
        yield Estimate(rotation_matrices(x[None, None, :3]), x[None, 3:6], x[None, 6:])


def _rows(
    choices: dict[str, list[Method]], tuning: Trial, trial: Trial, centred: bool, digits: int = 1
) -> Iterator[list[str]]:
    """Yield a row for the best of each name's methods."""
    for name, methods in choices.items():
        with one_core():
            scores = [tuning.errors(method, centred)[0][STEPS] for method in methods]
            errors, ms = trial.errors(methods[np.nanargmin(scores)], centred)
        final = f"{errors[-1]:.{digits}f}" if len(errors) > _BASELINE_STEPS else ""
        yield [name, *(f"{e:.{digits}f}" for e in errors[: STEPS + 1]), final, f"{ms:.1f}"]


def _first_order(fitter: Fitter, weights: Weights) -> dict[str, list[Method]]:
    return {
        "learned fitter": [partial(fitter.estimates, weights)],
        "gradient descent": [partial(_gradient_descent, fitter, weights, r) for r in _RATES],
    }


def _body_rows(bench: Bench, kind: str) -> Iterator[list[str]]:
    model = with_components(load_model(), COMPONENTS)
    term, weights = DataTerm.of(model, kind), shipped_fitter(kind)[1]
    tuning = Trial.of(model, term, bench.captured(held_out=False), _TUNING_BODIES, 1)
    trial = Trial.of(model, term, bench.captured(held_out=True), _TEST_BODIES, 2)
    choices = _first_order(Fitter(term.skin, term.scales), weights)
    choices["LM"] = [partial(_marquardt, term, weights, *x) for x in product(_PRIORS, _TIES)]
    choices["LM from the rest pose"] = [partial(_marquardt, term, None, x, 0) for x in _PRIORS]
    return _rows(choices, tuning, trial, centred=kind == "keypoints")


def face_rows() -> Iterator[list[str]]:
    """Training draws its faces from other streams of random numbers."""
    term, weights = shipped_face_fitter()
    samples = term.on_face(term.model.template.coarse_samples)
    mesh, counts = term.skin_at(samples), (_PRIOR_FACES, _TUNING_BODIES, _TEST_BODIES)
    known, tuning, trial = (
        Trial(mesh, *face_examples(term, count, np.random.default_rng([2, n])), 1000 / ENLARGEMENT)
        for n, count in enumerate(counts)
    )
    vectors = _face_vectors(known.truth)
    covariance = np.cov(vectors.T) + 1e-6 * np.eye(vectors.shape[1])
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    solve = partial(_face_marquardt, term, (vectors.mean(axis=0), whitening))
    choices = _first_order(Fitter(term.skin, term.scales), weights)
    choices["LM"] = [partial(solve, weights, *both) for both in product(_PRIORS[1:5], _TIES[:3])]
    choices["LM from the mean face"] = [partial(solve, None, prior, 0) for prior in _PRIORS]
    yield from _rows(choices, tuning, trial, centred=True, digits=2)
    errors, tangents = [], trial.signals.directions[..., :2, 2] * [1, -1]
    pixels = np.where(trial.signals.seen[..., None], _FOCAL * tangents + _CENTRE, np.nan)
    for n, truth in enumerate(mesh.pose(*trial.truth).positions):
        with contextlib.suppress(coreg.InputError):  # too few landmarks are seen
            found = samples.on(term.model(**coreg.fit_face(pixels[n], _FOCAL, _CENTRE)).vertices)
            distance = np.abs(trial.signals.targets[n]).sum() / np.abs(tangents[n]).sum()
            gaps = found * (truth[:, 2].mean() - distance) / found[:, 2].mean() - truth
            errors.append(np.linalg.norm(gaps - gaps.mean(axis=0), axis=1).mean())
    error = f"{trial.millimetres * np.mean(errors):.2f}"
    yield [f"`fit_face`, on the {len(errors)} that it accepts", *[""] * STEPS, error, "", ""]


def run(bench: Bench) -> Iterator[str]:
    steps = ["initial", *map(str, range(1, STEPS + 1)), str(_BASELINE_STEPS), "ms for five"]
    yield table(["data", "", *steps], [[x, *row] for x in KINDS for row in _body_rows(bench, x)])
    yield table(["faces", *steps], face_rows())
