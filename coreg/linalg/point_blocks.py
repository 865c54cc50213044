"""Eliminate, in closed form, three unknowns that belong to one point alone.

Each of m points adds  |r + a x + G z|^2 + (e + b . z)^2  to a linearised cost. x (3,) is its
displacement by the other unknowns, and z (3,) its own step. Minimising over z, with damping,
leaves a quadratic  x'Mx + 2 g'x  for each point: the Schur complement, as 3 x 3 blocks.
"""

from dataclasses import dataclass

import numpy as np

from coreg.linalg.backend import Array, compose, dot3, inner, inverses, like, matvec

_DIAGONAL_FLOOR = 1e-9  # fraction of a block's trace, so that unused unknowns do not move


@dataclass(frozen=True)
class PointBlocks:
    residuals: Array
    """(m, 3): r."""
    scales: Array
    """(m,): a."""
    columns: Array
    """(m, 3, 3): G."""
    extras: Array
    """(m,): e."""
    extra_rows: Array
    """(m, 3): b."""

    def diagonal(self) -> Array:
        """Return (m, 3): the diagonal that the damping multiplies, as in Marquardt's rule."""
        squares = dot3(self.columns.mT, self.columns.mT) + self.extra_rows**2
        return squares + _DIAGONAL_FLOOR * (squares[:, :1] + squares[:, 1:2] + squares[:, 2:])

    def eliminated(self, damping: float) -> "Eliminated":
        identity, rows = like(np.eye(3), self.scales), self.extra_rows
        hessian = compose(self.columns.mT, self.columns) + rows[:, :, None] * rows[:, None, :]
        inverse = inverses(hessian + (damping * self.diagonal())[:, :, None] * identity)
        gradient = matvec(self.columns.mT, self.residuals) + self.extras[:, None] * rows
        alone, scales = -matvec(inverse, gradient), self.scales[:, None, None]
        following = -scales * compose(inverse, self.columns.mT)
        return Eliminated(
            metrics=scales * (scales * identity + compose(self.columns, following)),
            gradients=self.scales[:, None] * (self.residuals + matvec(self.columns, alone)),
            base_steps=alone,
            step_jacobians=following,
        )

    def predicted(self, moves: Array, steps: Array) -> tuple[Array, Array]:
        """Return the linearised residuals, (m, 3) and (m,), for x = `moves` and z = `steps`."""
        return (
            self.residuals + self.scales[:, None] * moves + matvec(self.columns, steps),
            self.extras + dot3(self.extra_rows, steps),
        )

    def decrease(self, moves: Array, steps: Array) -> float:
        """Return the decrease in cost that the linearisation predicts."""
        pairs = zip((self.residuals, self.extras), self.predicted(moves, steps), strict=True)
        return sum(inner(old - new, old + new) for old, new in pairs)


@dataclass(frozen=True)
class Eliminated:
    metrics: Array
    """(m, 3, 3): M."""
    gradients: Array
    """(m, 3): g."""
    base_steps: Array
    step_jacobians: Array

    def steps(self, moves: Array) -> Array:
        """Return the best z (m, 3) for x = `moves` (m, 3)."""
        return self.base_steps + matvec(self.step_jacobians, moves)
