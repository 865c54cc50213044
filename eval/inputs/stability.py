"""How far the seed, the unit, the orientation and the winding move a registration."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

import coreg
from coreg.io.scans import read_scan
from coreg.runs.corpus import find_scans
from eval.bench import Bench, table
from eval.inputs import damage

_SEEDS = 5
_CHANGES = (
    *("centimetres", "millimetres", "inches", "any orientation"),
    *("inverted winding", "mixed winding"),
)


def run(bench: Bench) -> Iterator[str]:
    paths = [case.scan for case in bench.cases[:: len(bench.cases) // 4]]
    rows = []
    for path in [file.path for file in find_scans([bench.scans])] if bench.scans else paths:
        scan, rng = read_scan(path), np.random.default_rng(0)
        found = [
            coreg.register_arrays(scan.vertices, scan.faces, clothed="no", seed=seed)
            for seed in range(_SEEDS)
        ]
        by_seed = [_mm(a.vertices - b.vertices) for a, b in combinations(found, 2)]
        by_change = []
        for changed, move in (damage.SAME[name](scan, rng) for name in _CHANGES):
            found.append(coreg.register_arrays(changed.vertices, changed.faces, clothed="no"))
            by_change.append(_mm(move.inverse()(found[-1].vertices) - found[0].vertices))
        verdicts = {(each.status, str(each.record["parts"])) for each in found}
        figures = np.mean(by_seed), max(by_seed), max(by_change)
        rows.append([path.stem, *(f"{each:.1f}" for each in figures), len(verdicts)])
    yield table(["mm", "seeds, mean", "seeds, worst", "changes, worst", "verdicts"], rows)


def _mm(offsets: np.ndarray) -> float:
    return 1000 * float(np.linalg.norm(offsets, axis=1).mean())
