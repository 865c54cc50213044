"""How often a bare person is called clothed, once they are made heavier and their skin is folded.

It deforms the scans themselves, and shares no code with the generator of the networks' examples.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import coreg
from coreg.body.parts import part_weight
from coreg.geometry.anchors import Anchors
from coreg.geometry.surface import vertex_normals
from coreg.io.scans import Scan, read_scan, write_ply
from coreg.linalg.backend import HostArray, normalised
from coreg.runs.finished import RegisteredScan, Source
from eval.bench import Bench, table

_LIMBS = ["left_arm", "right_arm", "left_leg", "right_leg"]


def heavier(scan: Scan, fit: RegisteredScan, rng: np.random.Generator) -> HostArray:
    """Return the scan's vertices (n, 3), in metres, with 1 to 9 cm of fat that hangs in tyres."""
    model = fit.model
    on_body = Anchors.closest(scan.vertices, fit.vertices, model.faces[model.template.exposed])
    outward = vertex_normals(fit.vertices, model.faces)
    around = abs(model.template.surface.laplacian).sign()
    for _ in range(20):  # fat fills hollows
        outward = normalised(around @ outward)
    x, y, z = on_body.on(model.mean).T
    trunk, limbs = (on_body.on(part_weight(model, parts)) for parts in (["trunk"], _LIMBS))
    angle = np.arctan2(x, z - 0.02)  # around the trunk, from the navel
    middle = np.cos(np.clip((y - rng.uniform(0.05, 0.15)) / 0.3, -1, 1) * np.pi / 2) ** 2
    belly = rng.uniform(0.01, 0.06) * np.maximum(np.cos(angle), 0) ** rng.uniform(1, 3)
    fat = trunk * middle * (rng.uniform(0.01, 0.03) + belly)
    fat += (trunk + limbs) * rng.uniform(0.002, 0.012) * np.interp(y, [-0.8, -0.3], [0, 1])
    level = y + rng.uniform(-0.03, 0.03) * np.cos(angle) + rng.uniform(0, 0.025) * np.cos(2 * angle)
    level += rng.uniform(0, 0.006) * np.sin(angle + rng.uniform(0, 6))
    tyres = np.abs(np.sin(np.pi * level / rng.uniform(0.07, 0.16) + rng.uniform(0, 3))) ** 0.7
    sides = 0.6 + 0.4 * np.cos(rng.integers(1, 3) * angle + np.pi * rng.integers(2))
    fat += trunk * np.sqrt(middle) * sides * rng.uniform(0.008, 0.022) * (tyres - 0.7)
    sag = rng.uniform(0.1, 0.4) * fat[:, None] * fit.to_scan.rotation[:, 1]
    return scan.vertices + fat[:, None] * normalised(on_body.on(outward)) - sag


def write_heavier(source: Source, name: str, scan: Path, folder: Path, seed: int) -> None:
    mesh = read_scan(scan)
    vertices = heavier(mesh, source.scan(name), np.random.default_rng([24, seed]))
    write_ply(folder / f"{name}.ply", vertices, mesh.faces, synthetic=True)


def run(bench: Bench) -> Iterator[str]:
    source, folder = Source.open(bench.run("starter", "register", bench.cases).path), bench.work
    for number, case in enumerate(bench.cases):
        write_heavier(source, case.name, case.scan, folder / "heavier/scans", number)
    fatter = coreg.register(folder / "heavier/scans", folder / "heavier/run", resume=True)
    rows = []
    for label, records in (("as scanned", source.records), ("heavier and folded", fatter.scans)):
        clothed = sum(bool(each.get("clothed")) for each in records.values())
        unsure = sum("may be clothed" in str(each.get("notes")) for each in records.values())
        other = sum(bool(each.get("covered")) for each in records.values()) - clothed
        rows.append([label, len(records), clothed, unsure, other])
    yield table(["bare people", "scans", "`clothed`", "may be clothed", "hair or shoes"], rows)
