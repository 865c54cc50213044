"""Measures of meshes and models that several experiments use."""

from dataclasses import replace

import numpy as np

from coreg.body.model import BodyModel
from coreg.eval.correspondence import Case
from coreg.fitting.known_points import fit_registration
from coreg.fitting.search import Search
from coreg.fitting.settings import FitSettings
from coreg.geometry.surface import Surface
from coreg.linalg.backend import HostArray
from coreg.registration.scan_fit import ScanFit, load_fit
from coreg.registration.verdict.uncertainty import scan_distances
from coreg.runs.folder import RunFolder
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.scan.markers import Markers
from eval.bench import Bench

BINS_MM = 10


def area_by_error(surface: Surface, errors: HostArray) -> HostArray:
    """Return the area in m^2 in each 1 mm bin of `errors` (V,) in metres; the last bin is open."""
    bins = np.minimum(1000 * errors, BINS_MM - 1).astype(int)
    return np.bincount(bins, surface.area * surface.mass, BINS_MM)


def smoothing_moves(surface: Surface, values: HostArray) -> HostArray:
    """Return (V,): how far one step of cotangent smoothing moves `values` (V, n)."""
    return np.linalg.norm(surface.laplacian @ values, axis=1) / surface.laplacian.diagonal()


def unseen_fit_mm(bench: Bench, model: BodyModel) -> float:
    return model_fit_mm(bench.trained_on_all(), bench.unseen, model)


def model_fit_mm(run: RunFolder, cases: list[Case], model: BodyModel) -> float:
    """Return the mean distance from the scans to the posed model.

    Each fit starts from the scan's first registration in `run`, to rule out bad guesses.
    """
    scans = [load_fit(run.first_fit(case.name)) for case in cases]
    workers = Workers.start(None, Progress())
    batches = [scans[first :: workers.jobs] for first in range(min(workers.jobs, len(scans)))]
    return 1000 * sum(workers.map(_summed_distances, batches, model)) / len(scans)


def _summed_distances(model: BodyModel, scans: list[ScanFit]) -> float:
    settings, none, total = FitSettings(), Markers.certain({}), 0.0
    for scan in scans:
        guess = replace(scan.parameters, betas=np.zeros(model.components))
        guess = fit_registration(model, scan.vertices, guess, settings)
        search = Search(model, scan.cloud, none, settings)
        guess = search.descend(guess)
        posed = model(**vars(search.energy(guess).descend(guess, [1] * 4))).vertices
        total += scan_distances(model.template, posed, scan.cloud)[0].mean()
    return total
