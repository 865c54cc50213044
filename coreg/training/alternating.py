"""The alternating mode's loop (Chen et al., Algorithm 1 and Section 4.8)."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from coreg.runs.roster import Member
from coreg.training import blocks
from coreg.training.blocks import Block
from coreg.training.relief import relief, repeated
from coreg.training.session import Slot, Training


def coregister(training: Training, step: Callable[[Block, Slot], object]) -> None:
    """Algorithm 1. Stage 1 learns W, B and Q from some subjects; stage 2 fits the others.

    "Fresh" subjects are new or changed in this round; in the first round, all are. In a later round
    the first iterations fit only the fresh subjects, with W, B and Q fixed.
    """
    settings, roster = training.settings, training.roster
    catch_up = settings.iterations - roster.shared_iterations(settings.iterations)
    for stage, scans in _stages(training.members, settings.pose_scans).items():
        fresh = roster.fresh_among(scans)
        if stage == 1 and settings.learn_landmarks and any(m.has_landmarks for m in fresh):
            step(blocks.landmarks, Slot(stage, 0, scans))
        # Shapes come first, or W and B would absorb what is really one subject's shape.
        slot = Slot(stage, 0, fresh)
        step(blocks.parts, slot)
        step(blocks.shape, slot)
        for iteration in range(1, settings.iterations + 1):
            slot = Slot(stage, iteration, scans if iteration > catch_up else fresh)
            step(blocks.parts, slot)
            if stage == 1 and iteration > catch_up:
                step(blocks.weights, slot)
                step(blocks.correctives, slot)
                if settings.blendscape.enabled:
                    step(blocks.blendscape, slot)
            step(blocks.shape, slot)
            if settings.appearance.enabled:
                step(blocks.appearance, replace(slot, members=blocks.comparable(slot.members)))
            if not training.options.registered:
                # Relief is fine detail: it misleads until poses and shapes have nearly settled.
                if settings.relief.enabled and 2 * iteration > settings.iterations:
                    step(relief, replace(slot, members=repeated(slot.members)))
                step(blocks.registration, slot)
        if settings.parts.free:
            step(blocks.joints, replace(slot, members=scans))


def schedule(training: Training) -> list[tuple[Block, Slot]]:
    """Return the steps that `coregister` takes in this round."""
    steps: list[tuple[Block, Slot]] = []
    coregister(training, lambda block, slot: steps.append((block, slot)))
    return [(block, slot) for block, slot in steps if slot.members]


def train_alternating(training: Training) -> None:
    """Run the scheduled steps that the checkpoint does not record yet."""
    remaining = schedule(training)[len(training.steps_of_round()) :]
    training.workers.progress.begin("Training", len(remaining))
    for block, slot in training.steps(remaining):
        training.workers.progress.advance(f"iteration {slot.iteration}, {block.__name__}")


def _stages(members: Sequence[Member], pose_scans: int) -> dict[int, list[Member]]:
    chosen = pose_subjects(members, pose_scans)
    stages = {
        1: [member for member in members if member.subject in chosen],
        2: [member for member in members if member.subject not in chosen],
    }
    return {stage: scans for stage, scans in stages.items() if scans}


def pose_subjects(members: Sequence[Member], most_scans: int) -> set[int]:
    """Choose whole subjects up to about `most_scans`: those with most poses, evenly spread."""
    counts = Counter(member.subject for member in members)
    golden = (5**0.5 - 1) / 2
    chosen, total = set(), 0
    for subject in sorted(counts, key=lambda number: (-counts[number], number * golden % 1)):
        if total >= most_scans:
            break
        chosen.add(subject)
        total += counts[subject]
    return chosen
