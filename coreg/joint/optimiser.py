"""The loop: discrete correspondence updates between Levenberg-Marquardt steps, on a schedule."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from coreg.geometry.quads import Places
from coreg.joint.correspondences import Proposal, best_places, nearest_samples, ray_hits
from coreg.joint.data_term import DataTerm
from coreg.joint.objective import JointProblem
from coreg.joint.posing import PosedCages
from coreg.joint.priors import Priors
from coreg.joint.scans import Batch, ObservedScan, batches
from coreg.joint.settings import JointSettings, Stage
from coreg.joint.state import LATENT, UNKNOWNS, Correspondences, State
from coreg.linalg.backend import HostArray, like, to_device, to_host
from coreg.linalg.levenberg_marquardt import Descent, descend
from coreg.linalg.solution import Stop

FIRST_DAMPING = 1e-2  # as a fraction of the diagonal, like every damping here
_DAMPING_RANGE = 1e-5, 1.0  # clamps it when an iteration begins, as the objective changes then


@dataclass(frozen=True)
class Iteration:
    state: State
    damping: float
    costs: list[tuple[float, float]]
    """The objective in m^2 before and after each accepted step."""
    energies: dict[str, float]
    """The objective's terms after the last step."""
    stopped: Stop
    """Either "step limit" or "no descent": the schedule, not a tolerance, ends the training."""


@dataclass(frozen=True)
class Optimiser:
    batches: Sequence[Batch]
    priors: Priors
    settings: JointSettings
    learning: bool
    """If false, the model and the mean pose are fixed (Section 5.2)."""
    device: str = "cpu"
    map: Callable[..., Iterable[Any]] = map

    @classmethod
    def of(
        cls,
        scans: Sequence[ObservedScan],
        priors: Priors,
        settings: JointSettings,
        learning: bool,
        device: str,
    ) -> "Optimiser":
        batched = batches(priors.start.cage, scans, priors.subjects, device)
        return cls(batched, priors, settings, learning, device)

    def problem(self, stage: Stage) -> JointProblem:
        fixed = ("correctives", "weights") if stage.rigid_skin else ()
        free = tuple(name for name in UNKNOWNS if name not in fixed) if self.learning else LATENT
        steps = self.settings.inner_steps
        return JointProblem(self.batches, self.priors, stage, free, steps, self.device, self.map)

    def with_places(
        self, betas: HostArray, poses: HostArray, places: Places | None = None
    ) -> State:
        """Return a state of the starting model. `places` are on the host, and default to zero."""
        ends = np.cumsum([batch.points.shape[0] for batch in self.batches])
        places = places or Places(np.zeros(ends[-1], np.int64), np.zeros((ends[-1], 2)))
        arrays = places.faces, places.coordinates, np.ones(ends[-1])
        pieces = ([to_device(x, self.device) for x in np.split(a, ends[:-1])] for a in arrays)
        by_batch = (Correspondences(Places(f, c), psi) for f, c, psi in zip(*pieces, strict=True))
        return State(self.priors.start, betas, poses, tuple(by_batch))

    def iterate(self, state: State, damping: float, iteration: int, iterations: int) -> Iteration:
        """Run iteration number `iteration`, counted from 1."""
        problem = self.problem(Stage.at(iteration, iterations, self.settings))
        sliding, costs = problem.stage.sliding, []
        damping = float(np.clip(damping, *_DAMPING_RANGE))
        stopped: Stop = "step limit"
        for step in range(self.settings.steps):
            if step == 0 or not sliding:
                proposals = (nearest_samples,) * (step == 0) + (ray_hits,) * (not sliding)
                state = _discrete_update(problem, state, proposals)
                cost = problem.cost(state)
            better = descend(problem, Descent(state, cost, damping), problem.moved)
            if better is None:
                stopped = "no descent"
                break
            costs.append((cost, better.cost))
            state, cost, damping = better
        return Iteration(state, damping, costs, problem.energies(state), stopped)


def all_places(state: State) -> Places:
    """Return the places of all batches' points, on the host."""
    by_batch = [correspondences.places for correspondences in state.correspondences]
    faces = np.concatenate([to_host(places.faces) for places in by_batch])
    return Places(faces, np.vstack([to_host(places.coordinates) for places in by_batch]))


def _discrete_update(problem: JointProblem, state: State, proposals: tuple[Proposal, ...]) -> State:
    """Apply a discrete update, and give every point its best confidence."""

    def of_batch(posed: PosedCages, data: DataTerm) -> Correspondences:
        scans, old = data.batch.scans, data.correspondences.places
        cages = to_host(posed.points).reshape(len(scans), -1, 3)[:, : posed.vertices]
        pieces = (np.split(to_host(x), len(scans)) for x in (old.faces, old.coordinates))
        new = [
            best_places(state.model.cage, cage, scan, Places(*arrays), proposals)
            for cage, scan, *arrays in zip(cages, scans, *pieces, strict=True)
        ]
        faces = like(np.concatenate([x.faces for x in new]), old.faces)
        places = Places(faces, like(np.vstack([x.coordinates for x in new]), old.faces))
        return data.at(places).reweighted()

    return replace(state, correspondences=tuple(problem.each(state, of_batch)))
