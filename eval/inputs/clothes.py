"""The body under clothes: its errors where the truth is known, and its consistency elsewhere."""

from collections.abc import Iterator
from functools import partial
from itertools import groupby
from pathlib import Path

import igl
import numpy as np

import coreg
from coreg.eval.correspondence import Case
from coreg.fitting.known_sizes import body_density
from coreg.geometry.anchors import distances_to_mesh
from coreg.io.scans import Scan, read_scan, write_ply
from coreg.io.text import write_table
from coreg.linalg.backend import HostArray
from coreg.runs.corpus import find_scans
from coreg.runs.finished import Source
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.synthetic.corpus import read_truth, write_scan
from coreg.synthetic.outfits import Outfit
from coreg.synthetic.scanner import scan_mesh
from eval.bench import Bench, table
from eval.exports.measurements import KEYS, truth

_PEOPLE, _POSES, _SEED = 12, 3, 13
_REAL_POSES = 4  # of each person
_SIZES = "chest_cm", "waist_cm", "hip_cm", "thigh_cm", "stature_cm"
_INSIDE_WITHIN_M = 0.003
_Truths = dict[str, tuple[HostArray, dict[str, float]]]
"""By scan: the true body (V, 3), and its measurements."""


def _synthetic_cases(folder: Path) -> _Truths:
    plan = [(person, pose) for person in range(_PEOPLE) for pose in range(_POSES)]
    if not (folder / "body").exists():
        write = partial(write_scan, clothed=True)
        list(Workers.start(None, Progress()).map(write, plan, folder, _SEED))
    sizes = [dict(zip(KEYS, truth(_SEED, person), strict=True)) for person in range(_PEOPLE)]
    names = {f"person_{person:03}/pose_{pose:02}": person for person, pose in plan}
    return {name: (read_truth(folder, name).vertices, sizes[n]) for name, n in names.items()}


def dressed_cases(bench: Bench, folder: Path) -> _Truths:
    """Dress the registrations of bare scans, which are in metres with Y up, and scan them anew."""
    people = [list(poses) for _, poses in groupby(bench.cases, lambda case: case.subject)]
    cases: list[Case] = [poses[0] for poses in people]
    cases += [
        poses[1 + (n + k) % (len(poses) - 1)]
        for n, poses in enumerate(people)
        for k in range(_REAL_POSES - 1)
    ]
    bare = bench.run("starter", "register", bench.cases).path
    source, sizes, truths = Source.open(bare), coreg.measure(bare), {}
    for number, case in enumerate(cases):
        scan, rng = source.scan(case.name), np.random.default_rng([_SEED, number])
        pose = scan.parameters.pose
        rotations = source.model.template.skeleton.transforms(0 * pose, pose, np.zeros(3)).rotations
        outfit = Outfit.random(rng, True, held_out=True)
        if not (path := folder / "scans" / f"{case.name}.ply").exists():
            dressed = outfit.on(scan.vertices, scan.to_scan.rotation @ rotations, rng)
            write_ply(path, *scan_mesh(dressed.vertices, dressed.faces, rng), synthetic=True)
        truths[case.name] = scan.vertices, sizes[case.name]
    return truths


def _error_cells(run: coreg.Run, truths: _Truths) -> list[str]:
    source, rows = Source.open(run.path), coreg.measure(run.path)
    template, errors, held = source.model.template, [], []
    outside = np.unique(template.faces[template.exposed])
    for name in source.fitted:
        (body, sizes), fitted = truths[name], source.scan(name, bare=True).vertices
        distances = distances_to_mesh(body[outside], fitted, template.faces)
        surface = 1000 * np.average(distances, weights=template.surface.mass[outside])
        errors.append([*(rows[name][key] - sizes[key] for key in _SIZES), surface])
        ends = rows[name]["intervals"]
        held.append([ends[key][0] <= sizes[key] <= ends[key][1] for key in _SIZES])
    records = run.scans.values()
    counts = sum(r["status"] == "ok" for r in records), sum(bool(r.get("clothed")) for r in records)
    means = zip(np.abs(errors).mean(axis=0), np.mean(errors, axis=0), strict=True)
    *lengths, (surface, _) = means
    cells = [f"{error:.1f} ({bias:+.1f})" for error, bias in lengths]
    cells += [f"{surface:.1f}", f"{100 * np.mean(held):.0f}"]
    return [*(f"{count} of {len(records)}" for count in counts), *cells]


def inside_share(body: HostArray, scan: Scan, metres: float) -> float:
    """Return the fraction of a body's area in or next to a mesh. `metres` is one unit's length."""
    template = coreg.load_model().template
    inside = np.abs(igl.fast_winding_number(scan.vertices, scan.faces, body)) > 0.5
    near = metres * distances_to_mesh(body, scan.vertices, scan.faces) < _INSIDE_WITHIN_M
    return float(template.surface.mass @ (inside | near))


def _consistency_row(folder: Path, work: Path) -> list[str]:
    result = coreg.register(folder, work, resume=True)
    source, rows = Source.open(result.path), coreg.measure(result.path)
    fractions = []
    for file in find_scans([folder]):
        scan = source.scan(file.name, bare=True)
        fractions.append(inside_share(scan.vertices, read_scan(file.path), 1 / scan.to_scan.scale))
    good = sum(each["status"] == "ok" and each["clothed"] for each in result.scans.values())
    sizes = np.array([[row[key] for key in _SIZES] for row in rows.values()], float)
    spreads = sizes.std(axis=0, ddof=min(1, len(sizes) - 1))
    cells = (f"{mean:.1f} ± {sd:.1f}" for mean, sd in zip(sizes.mean(axis=0), spreads, strict=True))
    return [folder.name, f"{good} of {len(rows)}", f"{100 * min(fractions):.1f}", *cells]


def run(bench: Bench) -> Iterator[str]:
    rows, density = [], body_density() / 1000
    for label, make in (("synthetic", _synthetic_cases), ("FAUST", partial(dressed_cases, bench))):
        folder = bench.work / "clothes" / label
        truths, scans = make(folder), folder / "scans"
        facts = [
            [n, "yes", x["stature_cm"], x["volume_l"] * density] for n, (_, x) in truths.items()
        ]
        write_table(info := folder / "info.csv", ("scan", "clothed", "height", "weight"), facts)
        runs = {
            "`register`": coreg.register(scans, folder / "body", resume=True),
            "with height and weight": coreg.register(
                scans, folder / "told", scan_info=info, resume=True
            ),
        }
        if label == "synthetic":
            runs["`train`"] = coreg.train(scans, folder / "trained", resume=True)
        rows += [[f"{label}, {way}", *_error_cells(each, truths)] for way, each in runs.items()]
    yield table(["", "`ok`", "`clothed`", *_SIZES, "surface_mm", "in interval, %"], rows)
    people = sorted(p for p in bench.scans.iterdir() if p.is_dir()) if bench.scans else []
    if people:
        header = ["real clothes", "`ok` and `clothed`", "least inside, %", *_SIZES]
        yield table(header, (_consistency_row(p, bench.work / "clothes" / p.name) for p in people))
