"""Solve one block of a trained run outside the schedule, for the scripts in solvers/."""

from coreg.errors import InputError
from coreg.registration.colouring import keeping_colours
from coreg.registration.results import read_records
from coreg.training import blocks
from coreg.training.finish import write_model, write_results
from coreg.training.joint import handed_over, use_rodrigues_features
from coreg.training.relief import relief, repeated
from coreg.training.scope import Energies
from coreg.training.session import Slot, Training
from coreg.training.store import missing_state

BLOCKS: dict[str, blocks.Block] = {
    "parts": blocks.parts,
    "weights": blocks.weights,
    "correctives": blocks.correctives,
    "blendscape": blocks.blendscape,
    "shape": blocks.shape,
    "appearance": blocks.appearance,
    "relief": relief,
    "registration": blocks.registration,
}


def check_step(training: Training, block: str) -> None:
    """Refuse a run on which this block cannot be solved."""
    run, path = training.run, training.run.path
    records = read_records(run)  # raises if the run is still registering
    # The scans are not available, so their colours can only come from the old registrations.
    coloured = [run.registration(n) for n, r in records.items() if r.get("has_colours")]
    run.require([run.start_model, *missing_state(run), *coloured])
    if training.options.mode == "joint" and training.members and not handed_over(training):
        raise run.unfinished()
    if not training.history or not training.members:
        raise InputError(f"{path}: has no training state; no scan in it is ok yet")
    if block in ("relief", "registration") and training.options.registered:
        raise InputError(f"{path}: its meshes were given with --registered, so they are fixed")
    if block == "appearance" and not blocks.comparable(training.members):
        raise InputError(f"{path}: no person in it has two scans with colours")
    if block == "relief" and not repeated(training.members):
        raise InputError(f"{path}: no person in it has two scans")


def single_step(training: Training, block: str) -> Energies:
    """Solve one of `BLOCKS` or "shape_space" on all scans, and bring the results up to date."""
    energies = None
    if block != "shape_space":
        use_rodrigues_features(training)
        iteration = max(entry["iteration"] for entry in training.history) + 1
        energies = training.step(BLOCKS[block], Slot(0, iteration, training.members))
    of_shape_space = write_model(training)
    with keeping_colours(training.run):
        write_results(training)
    return energies or of_shape_space
