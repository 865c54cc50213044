"""A synthetic take whose face rests, changes and is held: how steady and true its expression is."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import coreg
from coreg.io.scans import write_ply
from coreg.learned.face_signals import FaceTerm
from coreg.linalg.backend import HostArray
from coreg.runs.finished import Source
from coreg.synthetic.people import population
from coreg.synthetic.scanner import scan_mesh
from eval.bench import Bench, table

_SEED = 29
_TIMES = 0, 7, 11, 19, 22, 28, 32, 37  # frames; the strengths are linear between them
_STRENGTHS = {
    "mouthSmile": (0, 0, 0.8, 0.8, 0, 0, 0, 0),
    "cheekSquint": (0, 0, 0.5, 0.5, 0, 0, 0, 0),
    "jawOpen": (0, 0, 0, 0, 0.6, 0.6, 0, 0),
}
_PHASES = {
    "neutral": np.r_[0:8, 33:38],
    "held": np.r_[12:20, 23:29],
    "changing": np.r_[8:12, 20:23, 29:33],
}


def _write_take(folder: Path) -> tuple[HostArray, HostArray]:
    """Return the true meshes (T, V, 3) and expressions (T, E). The head turns and nods."""
    people, rng = population(), np.random.default_rng(_SEED)
    model, person, pose = people.starter, people.person(rng), people.standing_pose(rng)
    unsided = [x.removesuffix("Left").removesuffix("Right") for x in model.expression_names]
    meshes, expressions = [], []
    for frame in range(_TIMES[-1] + 1):
        units = {name: float(np.interp(frame, _TIMES, x)) for name, x in _STRENGTHS.items()}
        pose[model.joint_names.index("head"), :2] = [0.15, 0.4] * np.sin(frame / np.array([4, 6]))
        meshes.append(people.posed(people.with_expression(person, units), pose))
        expressions.append([units.get(name, 0) for name in unsided])
        write_ply(folder / f"{frame}.ply", *scan_mesh(meshes[-1], model.faces, rng))
    return np.array(meshes), np.array(expressions)


def _rows(label: str, run: Path, meshes: HostArray, expressions: HostArray) -> Iterator[list[str]]:
    source = Source.open(run)
    face, scans = FaceTerm.of(source.model), [source.scan(str(n)) for n in range(len(meshes))]
    rows, found = np.unique(face.triangles), np.array([x.parameters.expression for x in scans])
    wrong = np.array([face.face.moves(face.model.mean, x)[rows] for x in found - expressions])
    gaps = np.array([scan.vertices[rows] for scan in scans]) - meshes[:, rows]
    changes = np.diff(wrong, axis=0, prepend=wrong[:1])
    for phase, frames in _PHASES.items():
        means = (1000 * np.linalg.norm(x[frames], axis=2).mean() for x in (wrong, changes, gaps))
        neutral = f"{(~found[frames].any(axis=1)).sum()} of {len(frames)}"
        yield [phase, label, neutral, *(f"{each:.2f}" for each in means)]


def run(bench: Bench) -> Iterator[str]:
    work, rows = bench.work / "take_faces", list[list[str]]()
    truth = _write_take(work / "scans")
    for label, sequence in {"`--sequence`": True, "frame by frame": False}.items():
        done = coreg.register(work / "scans", work / f"{sequence}", sequence=sequence, resume=True)
        rows += _rows(label, done.path, *truth)
    header = ["Face", "", "found neutral", "expression mm", "flicker mm", "registration mm"]
    yield table(header, sorted(rows, key=lambda row: [*_PHASES].index(row[0])))
