"""The whole objective, Eq. 11, as a problem for Levenberg-Marquardt."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from coreg.joint.data_term import DataTerm
from coreg.joint.equations import BatchEquations, JointEquations, JointStep
from coreg.joint.posing import DeviceModel, PosedCages
from coreg.joint.priors import Priors, Term
from coreg.joint.scans import Batch
from coreg.joint.settings import Stage
from coreg.joint.state import Correspondences, Layout, State
from coreg.linalg.backend import inner


@dataclass(frozen=True)
class JointProblem:
    """The objective during one stage, in m^2."""

    batches: Sequence[Batch]
    priors: Priors
    stage: Stage
    free: tuple[str, ...]
    """The unknowns that may change, besides the correspondences."""
    inner_steps: int
    device: str = "cpu"
    map: Callable[..., Iterable[Any]] = map
    """Applies a function to the batches, possibly in parallel, and keeps their order."""

    @cached_property
    def _point_weight(self) -> float:
        return 1 / sum(batch.points.shape[0] for batch in self.batches)

    def _weight(self, name: str) -> float:
        return getattr(self.stage.terms, name) ** 2

    def _probe_weights(self, batch: Batch) -> dict[str, float]:
        scans = len(self.priors.subjects)
        return {name: self._weight(name) / scans for name in batch.probes if self._weight(name)}

    def _priors(self, state: State) -> dict[str, Term]:
        terms = self.priors.terms(self.free)
        return {name: term(state) for name, term in terms.items() if self._weight(name)}

    def each(self, state: State, task: Callable[[PosedCages, DataTerm], Any]) -> list[Any]:
        """Pose every batch, and return the result of `task` for its posed cages and data term."""
        skin = DeviceModel(state.model, self.device)
        radius = self.stage.radius * state.model.cage.template.surface.size

        def of_batch(batch: Batch, correspondences: Correspondences) -> Any:
            posed = PosedCages(skin, state.betas[batch.subjects], state.poses[batch.rows])
            return task(posed, DataTerm(batch, posed.points, correspondences, radius))

        return list(self.map(of_batch, self.batches, state.correspondences))

    def energies(self, state: State) -> dict[str, float]:
        """Return each term, with its weight. Constant terms are left out."""

        def of_batch(posed: PosedCages, data: DataTerm) -> dict[str, float]:
            terms = {"data": self._point_weight * sum(inner(r, r) for r in data.residuals())}
            for name, weight in self._probe_weights(data.batch).items():
                residuals, _ = data.batch.probes[name].linearised(posed.points)
                terms[name] = weight * inner(residuals, residuals)
            return terms

        totals: Any = Counter()
        for terms in self.each(state, of_batch):
            totals.update(terms)
        for name, term in self._priors(state).items():
            totals[name] = self._weight(name) * inner(term.residuals, term.residuals)
        return dict(totals)

    def cost(self, parameters: State) -> float:
        return sum(self.energies(parameters).values())

    def linearise(self, parameters: State) -> JointEquations:
        def of_batch(posed: PosedCages, data: DataTerm) -> BatchEquations:
            blocks = data.blocks(self._point_weight, self.stage.sliding)
            weights = self._probe_weights(data.batch)
            return BatchEquations.of(posed, data, blocks, weights, len(parameters.betas))

        return JointEquations(
            parameters.model,
            Layout(parameters, self.free),
            self.each(parameters, of_batch),
            [(self._weight(name), term) for name, term in self._priors(parameters).items()],
            self.inner_steps,
            self.map,
        )

    def moved(self, state: State, step: JointStep) -> State:
        """Apply a step. The confidences ignore their step and go straight to their optimum."""
        state, steps = state.moved(step.unknowns), dict(zip(self.batches, step.points, strict=True))
        correspondences = self.each(state, lambda _, data: data.slide(steps[data.batch][:, :2]))
        return replace(state, correspondences=tuple(correspondences))
