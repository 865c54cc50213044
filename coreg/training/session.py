"""An open training run: its roster, its settings and its current checkpoint."""

import time
from collections import deque
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from coreg.errors import InputError
from coreg.registration.options import Options
from coreg.runs.checkpoint import Checkpoint
from coreg.runs.folder import Record, RunFolder
from coreg.runs.parallel.workers import Workers
from coreg.runs.roster import Member, Roster
from coreg.settings import Settings, with_overrides
from coreg.training import blocks
from coreg.training.blocks import Block
from coreg.training.scope import Energies, Scope
from coreg.training.store import Store


@dataclass(frozen=True)
class Slot:
    """A step's position in the schedule of a round, and the scans that it works on."""

    stage: int
    """1 or 2; 0 for a single step outside the schedule."""
    iteration: int
    members: Sequence[Member]


class Training:
    def __init__(self, run: RunFolder, workers: Workers) -> None:
        job = run.job()
        if job["subjects"] is None:
            raise InputError(f"{run.path}: was written by `coreg register`, not `coreg train`")
        self.run, self.workers, self.options = run, workers, Options(**job["options"])
        self.settings = with_overrides(Settings(), job["settings"], str(run.path))
        checkpoint, manifest = Checkpoint.open(run)
        self.store = Store(run, checkpoint, workers.device)
        self.roster = Roster.stored(run, manifest)
        self.history: list[Record] = manifest["history"]
        """One entry for each step so far."""

    @property
    def members(self) -> Sequence[Member]:
        return self.roster.members

    def steps_of_round(self) -> list[Record]:
        """Return the history entries of this round's scheduled steps."""
        entries = (entry for entry in self.history if entry.get("round", 1) == self.roster.round)
        return [entry for entry in entries if entry["stage"] > 0]

    def scope(self, members: Sequence[Member], landmarks: bool = True) -> Scope:
        return Scope(self.store, self.settings, members, landmarks, self.workers)

    def steps(self, scheduled: Iterable[tuple[Block, Slot]]) -> Iterator[tuple[Block, Slot]]:
        """Take the steps, and yield each once it is committed. Those for B and Q overlap."""
        waiting = deque(scheduled)
        while waiting:
            block, slot = step = waiting.popleft()
            if block is blocks.correctives and waiting and waiting[0] == (blocks.blendscape, slot):
                self._step_both_correctives(slot)
                yield from (step, waiting.popleft())
            else:
                self.step(block, slot)
                yield step

    def _step_both_correctives(self, slot: Slot) -> None:
        """One commit holds both, or a resumed run would differ. B's entry has their seconds."""
        began, names = time.perf_counter(), ("correctives", "blendscape")
        results = blocks.both_correctives(self.scope(slot.members))
        for name, (_, before, after, stopped) in zip(names, results, strict=True):
            details = {"stopped": {stopped: 1} if stopped else {}}
            self._append(name, slot, (float(before), float(after)), began, details)
            began = time.perf_counter()
        self.commit()

    def step(self, block: Block, slot: Slot) -> Energies:
        """Solve one block, and commit a checkpoint."""
        began = time.perf_counter()
        # Landmarks guide the first half. Kept longer, their own errors would dent the meshes.
        scope = self.scope(slot.members, 2 * slot.iteration <= self.settings.iterations + 1)
        energies = block(scope)
        self.record(block.__name__, slot, energies, began, {"stopped": dict(scope.stops)})
        return energies

    def record(
        self, block: str, slot: Slot, energies: Energies, began: float, details: Record
    ) -> None:
        """Commit what a step has written, with its entry in the history."""
        self._append(block, slot, energies, began, details)
        self.commit()

    def _append(
        self, block: str, slot: Slot, energies: Energies, began: float, details: Record
    ) -> None:
        entry = {
            "block": block,
            "round": self.roster.round,
            "stage": slot.stage,
            "iteration": slot.iteration,
            "before": energies[0],
            "after": energies[1],
            "seconds": round(time.perf_counter() - began, 2),
        }
        self.history.append(entry | details)

    def commit(self, dropped: Collection[str] = ()) -> None:
        # `asdict` would copy each field of each member, while all workers wait.
        roster = vars(self.roster) | {"members": list(map(vars, self.members))}
        content = {"history": self.history, "roster": roster}
        self.store = replace(self.store, checkpoint=self.store.checkpoint.commit(content, dropped))
