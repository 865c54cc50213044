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
    """Return those of the scans that are `ok`, as only they are trained on."""
    model, found = coreg.load_model(), []
    for scan in scans:
        try:
            fit, record = register_scan(model, scan, None, Options(), Settings(), training=True)
        except coreg.InputError:
            continue
        if record["status"] == "ok":
            sized = record["unit"] != "unknown"
            found.append(signature(model, fit.vertices, fit.parameters, sized))
    return found


def _scanned(paths: list[Path]) -> list[HostArray]:
    return _signatures(map(read_scan, paths))


def _damaged(name: str, path: Path) -> list[HostArray]:
    return _signatures([_DAMAGES[name](read_scan(path), np.random.default_rng(0))])


def _generated(number: int) -> list[HostArray]:
    people, rng = population(), np.random.default_rng([_SEED, number])
    person, sampler = people.person(rng), PoseSampler(people.starter, np.zeros((1, 24, 3)))
    poses = [people.random_pose(person, rng) for _ in range(_POSES // 2)]
    poses += [sampler.sample(rng, _HARD_KINDS[n % len(_HARD_KINDS)]) for n in range(_POSES // 2)]
    meshes = (people.posed(person, pose) for pose in poses)
    return _signatures(Scan(*scan_mesh(mesh, people.starter.faces, rng)) for mesh in meshes)


def _is_right(folder: _Folder, sized: bool) -> bool:
    """Return whether each person's scans, and no others, make one group."""
    rows = np.vstack(folder)
    if not sized:
        rows[:, 0] = np.nan
    owners = np.repeat(np.arange(len(folder)), list(map(len, folder)))
    truth = [np.flatnonzero(owners == owner).tolist() for owner in range(len(folder))]
    return sorted(group_people(list(rows))) == truth


def _folders(people: Sequence[_Person]) -> dict[str, Sequence[_Folder]]:
    people = [own for own in people if own]
    pairs = list(combinations(people, 2))
    return {
        "one person, all scans": [[own] for own in people],
        "one person, two scans": [[two] for own in people for two in combinations(own, 2)],
        "two people, all scans": pairs,
        "one person, and one scan of another": [
            [own, [stranger]] for own, others in permutations(people, 2) for stranger in others
        ],
        "two people, one scan each": [
            [[a], [b]] for ours, theirs in pairs for a in ours for b in theirs
        ],
    }


def _scores(title: str, kinds: dict[str, Sequence[_Folder]]) -> str:
    rows = (
        [kind, len(own), *(sum(_is_right(each, sized) for each in own) for sized in (True, False))]
        for kind, own in kinds.items()
    )
    return table([title, "folders", "grouped rightly", "with no known unit"], rows)


def run(bench: Bench) -> Iterator[str]:
    workers = Workers.start(None, Progress())
    subjects = sorted({case.subject for case in bench.cases})
    paths = [[case.scan for case in bench.cases if case.subject == name] for name in subjects]
    people = list(workers.map(_scanned, paths))
    yield _scores("a folder holds", _folders(people))
    generated = list(workers.map(_generated, range(_GENERATED_PEOPLE)))
    yield _scores("synthetic, half in hard poses", _folders(generated))
    damaged: dict[str, Sequence[_Folder]] = {}
    for name in _DAMAGES:
        changed = workers.map(_damaged, [own[0] for own in paths], name)
        damaged[name] = [[own + more] for own, more in zip(people, changed, strict=True) if more]
    yield _scores("one person, and their first scan again", damaged)
