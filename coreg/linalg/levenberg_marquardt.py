"""Levenberg-Marquardt for  min |r(x)|^2,  with Nielsen's damping rule."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from coreg.linalg.backend import Array, HostArray, to_host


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

    def step(self, damping: float) -> tuple[HostArray, float]:
        """Return the damped Gauss-Newton step and the fall in cost that it predicts."""
        scale = np.diag(self.hessian)
        scale = scale + 1e-9 * scale.max()
        step = -np.linalg.solve(self.hessian + np.diag(damping * scale), self.gradient)
        return step, float(-step @ (2 * self.gradient + self.hessian @ step))


class Problem(Protocol):
    def cost(self, parameters: HostArray) -> float: ...

    def linearise(self, parameters: HostArray) -> NormalEquations: ...


def levenberg_marquardt(
    problem: Problem,
    start: HostArray,
    max_steps: int,
    tolerance: float = 1e-4,
    damping: float = 1e-4,
) -> tuple[HostArray, list[float]]:
    """Return the parameters, and the cost at the start and after each accepted step.

    Stops when a step lowers the cost by less than the share `tolerance`, or no step lowers it.
    """
    parameters, costs = start, [problem.cost(start)]
    for _ in range(max_steps):
        equations = problem.linearise(parameters)
        for growth in 2.0 ** np.arange(1, 9):
            step, predicted = equations.step(damping)
            cost = problem.cost(parameters + step)
            if cost < costs[-1] and predicted > 0:
                break
            damping *= growth
        else:
            break
        fall = costs[-1] - cost
        damping *= max(1 / 3, 1 - (2 * fall / predicted - 1) ** 3)
        parameters = parameters + step
        costs.append(cost)
        if fall < tolerance * cost:
            break
    return parameters, costs
