"""The alternating mode's loop (Chen et al., Algorithm 1 and Section 4.8)."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from coreg.runs.roster import Member
from coreg.training import blocks
from coreg.training.blocks import Block
from coreg.training.session import Training, Turn


def coregister(training: Training, step: Callable[[Block, Turn], object]) -> None:
    """Algorithm 1. Stage 1 learns W, B and Q from some subjects; stage 2 fits the others.

    In the first round all subjects are fresh. In a later one, the fresh subjects first catch up
    alone, with W, B and Q held.
    """
    settings, roster = training.settings, training.roster
    alone = settings.iterations - roster.shared_iterations(settings.iterations)
    for stage, scans in _stages(training.members, settings.pose_scans).items():
        fresh = roster.fresh_among(scans)
        if stage == 1 and settings.learn_landmarks and any(m.has_landmarks for m in fresh):
            step(blocks.landmarks, Turn(stage, 0, scans))
        # Shapes come first, or W and B would try to explain what is merely a subject's own.
        turn = Turn(stage, 0, fresh)
        step(blocks.parts, turn)
        step(blocks.shape, turn)
        for iteration in range(1, settings.iterations + 1):
            turn = Turn(stage, iteration, scans if iteration > alone else fresh)
            step(blocks.parts, turn)
            if stage == 1 and iteration > alone:
                step(blocks.weights, turn)
                step(blocks.correctives, turn)
                if settings.blendscape.enabled:
                    step(blocks.blendscape, turn)
            step(blocks.shape, turn)
            if settings.appearance.enabled:
                step(blocks.appearance, replace(turn, members=blocks.comparable(turn.members)))
            if not training.options.registered:
                step(blocks.registration, turn)
        if settings.parts.free:
            step(blocks.joints, replace(turn, members=scans))


def schedule(training: Training) -> list[tuple[Block, Turn]]:
    """Return the steps that `coregister` takes in this round."""
    steps: list[tuple[Block, Turn]] = []
    coregister(training, lambda block, turn: steps.append((block, turn)))
    return [(block, turn) for block, turn in steps if turn.members]


def train_alternating(training: Training) -> None:
    """Take the steps that the checkpoint does not have yet."""
    left = schedule(training)[len(training.steps_of_round()) :]
    training.workers.progress.begin("Training", len(left))
    for block, turn in left:
        training.step(block, turn)
        training.workers.progress.advance(f"iteration {turn.iteration}, {block.__name__}")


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
