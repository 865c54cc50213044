"""Matrix-free preconditioned conjugate gradients for  A x = b,  A positive definite."""

from collections.abc import Callable

from coreg.linalg.backend import Array, inner
from coreg.linalg.solution import Solution

Operator = Callable[[Array], Array]


def conjugate_gradients(
    product: Operator,
    right: Array,
    *,
    start: Array | None = None,
    preconditioner: Operator,
    tolerance: float,
    max_steps: int = 500,
    split: bool = False,
) -> Solution[Array]:
    """Return x, shaped like `right`. Without a `start`, it begins at zero.

    It has converged when the preconditioned residual has shrunk by the factor `tolerance`. The
    residual after the last allowed step is not computed, so that step always ends in "step limit".
    Every step lowers x'Ax - 2b'x, so stopping early still improves on `start`.

    If `split`, `product` applies only A - P, where `preconditioner` inverts P. P times each
    direction follows from the residuals, so P is never multiplied (Eisenstat, 1981).
    """
    if split and start is not None:
        raise ValueError("a split system is solved from zero")
    solution = 0 * right if start is None else start
    residual = right if start is None else right - product(start)
    direction, by_p = preconditioner(residual), residual
    squared = inner(residual, direction)
    threshold = tolerance**2 * squared
    for step in range(max_steps):
        if squared <= threshold:
            return Solution(solution, step, "converged")
        image = product(direction) + by_p if split else product(direction)
        length = squared / inner(direction, image)
        solution = solution + length * direction
        if step == max_steps - 1:
            break
        residual = residual - length * image
        preconditioned = preconditioner(residual)
        previous, squared = squared, inner(residual, preconditioned)
        direction = preconditioned + (squared / previous) * direction
        if split:
            by_p = residual + (squared / previous) * by_p
    return Solution(solution, max_steps, "step limit")
