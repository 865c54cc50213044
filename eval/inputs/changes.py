"""How far each change to a scan moves its registration."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import trimesh

import coreg
from coreg.archive import read_archive
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.io.scans import Scan, read_scan, write_ply
from coreg.linalg.backend import HostArray
from coreg.runs.corpus import find_scans
from coreg.runs.folder import RunFolder
from eval.bench import Bench, table
from eval.inputs import damage

_FORMATS = ("obj", "stl", "off", "glb")


def shift_mm(clean: HostArray, changed: HostArray, name: str, scan: Scan) -> float:
    """Return the mean distance between two registrations (V, 3), where `scan` has a surface."""
    model = coreg.load_model()
    weights = model.template.surface.mass
    if "front view" in name:
        weights = weights * damage.seen_from_the_front(clean, Scan(clean, model.faces))
    elif name in ("no head", "no feet"):
        gaps = scan.vertices[Neighbours(scan.vertices).nearest(clean)] - clean
        weights = weights * (np.linalg.norm(gaps, axis=1) < 0.03)
    return 1000 * float(np.average(np.linalg.norm(clean - changed, axis=1), weights=weights))


def _upright(path: Path, work: Path) -> Scan:
    """Return a scan in metres, rotated by right angles so that Y is up, and then to face +Z."""
    run = coreg.register(path, work, resume=True)
    (name,), scan = run.scans, read_scan(path)
    to_scan = read_archive(RunFolder(work).params(name), "parameters")["to_scan"]
    to_model = Similarity.from_matrix(to_scan).inverse()
    up = np.round(to_model.rotation[1])
    across = np.cross(up, to_model.rotation[2])
    across /= np.linalg.norm(across)
    rotation = np.array([across, up, np.cross(across, up)])
    return Scan(to_model.scale * scan.vertices @ rotation.T, scan.faces)


def run(bench: Bench) -> Iterator[str]:
    paths = [case.scan for case in bench.cases[:: len(bench.cases) // 4]]
    paths = [file.path for file in find_scans([bench.scans])] if bench.scans else paths
    changes, columns = damage.SAME | damage.CLUTTERED | damage.PARTIAL, []
    for number, path in enumerate(paths):
        work = bench.work / "inputs" / str(number)
        clean, rng = _upright(path, work / "first"), np.random.default_rng(number)
        write_ply(work / "scans/clean.ply", clean.vertices, clean.faces)
        made = {kind.upper(): (clean, Similarity(1.0, np.eye(3), np.zeros(3))) for kind in _FORMATS}
        for kind in _FORMATS:
            mesh = trimesh.Trimesh(clean.vertices, clean.faces, process=False)
            mesh.export(work / f"scans/{kind.upper()}.{kind}")
        for name, change in changes.items():
            made[name] = change(clean, rng)
            write_ply(work / f"scans/{name}.ply", made[name][0].vertices, made[name][0].faces)
        result, column = coreg.register(work / "scans", work / "run", resume=True), {}
        folder = RunFolder(result.path)
        base = read_scan(folder.registration("clean")).vertices
        for name, (scan, transform) in made.items():
            column[name] = status = result.scans[name]["status"]
            if status != "failed":
                own = transform.inverse()(read_scan(folder.registration(name)).vertices)
                column[name] = f"{shift_mm(base, own, name, scan):.1f}" + "*" * (status != "ok")
        columns.append(column)
    rows = ([name, *(column[name] for column in columns)] for name in columns[0])
    yield table(["mm", *(path.stem for path in paths)], rows)
