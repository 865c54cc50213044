"""Generated scans, dressed or bare, with the starter fitted to each as it is to any scan."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from coreg.body.model import group_model, known_names, posed_mesh, relative_size
from coreg.body.model_file import load_model
from coreg.body.parameters import Parameters
from coreg.fitting.known_points import fit_markers
from coreg.fitting.placement import place
from coreg.fitting.search import Search
from coreg.fitting.settings import FitSettings
from coreg.geometry.sampling import spatial_order
from coreg.learned.training.sparse_scans import Scanning, SparseScan, SparseScanner
from coreg.linalg.backend import HostArray
from coreg.scan.cloud import Cloud
from coreg.scan.markers import NO_MARKERS, Markers
from coreg.synthetic.noise import waves
from coreg.synthetic.poses import PoseSampler

_SCANNING = Scanning(
    density=6000,
    fine=True,
    poses=2,
    clothed=0.55,
    furnished=0.04,
    cuts={"feet": 0.04, "head": 0.04},
    seated=0.02,
    population=0.95,
)
_MIN_POINTS = 3000  # a scan with fewer is drawn again
_CHILD_BELOW = 0.75  # of the mean's size
_POSE_NOISE, _MARKER_NOISE_M = 0.08, 0.012  # standard deviations, added to the initial guess
_MAX_WARP_M = 0.004  # RMS of a smooth warp, as real faces, feet and joints differ from the starter


@dataclass(frozen=True)
class FittedScan:
    """All geometry is in the starter's frame, at the size of its mean."""

    cloud: Cloud
    parameters: Parameters
    posed: HostArray
    """(V, 3): the starter with those parameters."""
    body: HostArray
    """(V, 3): the true skin."""
    cover: HostArray
    """(V,): each vertex's true `Cover`."""
    sex: float


def fitted_scans(
    captured: HostArray, reliefs: Sequence[HostArray], rng: np.random.Generator
) -> Iterator[FittedScan]:
    """Yield scans without end. `captured` is for `PoseSampler`, `reliefs` for `SparseScanner`."""
    for scan in SparseScanner(_SCANNING, reliefs).scans(PoseSampler(load_model(), captured), rng):
        if len(scan.points) >= _MIN_POINTS:
            yield _fitted(_warped(scan, rng), rng)


def _warped(scan: SparseScan, rng: np.random.Generator) -> SparseScan:
    both, amount = np.vstack([scan.points, scan.body]), rng.uniform(0, _MAX_WARP_M)
    both += amount * np.column_stack([waves(both, 7, rng) for _ in "xyz"])
    return replace(scan, points=both[: len(scan.points)], body=both[len(scan.points) :])


def _fitted(scan: SparseScan, rng: np.random.Generator) -> FittedScan:
    model = load_model()
    assert model.groups is not None
    group = int(relative_size(model, scan.parameters.betas) < _CHILD_BELOW)
    own = group_model(model, group)
    places = np.vstack([scan.joints, model.template.landmarks.on(scan.body)])
    places += rng.normal(0, _MARKER_NOISE_M, places.shape)
    places += _MARKER_NOISE_M / 2 * np.column_stack([waves(places, 4, rng) for _ in "xyz"])
    markers = Markers(known_names(model), places, np.ones(len(places)))
    move, order = place(own, markers), spatial_order(scan.points)
    area = len(order) / _SCANNING.density
    cloud = Cloud(scan.points[order], scan.normals[order], area).moved(move)
    pose = scan.parameters.pose + rng.normal(0, _POSE_NOISE, scan.parameters.pose.shape)
    pose[0] = 0
    fit = Parameters(pose, np.zeros(3), np.zeros(own.components))
    fit = fit_markers(own, markers.moved(move), fit)
    fit = replace(fit, hand_pose=scan.parameters.hand_pose)
    search = Search(own, cloud, NO_MARKERS, FitSettings())
    fit = search.descend(fit)
    fit = search.energy(fit).descend(fit, [1, 1])
    fit = replace(fit, betas=model.groups.betas(group, fit.betas))
    return FittedScan(cloud, fit, posed_mesh(model, fit), move(scan.body), scan.cover, scan.sex)
