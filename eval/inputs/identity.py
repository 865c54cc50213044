"""How often the scans in one folder are grouped into the people that they show."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, permutations
from pathlib import Path

import numpy as np

import coreg
from coreg.io.scans import Scan, read_scan
from coreg.linalg.backend import HostArray
from coreg.registration.options import Options
from coreg.registration.scan import register_scan
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.settings import Settings
from coreg.synthetic.people import population
from coreg.synthetic.poses import KINDS, PoseSampler
from coreg.synthetic.scanner import scan_mesh
from coreg.training.identity import group_people, signature
from eval.bench import Bench, table
from eval.inputs import damage

_GENERATED_PEOPLE, _POSES, _SEED = 12, 8, 2000
_HARD_KINDS = KINDS[3:]
_DAMAGES: dict[str, Callable[[Scan, np.random.Generator], Scan]] = {
    "as bare points": damage.points,
    "with folds and hair": damage.clothed,
}
_Person = Sequence[HostArray]
"""The signatures of one person's scans."""
_Folder = Sequence[_Person]


def _signatures(scans: Iterable[Scan]) -> list[HostArray]:
    """Return the signatures of the scans that are `ok`, as only those are trained on."""
    model, signatures = coreg.load_model(), []
    for scan in scans:
        try:
            fit, record = register_scan(model, scan, None, Options(), Settings(), training=True)
        except coreg.InputError:
            continue
        if record["status"] == "ok":
            unit_known = record["unit"] != "unknown"
            signatures.append(signature(model, fit.vertices, fit.parameters, unit_known))
    return signatures


def _file_signatures(paths: list[Path]) -> list[HostArray]:
    return _signatures(map(read_scan, paths))


def _damaged_signatures(name: str, path: Path) -> list[HostArray]:
    return _signatures([_DAMAGES[name](read_scan(path), np.random.default_rng(0))])


def _synthetic_signatures(number: int) -> list[HostArray]:
    people, rng = population(), np.random.default_rng([_SEED, number])
    person, sampler = people.person(rng), PoseSampler(people.starter, np.zeros((1, 24, 3)))
    poses = [people.random_pose(person, rng) for _ in range(_POSES // 2)]
    poses += [sampler.sample(rng, _HARD_KINDS[n % len(_HARD_KINDS)]) for n in range(_POSES // 2)]
    meshes = (people.posed(person, pose) for pose in poses)
    return _signatures(Scan(*scan_mesh(mesh, people.starter.faces, rng)) for mesh in meshes)


def _is_correct(folder: _Folder, unit_known: bool) -> bool:
    """Return whether each person's scans, and no others, make one group."""
    rows = np.vstack(folder)
    if not unit_known:
        rows[:, 0] = np.nan
    subjects = np.repeat(np.arange(len(folder)), list(map(len, folder)))
    truth = [np.flatnonzero(subjects == subject).tolist() for subject in range(len(folder))]
    return sorted(group_people(list(rows))) == truth


def _folders(people: Sequence[_Person]) -> dict[str, Sequence[_Folder]]:
    people = [scans for scans in people if scans]
    pairs = list(combinations(people, 2))
    return {
        "one person, all scans": [[scans] for scans in people],
        "one person, two scans": [[two] for scans in people for two in combinations(scans, 2)],
        "two people, all scans": pairs,
        "one person, and one scan of another": [
            [scans, [stranger]] for scans, others in permutations(people, 2) for stranger in others
        ],
        "two people, one scan each": [
            [[a], [b]] for first, second in pairs for a in first for b in second
        ],
    }


def _score_table(title: str, kinds: dict[str, Sequence[_Folder]]) -> str:
    rows = (
        [kind, len(cases), *(sum(_is_correct(c, unit) for c in cases) for unit in (True, False))]
        for kind, cases in kinds.items()
    )
    return table([title, "folders", "grouped rightly", "with no known unit"], rows)


def run(bench: Bench) -> Iterator[str]:
    workers = Workers.start(None, Progress())
    subjects = sorted({case.subject for case in bench.cases})
    paths = [[case.scan for case in bench.cases if case.subject == name] for name in subjects]
    people = list(workers.map(_file_signatures, paths))
    yield _score_table("a folder holds", _folders(people))
    generated = list(workers.map(_synthetic_signatures, range(_GENERATED_PEOPLE)))
    yield _score_table("synthetic, half in hard poses", _folders(generated))
    damaged: dict[str, Sequence[_Folder]] = {}
    for name in _DAMAGES:
        changed = workers.map(_damaged_signatures, [scans[0] for scans in paths], name)
        damaged[name] = [[scans + new] for scans, new in zip(people, changed, strict=True) if new]
    yield _score_table("one person, and their first scan again", damaged)
