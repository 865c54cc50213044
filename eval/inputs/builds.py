"""Synthetic people of every age and build: the error, and the wrong parts that are not listed."""

from collections.abc import Iterator

import igl
import numpy as np

from coreg.body.parts import joint_parts, share_of
from coreg.body.population import mixed, starter_people
from coreg.geometry.surface import Surface, vertex_normals
from coreg.io.scans import read_scan, write_ply
from coreg.linalg.backend import HostArray
from coreg.runs.folder import RunFolder
from coreg.synthetic.people import population
from coreg.synthetic.poses import PoseSampler
from coreg.synthetic.scanner import scan_mesh
from eval.bench import Bench, measured, table

_BUILDS = {
    "Under 2 years": ((0, 2), (0, 99)),
    "2 to 12 years": ((2, 12), (0, 99)),
    "Adults, body-mass index under 20": ((18, 99), (0, 20)),
    "20 to 35": ((18, 99), (20, 35)),
    "Over 45": ((18, 99), (45, 99)),
}
"""Ranges of years, and of the index."""
_KINDS = ("standing", "standing", "random", "sitting", "touching", "random")
_SCANS = 18  # of each build
_POSE_TRIES = 12  # of which the one is taken whose limbs cross least
_WRONG_M = 0.03  # the mean error of a part, at an adult's size


def _truth(build: int, number: int) -> HostArray:
    """Return a posed mesh (V, 3), in metres."""
    people, table_of, rng = (
        population(),
        starter_people(),
        np.random.default_rng([9, build, number]),
    )
    model, sizes = people.starter, dict(zip(table_of.size_names, table_of.sizes.T, strict=True))
    values = np.array([table_of.age, table_of.weight / sizes["stature"] ** 2])
    low, high = np.array([*_BUILDS.values()][build]).T[:, :, None]
    alike = table_of.betas[((low <= values) & (values < high)).all(axis=0)]
    person = people.person(rng, mixed(len(alike), rng) @ alike)
    sampler, hands = PoseSampler(model, np.zeros((1, 24, 3))), people.random_hand_pose(rng)
    poses = [sampler.sample(rng, _KINDS[number % len(_KINDS)]) for _ in range(_POSE_TRIES)]

    def buried(mesh: HostArray) -> float:
        probes = model.template.coarse_samples.on(mesh + 0.003 * vertex_normals(mesh, model.faces))
        return float((igl.fast_winding_number(mesh, model.faces, probes) > 0.5).mean())

    free = np.array([not name.endswith("_hand") for name in model.joint_names])[:, None]
    return min((people.posed(person, pose * free, hands) for pose in poses), key=buried)


def run(bench: Bench) -> Iterator[str]:
    model, folder = population().starter, bench.work / "builds"
    truths = {f"{b}/{n:02}": _truth(b, n) for b in range(len(_BUILDS)) for n in range(_SCANS)}
    sizes = {
        n: Surface(t, model.faces).size / model.template.surface.size for n, t in truths.items()
    }
    for name, truth in truths.items():
        if not (path := folder / f"{name}.ply").exists():
            # A scanner for children is finer in proportion.
            points, faces = scan_mesh(truth / sizes[name], model.faces, np.random.default_rng(0))
            write_ply(path, sizes[name] * points, faces, synthetic=True)
    found, mass = RunFolder(bench.work / "builds_run"), model.template.surface.mass
    measured(["coreg", "register", str(folder), "-o", str(found.path), "--overwrite"])
    shares = {p: mass * share_of(model, [p]) for p in set(joint_parts(model.template.skeleton))}
    records, rows = found.records(), []
    for build, label in enumerate(_BUILDS):
        own = {
            n: r for n, r in records.items() if n.startswith(f"{build}/") and r["status"] == "ok"
        }
        errors, listed, silent = [], 0, []
        for name, record in own.items():
            misses = read_scan(found.registration(name)).vertices - truths[name]
            distances = np.linalg.norm(misses, axis=1) / sizes[name]
            wrong = {p for p, each in shares.items() if each @ distances > _WRONG_M * each.sum()}
            errors.append(1000 * mass @ distances)
            listed += len(wrong & set(record["parts"]))
            silent += sorted(wrong - set(record["parts"]))
        in_metres = sum(record["unit"] == "m" for record in own.values())
        rows.append(
            [label, len(own), in_metres, f"{np.mean(errors):.1f}", listed, ", ".join(silent)]
        )
    header = [f"`ok` of {_SCANS}", "unit found", "error, mm", "wrong parts listed", "not listed"]
    yield table(["Synthetic people", *header], rows)
