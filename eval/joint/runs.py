"""The scans that the joint mode's experiments share, and the scoring of intermediate meshes."""

import shutil
from collections.abc import Iterator, Sequence
from typing import Any

from coreg.body.model_file import cached_model
from coreg.eval.correspondence import Case, score
from coreg.io.scans import write_ply
from coreg.joint.inference import limit_mesh
from coreg.joint.state import State
from coreg.linalg.backend import HostArray
from coreg.registration.scan_fit import load_fit
from coreg.training.joint import JointLoop
from coreg.training.session import Training
from eval.bench import Bench

_SCANS = 20


def few_cases(bench: Bench) -> list[Case]:
    """Return every other pose of the first people."""
    return [case for n, case in enumerate(bench.cases) if (n + n // 10) % 2 == 0][:_SCANS]


def posed_surfaces(loop: JointLoop, state: State) -> Iterator[HostArray]:
    """Yield each member's limit surface, in the model's frame."""
    betas = state.betas[loop.optimiser.priors.subjects]
    return (limit_mesh(state.model, *scan) for scan in zip(betas, state.poses, strict=True))


def score_meshes(bench: Bench, training: Training, meshes: Sequence[HostArray]) -> dict[str, Any]:
    """Score one mesh for each member, given in the model's frame."""
    run = training.run
    folder = run.path.with_name(f"{run.path.name}_meshes")
    for member, mesh in zip(training.members, meshes, strict=True):
        to_scan = load_fit(run.first_fit(member.name)).to_scan
        write_ply(folder / f"{member.name}.ply", to_scan(mesh), cached_model(run.start_model).faces)
    result = score([case for case in bench.cases if case.name in run.job()["scans"]], folder)
    shutil.rmtree(folder)
    return result
