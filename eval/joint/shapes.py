"""Error against components, and shape against pose (Zeitvogel et al., Section 5.1)."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from PIL import Image

from coreg.archive import read_archive
from coreg.body.model import BodyModel, with_components
from coreg.body.model_file import load_model
from coreg.geometry.anchors import distances_to_mesh
from coreg.geometry.render import Camera, render_mesh
from coreg.joint.state import State
from coreg.linalg.backend import HostArray, dot3, normalised
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.training.joint import JointLoop
from coreg.training.session import Training
from eval.bench import Bench, table
from eval.joint.runs import (
    alternating_on_cage,
    bare_on_seen,
    joint_on_all,
    posed_surfaces,
    unseen_by_bare,
)
from eval.measures import model_fit_mm

_COUNTS = (0, 1, 2, 3, 5, 7, 10)
_POINTS = 1000
_LONG_BONE = 0.1  # of the template's size


def truncated(state: State, count: int) -> State:
    """Return the state with its subjects' shapes cut to `count` principal components."""
    cage, centre = state.model.cage, state.betas.mean(axis=0)
    shapes = cage.grid.on(np.moveaxis(state.model.basis[1:, : len(cage.mass)], 0, 2))
    weighted = (np.sqrt(cage.template.surface.mass)[:, None, None] * shapes).reshape(
        -1, len(centre)
    )
    leading = np.linalg.svd((state.betas - centre) @ weighted.T, full_matrices=False)[0][:, :count]
    return replace(state, betas=centre + leading @ leading.T @ (state.betas - centre))


def _training_errors_mm(run: RunFolder) -> list[str]:
    """Return the training error for each number of components, without refitting (Fig. 3b)."""
    loop = JointLoop(Training(run, Workers.start(None, Progress())))
    scans = [scan for batch in loop.optimiser.batches for scan in batch.scans]
    faces, step, row = loop.state.model.cage.template.faces, len(scans[0].points) // _POINTS, []
    for count in _COUNTS:
        pairs = zip(scans, posed_surfaces(loop, truncated(loop.state, count)), strict=True)
        distances = [distances_to_mesh(s.points[:: max(step, 1)], mesh, faces) for s, mesh in pairs]
        row.append(f"{1000 * np.mean(distances):.2f}")
    return row


def posture_change(model: BodyModel, bodies: HostArray) -> float:
    """Return the mean angle in degrees by which the shapes `bodies` (n, C) rotate long bones."""
    joints = model(betas=np.vstack([bodies.mean(axis=0), bodies])).joints
    bones = joints[:, 1:] - joints[:, model.parents[1:]]
    bones = normalised(
        bones[:, np.linalg.norm(bones[0], axis=1) > _LONG_BONE * model.template.surface.size]
    )
    return float(np.degrees(np.arccos(dot3(bones[1:], bones[0]).clip(-1, 1))).mean())


def _betas(run: RunFolder, names: list[str]) -> HostArray:
    return np.array([read_archive(run.params(name), "parameters")["betas"] for name in names])


def _spreads_mm(model: BodyModel, betas: HostArray, subjects: HostArray) -> list[str]:
    """Return the spread of the rest meshes within subjects, and between subjects."""
    means = np.array([betas[subjects == subject].mean(axis=0) for subject in subjects])
    mass = model.template.surface.mass
    return [
        f"{1000 * (mass @ np.linalg.norm(model.shape_directions @ offsets.T, axis=1)).mean():.1f}"
        for offsets in (betas - means, means - means.mean(axis=0))
    ]


def _draw_shapes_and_poses(bench: Bench, run: RunFolder, names: list[str]) -> None:
    """Draw five people in three poses, as in the supplement's Fig. 6."""
    model, (_, up, front) = load_model(run.model), np.eye(3)
    chosen = [names[index] for index in np.linspace(0, len(names) - 1, 5).astype(int)]
    poses = np.array([read_archive(run.params(name), "parameters")["pose"] for name in chosen[1:4]])
    bodies = model(pose=poses[:, None], betas=_betas(run, chosen)).vertices
    camera = Camera.framing(bodies.reshape(-1, 3), front, up, (280, 420))
    clay = np.full(model.mean.shape, 0.8)
    rows = [np.hstack([render_mesh(b, model.faces, clay, [camera]) for b in row]) for row in bodies]
    Image.fromarray((255 * np.vstack(rows)).astype(np.uint8)).save(
        bench.work / "shape_and_pose.png"
    )


def run(bench: Bench) -> Iterator[str]:
    joint, bare = joint_on_all(bench), bare_on_seen(bench)
    model = load_model(bare.model)
    counts = [count for count in _COUNTS if count <= model.components]
    unseen = [model_fit_mm(joint, bench.unseen, with_components(model, count)) for count in counts]
    rows = [
        ["training scans, mm", *_training_errors_mm(joint)],
        [
            "held out, bare model, mm",
            *(f"{mm:.2f}" for mm in unseen),
            *[""] * (len(_COUNTS) - len(counts)),
        ],
    ]
    yield table(["components", *map(str, _COUNTS)], rows)

    runs = {
        "joint": (joint, joint, bench.cases),
        "alternating": (alternating_on_cage(bench), alternating_on_cage(bench), bench.cases),
        "joint, bare": (bare, bare, bench.seen),
        "that on held-out people": (bare, unseen_by_bare(bench, "joint"), bench.unseen),
    }
    rows = []
    for label, (trained, fitted, cases) in runs.items():
        model, betas = load_model(trained.model), _betas(fitted, [case.name for case in cases])
        spreads = _spreads_mm(model, betas, np.array([case.subject for case in cases]))
        rows.append([label, f"{posture_change(model, betas):.1f}", *spreads])
    yield table(["", "shape turns bones, °", "pose changes shape, mm", "people differ, mm"], rows)
    _draw_shapes_and_poses(bench, bare, [case.name for case in bench.seen])
