"""How often spoiled fits are flagged, and how often good ones are."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import igl
import numpy as np

import coreg
from coreg.body.model import BodyModel
from coreg.geometry.surface import vertex_normals
from coreg.io.scans import Scan, read_scan
from coreg.linalg.backend import HostArray
from coreg.registration.options import Options
from coreg.registration.scan import register_scan
from coreg.registration.scan_fit import ScanFit
from coreg.registration.verdict.parts import judge_parts
from coreg.registration.verdict.uncertainty import read_uncertainty
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.scan.cloud import sample_scan
from coreg.settings import Settings
from coreg.synthetic.people import population
from coreg.synthetic.poses import KINDS, PoseSampler
from coreg.synthetic.scanner import scan_mesh
from eval.bench import Bench, table
from eval.inputs import damage
from eval.inputs.spoiling import SWAPS, is_wrong, spoiled_fit

_HARD_POSES, _ANIMALS, _SEED = 200, 20, 1000
_HARD = KINDS[3:]
_Flags = tuple[bool, bool, bool]
_Judged = list[tuple[str, _Flags]]
_REFUSED = True, True, True


def _flags(model: BodyModel, fit: ScanFit) -> _Flags:
    """Return whether the fit is flagged; flagged by geometry alone; flagged or lists a part."""
    geometric = replace(fit.verdict, disputed=())
    flagged, by_geometry = (each.status != "ok" for each in (fit.verdict, geometric))
    listed = judge_parts(model, read_uncertainty(model, fit.parameters, fit.vertices, fit.cloud))
    return flagged, by_geometry, flagged or bool(listed)


def _judge_scan(path: Path) -> _Judged:
    model, scan = coreg.load_model(), read_scan(path)
    good = register_scan(model, scan, None, Options(), Settings())[0]
    reference = good.to_scan(good.vertices)
    cloud = sample_scan(scan, Settings().fit.points, np.random.default_rng(0))
    fits = {swap: spoiled_fit(model, cloud, swap) for swap in SWAPS}
    wrong = {
        swap: fit.refined(model, Settings().fit)
        for swap, fit in fits.items()
        if is_wrong(model, fit, reference)
    }
    return [(kind, _flags(model, fit)) for kind, fit in ({"good": good} | wrong).items()]


def _has_a_buried_segment(model: BodyModel, vertices: HostArray) -> bool:
    """Return whether most of a hand or another segment lies inside the body, as none can."""
    probes = vertices + 0.002 * vertex_normals(vertices, model.faces)
    inside = igl.fast_winding_number(vertices, model.faces, probes) > 0.5
    limbs = model.weights[:, model.template.skeleton.limbs > 0]
    return bool(((inside - 0.5) @ limbs > 0).any())


def _judge_synthetic(number: int) -> _Judged:
    people, rng = population(), np.random.default_rng([_SEED, number])
    model, truth = people.starter, None
    if number < _HARD_POSES:
        pose = PoseSampler(model, np.zeros((1, 24, 3))).sample(rng, _HARD[number % len(_HARD)])
        truth = people.posed(people.person(rng), pose)
    poses = "hard synthetic poses"
    if truth is not None and _has_a_buried_segment(model, truth):
        poses = "those with a limb inside the body"
    scan = damage.animal(rng) if truth is None else Scan(*scan_mesh(truth, model.faces, rng))
    try:
        fit = register_scan(model, scan, None, Options(), Settings())[0]
    except coreg.InputError:
        return [("animals, synthetic" if truth is None else f"wrong, in {poses}", _REFUSED)]
    if truth is None:
        return [("animals, synthetic", _flags(model, fit))]
    kind = "wrong" if is_wrong(model, fit, truth) else "good"
    return [(f"{kind}, in {poses}", _flags(model, fit))]


def run(bench: Bench) -> Iterator[str]:
    workers, groups = Workers.start(None, Progress()), defaultdict(list)
    scans = workers.map(_judge_scan, [case.scan for case in bench.cases])
    for judged in [*scans, *workers.map(_judge_synthetic, range(_HARD_POSES + _ANIMALS))]:
        for kind, flags in judged:
            groups[kind].append(flags)
    rows = ([kind, len(group), *np.sum(group, axis=0)] for kind, group in sorted(groups.items()))
    yield table(["fits", "count", "flagged", "by geometry alone", "or a part listed"], rows)
