"""The damped normal equations of Eq. 11.

Each point's place and confidence are eliminated in closed form. What remains, in the model, shapes
and poses, is solved by conjugate gradients without forming its matrix, all on the device.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from coreg.joint.data_term import DataTerm
from coreg.joint.model import CageModel
from coreg.joint.posing import PosedCages
from coreg.joint.preconditioner import Preconditioner, Stiffness
from coreg.joint.priors import Term
from coreg.joint.state import Layout, Parts
from coreg.linalg.backend import (
    Array,
    HostArray,
    compose,
    inner,
    like,
    matvec,
    namespace,
    sparse_product,
    to_host,
)
from coreg.linalg.pcg import conjugate_gradients
from coreg.linalg.point_blocks import Eliminated, PointBlocks
from coreg.linalg.stencil import Stencil

_INNER_TOLERANCE = 0.03  # relative residual: a linearised step need not be solved exactly


@dataclass(frozen=True)
class JointStep:
    unknowns: dict[str, HostArray]
    points: list[Array]
    """For each batch (m, 3): the steps of s, t and psi."""


@dataclass(frozen=True)
class Quadratic:
    """x'Mx + 2 g'x  for the displacements x (m, 3) of a stencil's points."""

    stencil: Stencil
    metrics: Array
    gradients: Array

    def decrease(self, points: Array) -> float:
        moves = self.stencil.on(points)
        return -inner(moves, 2 * self.gradients + matvec(self.metrics, moves))


@dataclass(frozen=True)
class BatchEquations:
    """One batch's terms, linearised."""

    posed: PosedCages
    rows: slice
    membership: Array
    """(n, Q): 1 where the scan shows the subject, else 0."""
    stencil: Stencil
    blocks: PointBlocks
    probes: list[Quadratic]
    stiffness: Stiffness

    @classmethod
    def of(
        cls,
        posed: PosedCages,
        data: DataTerm,
        blocks: PointBlocks,
        weights: dict[str, float],
        subject_count: int,
    ) -> "BatchEquations":
        batch, probes, xp = data.batch, [], namespace(posed.points)
        for name, weight in weights.items():
            stencil = batch.probes[name].stencil
            residuals, directions = batch.probes[name].linearised(posed.points)
            rows = xp.nonzero(xp.any(directions != 0, axis=(1, 2)))[0]
            if rows.shape[0]:
                kept = stencil.index, stencil.weights, residuals, directions
                index, blend, residuals, directions = (xp.take(x, rows, axis=0) for x in kept)
                forms = compose(directions.mT, directions), matvec(directions.mT, residuals)
                active = Stencil(index, blend, stencil.size)
                probes.append(Quadratic(active, *(weight * form for form in forms)))
        membership = like(1.0 * (batch.subjects[:, None] == np.arange(subject_count)), posed.points)
        squared = blocks.scales[:, None] ** 2
        normals = data.stencil.spread(squared * data.normals())
        total = data.stencil.spread(squared * xp.ones_like(data.offsets))
        for probe in probes:
            total += probe.stencil.spread(xp.linalg.diagonal(probe.metrics))
        stiffness = Stiffness.of(posed, xp.mean(total, axis=1), normals)
        return cls(posed, batch.rows, membership, data.stencil, blocks, probes, stiffness)

    def forward(self, step: Parts) -> Array:
        betas, poses = self.membership @ step["betas"], step["poses"][self.rows, ...]
        return self.posed.forward(step | {"betas": betas, "poses": poses})

    def by_subject(self, parts: Parts) -> Parts:
        return parts | {"betas": self.membership.T @ parts["betas"]}


class JointEquations:
    def __init__(
        self,
        model: CageModel,
        layout: Layout,
        batches: Sequence[BatchEquations],
        priors: Sequence[tuple[float, Term]],
        inner_steps: int,
        map: Callable[..., Iterable[Any]],
    ) -> None:
        self.layout, self.batches, self._inner_steps, self._map = layout, batches, inner_steps, map
        rows = [
            [
                weight**0.5 * term.jacobians[name]
                if name in term.jacobians
                else sparse.csr_array((len(term.residuals), span.stop - span.start))
                for name, span in layout.spans.items()
            ]
            for weight, term in priors
        ]
        empty_shape = 0, layout.size
        jacobian = sparse.block_array(rows, format="csr") if rows else sparse.csr_array(empty_shape)
        residuals = np.concatenate([[], *(weight**0.5 * term.residuals for weight, term in priors)])
        reference = batches[0].posed.points
        self._hessian = sparse.csr_array(jacobian.T @ jacobian)
        self._gradient = like(residuals @ jacobian, reference)
        point_to_point = self._sum_batches([b.by_subject(b.stiffness.diagonal) for b in batches])
        self.preconditioner = Preconditioner(
            model, layout, self._hessian, point_to_point, [batch.stiffness for batch in batches]
        )

    def _sum_batches(self, parts: list[Parts]) -> Array:
        """Sum the batches' contributions. Each pose belongs to one batch only."""
        names = [name for name in parts[0] if name in self.layout.spans and name != "poses"]
        sums = {name: reduce(add, (part[name] for part in parts)) for name in names}
        poses = namespace(self._gradient).concat([part["poses"] for part in parts], axis=0)
        return self.layout.joined(sums | {"poses": poses})

    def step(
        self, damping: float, *, tolerance: float = _INNER_TOLERANCE
    ) -> tuple[JointStep, float]:
        layout, free = self.layout, tuple(self.layout.spans)
        eliminated = list(self._map(lambda batch: batch.blocks.eliminated(damping), self.batches))
        scaling = damping * self.preconditioner.scaling

        def scan_terms(step: Parts | None) -> Array:
            """Return the scan terms' matrix times `step`, or their gradient if `step` is None."""

            def of_batch(batch: BatchEquations, points: Eliminated) -> Parts:
                forms = Quadratic(batch.stencil, points.metrics, points.gradients), *batch.probes
                if step is None:
                    gradients = [form.stencil.spread(form.gradients) for form in forms]
                else:
                    moves = batch.forward(step)
                    gradients = [form.stencil.apply_metric(form.metrics, moves) for form in forms]
                return batch.by_subject(batch.posed.adjoint(reduce(add, gradients), free))

            return self._sum_batches(list(self._map(of_batch, self.batches, eliminated)))

        def product(vector: Array) -> Array:
            of_priors = sparse_product(self._hessian, vector)
            return scan_terms(layout.split(vector)) + of_priors + scaling * vector

        gradient = self._gradient + scan_terms(None)
        vector = conjugate_gradients(
            product,
            -gradient,
            preconditioner=self.preconditioner.damped(damping),
            tolerance=tolerance,
            max_steps=self._inner_steps,
        ).value

        def back_substitute(batch: BatchEquations, points: Eliminated) -> tuple[Array, float]:
            moves = batch.forward(layout.split(vector))
            at_points = batch.stencil.on(moves)
            steps = points.steps(at_points)
            decrease = batch.blocks.decrease(at_points, steps)
            return steps, decrease + sum(probe.decrease(moves) for probe in batch.probes)

        steps, decreases = zip(*self._map(back_substitute, self.batches, eliminated), strict=True)
        of_priors = -inner(vector, 2 * self._gradient + sparse_product(self._hessian, vector))
        return JointStep(layout.split(to_host(vector)), list(steps)), of_priors + sum(decreases)
