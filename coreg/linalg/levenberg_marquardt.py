"""Levenberg-Marquardt for  min |r(x)|^2,  with Nielsen's damping rule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import add
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from coreg.linalg.backend import Array, HostArray, to_host
from coreg.linalg.solution import Solution, Stop

DEFAULT_TOLERANCE = 1e-4  # stop when a step lowers the cost by less than this fraction
_DIAGONAL_FLOOR = 1e-9  # fraction of the largest entry, so that unused parameters are damped too
_MAX_DAMPING_TRIALS = 8  # for one step; the damping grows by 2, 4, 8... between them


@dataclass(frozen=True)
class NormalEquations:
    """A dense linearisation: J'J (n, n) and J'r (n,), on the host."""

    hessian: HostArray
    gradient: HostArray

    @classmethod
    def of(cls, jacobian: Array, residuals: Array) -> "NormalEquations":
        return cls(to_host(jacobian.T @ jacobian), to_host(residuals @ jacobian))

    def __add__(self, other: "NormalEquations") -> "NormalEquations":
        return NormalEquations(self.hessian + other.hessian, self.gradient + other.gradient)

    def damped(self, damping: float) -> HostArray:
        scale, damped = self.hessian.diagonal(), self.hessian.copy()
        damped.ravel()[:: len(scale) + 1] += damping * (scale + _DIAGONAL_FLOOR * scale.max())
        return damped

    def decrease(self, step: HostArray) -> float:
        """Return the decrease in cost that the linearisation predicts for `step`."""
        return float(-step @ (2 * self.gradient + self.hessian @ step))

    def solve(self, damping: float) -> HostArray:
        """Return the damped Gauss-Newton step."""
        *_, step, failed = dposv(self.damped(damping).T, -self.gradient, 1, overwrite_a=True)
        # Rounding can leave a barely damped matrix indefinite.
        return -np.linalg.solve(self.damped(damping), self.gradient) if failed else step

    def step(self, damping: float) -> tuple[HostArray, float]:
        step = self.solve(damping)
        return step, self.decrease(step)


class Linearisation(Protocol):
    def step(self, damping: float) -> tuple[Any, float]:
        """Return the damped Gauss-Newton step and the decrease in cost that it predicts."""


class Problem(Protocol):
    """A least-squares problem. Its parameters are a vector, or anything that a step can update."""

    def cost(self, parameters: Any) -> float: ...

    def linearise(self, parameters: Any) -> Linearisation: ...


class DenseProblem(Problem, Protocol):
    def linearise(self, parameters: HostArray) -> NormalEquations: ...


class Descent(NamedTuple):
    parameters: Any
    cost: float
    damping: float


def descend(
    problem: Problem, state: Descent, move: Callable[[Any, Any], Any] = add
) -> Descent | None:
    """Take one step that lowers the cost, or return None if no damping finds one.

    `move` applies a step to the parameters, which may lie on a manifold.
    """
    equations, damping = problem.linearise(state.parameters), state.damping
    for growth in (2.0**power for power in range(1, _MAX_DAMPING_TRIALS + 1)):
        step, predicted = equations.step(damping)
        parameters = move(state.parameters, step)
        cost = problem.cost(parameters)
        if cost < state.cost and predicted > 0:
            gain = (state.cost - cost) / predicted
            return Descent(parameters, cost, damping * max(1 / 3, 1 - (2 * gain - 1) ** 3))
        damping *= growth
    return None


def levenberg_marquardt(
    problem: Problem,
    start: HostArray,
    *,
    max_steps: int,
    tolerance: float = DEFAULT_TOLERANCE,
    damping: float = 1e-4,
) -> Solution[HostArray]:
    """Return the parameters (n,), with the cost at the start and after each accepted step.

    It has converged when a step lowers the cost by less than the fraction `tolerance`. Starting at
    the minimum ends with "no descent". `damping` is the initial damping, as a fraction of the
    diagonal of J'J.
    """
    state = Descent(start, problem.cost(start), damping)
    costs = [state.cost]
    stopped: Stop = "step limit"
    for _ in range(max_steps):
        better = descend(problem, state)
        if better is None:
            stopped = "no descent"
            break
        state = better
        costs.append(state.cost)
        if costs[-2] - state.cost < tolerance * state.cost:
            stopped = "converged"
            break
    return Solution(state.parameters, len(costs) - 1, stopped, tuple(costs))


@dataclass(frozen=True)
class SharedProblem:
    """A sum of problems whose last `shared` parameters are common to all.

    Its parameter vector holds each problem's private parameters in turn, then the shared ones.
    """

    problems: Sequence[DenseProblem]
    shared: int

    def split(self, parameters: HostArray) -> list[HostArray]:
        """Return each problem's parameters."""
        private, common = np.split(parameters, [len(parameters) - self.shared])
        return [np.concatenate([local, common]) for local in np.split(private, len(self.problems))]

    def cost(self, parameters: HostArray) -> float:
        return sum(p.cost(x) for p, x in zip(self.problems, self.split(parameters), strict=True))

    def linearise(self, parameters: HostArray) -> "SharedEquations":
        pairs = zip(self.problems, self.split(parameters), strict=True)
        return SharedEquations([problem.linearise(x) for problem, x in pairs], self.shared)


@dataclass(frozen=True)
class SharedEquations:
    """Arrow-shaped normal equations, solved by eliminating the private blocks."""

    blocks: list[NormalEquations]
    shared: int

    def step(self, damping: float) -> tuple[HostArray, float]:
        hessians = np.array([block.damped(damping) for block in self.blocks])
        gradients = np.array([block.gradient for block in self.blocks])[:, :, None]
        n = gradients.shape[1] - self.shared
        sides = np.concatenate([hessians[:, :, n:], gradients], axis=2)
        eliminated = np.linalg.solve(hessians[:, :n, :n], sides[:, :n])
        schur = (sides[:, n:] - hessians[:, n:, :n] @ eliminated).sum(axis=0)
        common = -np.linalg.solve(schur[:, :-1], schur[:, -1])
        private = -eliminated @ np.append(common, 1)
        pairs = zip(self.blocks, private, strict=True)
        decrease = sum(block.decrease(np.concatenate([local, common])) for block, local in pairs)
        return np.concatenate([private.ravel(), common]), decrease


@dataclass(frozen=True)
class PartialProblem:
    """A problem in which only the parameters at the indices `free` vary. The rest stay `fixed`."""

    problem: DenseProblem
    fixed: HostArray
    free: HostArray

    def _with_fixed(self, parameters: HostArray) -> HostArray:
        full = self.fixed.copy()
        full[self.free] = parameters
        return full

    def cost(self, parameters: HostArray) -> float:
        return self.problem.cost(self._with_fixed(parameters))

    def linearise(self, parameters: HostArray) -> NormalEquations:
        full = self.problem.linearise(self._with_fixed(parameters))
        return NormalEquations(full.hessian[np.ix_(self.free, self.free)], full.gradient[self.free])
