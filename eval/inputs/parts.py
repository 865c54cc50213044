"""How often a part is listed, and what training loses when every head is cut off."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from coreg.body.model_file import load_model
from coreg.body.parts import part_weight
from coreg.eval.correspondence import Case, score
from coreg.geometry.neighbours import Neighbours
from coreg.io.scans import Scan, read_scan, write_ply
from coreg.linalg.backend import HostArray
from coreg.registration.options import MODES
from coreg.runs.folder import RunFolder
from eval.bench import Bench, table


def _below_the_neck(run: RunFolder, name: str, scan: Scan) -> HostArray:
    """Return (n,): whether each scan vertex is nearest to a part other than the head."""
    nearest = Neighbours(read_scan(run.registration(name)).vertices).nearest(scan.vertices)
    return part_weight(load_model(), ["head"])[nearest] < 0.5


def _scored_vertices(run: RunFolder, case: Case, scan: Scan) -> HostArray:
    reliable = case.reliable(scan)
    return reliable[_below_the_neck(run, case.name, scan)[reliable]]


def _without_head(bench: Bench, run: RunFolder, case: Case) -> Case:
    scan, path = read_scan(case.scan), bench.work / "headless" / f"{case.name}.ply"
    faces = scan.faces[_below_the_neck(run, case.name, scan)[scan.faces].all(axis=1)]
    kept, numbers = np.unique(faces, return_inverse=True)
    write_ply(path, scan.vertices[kept], numbers.reshape(-1, 3), scan.synthetic)
    return replace(case, scan=path)


def run(bench: Bench) -> Iterator[str]:
    whole, starter = bench.cases, bench.run("starter", "register", bench.cases)
    headless = [_without_head(bench, starter, case) for case in whole]
    runs = {"`register`": starter}
    for mode in MODES:
        for label, cases in (("whole", whole), ("headless", headless)):
            folder = bench.run(f"{mode}_{label}", "train", cases, f"--mode={mode}")
            runs[f"`train`, {mode}, {label}"] = folder
    below = [replace(case, reliable=partial(_scored_vertices, starter, case)) for case in whole]
    rows = []
    for label, folder in runs.items():
        records, errors = folder.records().values(), score(below, folder.path)
        listed = Counter(each for record in records for each in record.get("parts", {}).items())
        parts = ", ".join(f"{count} {part} {kind}" for (part, kind), count in listed.most_common())
        counts = (
            sum(r["status"] == "ok" for r in records),
            sum(bool(r.get("parts")) for r in records),
        )
        rows.append(
            [label, *counts, parts, f"{errors['intra_cm']:.2f}", f"{errors['inter_cm']:.2f}"]
        )
    yield table(["", f"`ok` of {len(whole)}", "list a part", "parts", "intra cm", "inter cm"], rows)
