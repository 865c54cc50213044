"""Synthetic people of every age and build: the error, and the wrong parts that are not listed."""

from collections.abc import Iterator

import igl
import numpy as np

from coreg.body.parts import joint_parts, part_weight
from coreg.body.population import random_blend, starter_people
from coreg.geometry.surface import Surface, vertex_normals
from coreg.io.scans import read_scan, write_ply
from coreg.linalg.backend import HostArray
from coreg.runs.folder import RunFolder
from coreg.synthetic.people import population
from coreg.synthetic.poses import PoseSampler
from coreg.synthetic.scanner import scan_mesh
from eval.bench import Bench, measure_process, table

_BUILDS = {
    "Under 2 years": ((0, 2), (0, 99)),
    "2 to 12 years": ((2, 12), (0, 99)),
    "Adults, body-mass index under 20": ((18, 99), (0, 20)),
    "20 to 35": ((18, 99), (20, 35)),
    "Over 45": ((18, 99), (45, 99)),
}
"""For each build: the range of ages in years, and the range of the body-mass index."""
_KINDS = ("standing", "standing", "random", "sitting", "touching", "random")
_SCANS = 18  # of each build
_POSE_TRIES = 12  # of these, the pose with the least self-intersection is used
_WRONG_M = 0.03  # a part with a larger mean error is wrong; at an adult's size


def _true_mesh(build: int, number: int) -> HostArray:
    """Return a posed mesh (V, 3), in metres."""
    people, catalogue, rng = (
        population(),
        starter_people(),
        np.random.default_rng([9, build, number]),
    )
    model, sizes = people.starter, dict(zip(catalogue.size_names, catalogue.sizes.T, strict=True))
    values = np.array([catalogue.age, catalogue.weight / sizes["stature"] ** 2])
    low, high = np.array([*_BUILDS.values()][build]).T[:, :, None]
    candidates = catalogue.betas[((low <= values) & (values < high)).all(axis=0)]
    person = people.person(rng, random_blend(len(candidates), rng) @ candidates)
    sampler, hands = PoseSampler(model, np.zeros((1, 24, 3))), people.random_hand_pose(rng)
    poses = [sampler.sample(rng, _KINDS[number % len(_KINDS)]) for _ in range(_POSE_TRIES)]

    def self_intersection(mesh: HostArray) -> float:
        probes = model.template.coarse_samples.on(mesh + 0.003 * vertex_normals(mesh, model.faces))
        return float((igl.fast_winding_number(mesh, model.faces, probes) > 0.5).mean())

    free = np.array([not name.endswith("_hand") for name in model.joint_names])[:, None]
    return min((people.posed(person, pose * free, hands) for pose in poses), key=self_intersection)


def run(bench: Bench) -> Iterator[str]:
    model, folder = population().starter, bench.work / "builds"
    truths = {f"{b}/{n:02}": _true_mesh(b, n) for b in range(len(_BUILDS)) for n in range(_SCANS)}
    sizes = {
        n: Surface(t, model.faces).size / model.template.surface.size for n, t in truths.items()
    }
    for name, truth in truths.items():
        if not (path := folder / f"{name}.ply").exists():
            # A scanner for children is finer in proportion.
            points, faces = scan_mesh(truth / sizes[name], model.faces, np.random.default_rng(0))
            write_ply(path, sizes[name] * points, faces, synthetic=True)
    output, mass = RunFolder(bench.work / "builds_run"), model.template.surface.mass
    measure_process(["coreg", "register", str(folder), "-o", str(output.path), "--overwrite"])
    part_areas = {
        p: mass * part_weight(model, [p]) for p in set(joint_parts(model.template.skeleton))
    }
    records, rows = output.records(), []
    for build, label in enumerate(_BUILDS):
        ok = {n: r for n, r in records.items() if n.startswith(f"{build}/") and r["status"] == "ok"}
        errors, listed, unlisted = [], 0, []
        for name, record in ok.items():
            residuals = read_scan(output.registration(name)).vertices - truths[name]
            distances = np.linalg.norm(residuals, axis=1) / sizes[name]
            wrong = {p for p, w in part_areas.items() if w @ distances > _WRONG_M * w.sum()}
            errors.append(1000 * mass @ distances)
            listed += len(wrong & set(record["parts"]))
            unlisted += sorted(wrong - set(record["parts"]))
        in_metres = sum(record["unit"] == "m" for record in ok.values())
        rows.append(
            [label, len(ok), in_metres, f"{np.mean(errors):.1f}", listed, ", ".join(unlisted)]
        )
    header = [f"`ok` of {_SCANS}", "unit found", "error, mm", "wrong parts listed", "not listed"]
    yield table(["Synthetic people", *header], rows)
