"""The clothing networks' examples: the features of fitted scans, and the truth on each patch."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from coreg.body.cover import Cover
from coreg.body.model_file import load_model
from coreg.geometry.neighbours import Neighbours
from coreg.learned.relief import cell_points, colour_features, relief_features, surely_skin
from coreg.learned.skin_patches import NORMAL_LENGTH, Overlay, skin_patches
from coreg.learned.training.fitted_scans import FittedScan
from coreg.linalg.backend import HostArray, dot3, matvec, normalised
from coreg.scan.cloud import Cloud
from coreg.synthetic.noise import waves

_MAX_BUMP_M, _BUMP_RATES = 0.0016, (30, 130)  # the RMS and frequencies of photogrammetry's bumps
_SPARSE_CHANCE = 0.15  # that a scan has only half or a third of its points
_FACETS_CHANCE = 0.5  # that it is a coarse mesh, with flat faces of 2 to 4 cm
_FEATURE_NOISE = 0.06  # standard deviation, against overfitting to details of generated scans
_COLOURED_CHANCE = 0.3
# That a garment has the skin's colour, and that a bare person is painted or in a skin-tight suit.
_SKIN_COLOURED_CHANCE, _PAINTED_CHANCE = 0.1, 0.06


@dataclass(frozen=True)
class ClothingExamples:
    """n scans: the networks' inputs, and then the truth for their outputs."""

    relief: HostArray
    over_body: HostArray
    """`Overlay.height_features`"""
    sex: HostArray
    covers: HostArray
    """(n, P, len(Cover)): the fraction of each patch under each cover."""
    heights: HostArray
    slides: HostArray

    @classmethod
    def of(cls, scans: Iterable[FittedScan], rng: np.random.Generator) -> "ClothingExamples":
        """Each scan gives two examples: as it is, and as a worse scanner would see it."""
        rows = [_example(x) for scan in scans for x in (scan, _roughened(scan, rng))]
        return cls(*(np.array(each, np.float16) for each in zip(*rows, strict=True)))

    def batch(self, rows: HostArray, rng: np.random.Generator) -> "ClothingExamples":
        """Return some examples in single precision, with noise on their inputs."""
        batch = ClothingExamples(*(each[rows].astype(np.float32) for each in vars(self).values()))
        for each in (batch.relief, batch.over_body):
            each += _FEATURE_NOISE * rng.standard_normal(each.shape, np.float32)
        return batch


def _roughened(scan: FittedScan, rng: np.random.Generator) -> FittedScan:
    """Add bumps, whose slopes tilt the normals. At times add facets, or leave out points."""
    cloud, height, step = scan.cloud, _MAX_BUMP_M * rng.random() ** 1.5, 1e-4
    if rng.random() < _SPARSE_CHANCE:
        cloud = cloud.thinned(len(cloud.points) / rng.integers(2, 4))
    points, normals = cloud.points, cloud.normals
    if rng.random() < _FACETS_CHANCE:
        places = cloud.search(NORMAL_LENGTH).points * [1, rng.uniform(0.4, 1), 1, 1, 1, 1]
        middles = np.flatnonzero(rng.random(len(points)) < rng.uniform(0.12, 0.5))
        facets = middles[Neighbours(places[middles]).nearest(places)]
        points = points - 0.5 * dot3(points - points[facets], normals[facets])[:, None] * normals
        normals = normalised(normals + 3 * normals[facets])
    rates = rng.uniform(*_BUMP_RATES) * rng.uniform(0.5, 1.2, 3)
    bumps = height * waves(points + step * np.eye(4, 3, -1)[:, None], rates, rng)
    slopes = (bumps[1:] - bumps[0]).T / step
    slopes -= dot3(slopes, normals)[:, None] * normals
    rough = Cloud(points + bumps[0, :, None] * normals, normalised(normals - slopes), cloud.area)
    return replace(scan, cloud=rough)


def _example(scan: FittedScan) -> tuple[HostArray | float, ...]:
    overlay, means = Overlay.of(scan.parameters, scan.posed, scan.cloud), skin_patches().means
    offsets = scan.body - scan.posed
    heights = dot3(offsets, overlay.normals)
    slides = matvec(overlay.rotations.mT, means @ (offsets - heights[:, None] * overlay.normals))
    inputs = relief_features(overlay, *cell_points(overlay)), overlay.height_features(), scan.sex
    return *inputs, means @ np.eye(len(Cover))[scan.cover], means @ heights, slides


def simulated_colours(covers: HostArray, rng: np.random.Generator) -> HostArray:
    """Return `colour_features` for a person with these `covers` (P, len(Cover)). Most have none."""
    patches = skin_patches()
    x, y, _ = load_model().mean[patches.centres].T
    if rng.random() > _COLOURED_CHANCE:
        return colour_features(np.full((len(y), 3), np.nan))
    skin = rng.uniform(3.8, 5.2) + rng.normal([0.27, -0.03, -0.24], 0.07)  # as logarithms

    def dyed(where: HostArray) -> HostArray:
        dye = rng.uniform(2.8, 5.3) + rng.normal(0, 0.5 * rng.random() ** 2, 3)
        dye = dye + rng.normal(0, 0.3 * rng.random() ** 3, (len(y), 3))
        return where[:, None] * (dye - skin) * (rng.random() > _SKIN_COLOURED_CHANCE)

    cloth, trunk = covers[:, Cover.CLOTH] + covers[:, Cover.SKIRT], np.abs(x) < 0.24
    if not cloth.any():  # underwear
        briefs = (y > rng.uniform(-0.4, -0.08)) & (y < rng.uniform(0, 0.15))
        top = (y > rng.choice([0, 0.22, 0.25, 1, 1])) & (y < rng.uniform(0.4, 0.52))
        painted = (rng.random() < _PAINTED_CHANCE) & (y < 0.55)
        cloth = (trunk & (briefs | top) & (rng.random() < 0.85)) | painted
    hair = np.maximum(covers[:, Cover.HAIR], (y > 0.66) & (rng.random() < 0.8))
    garments = cloth * (y > 0.05), cloth * (y <= 0.05), covers[:, Cover.SHOE], hair
    logs = skin + sum(dyed(each * ~surely_skin()) for each in garments)
    white = rng.normal(size=(len(y), 4)) * rng.uniform(0.02, [0.08, 0.08, 0.08, 0.3])
    light = white + 2 * patches.around @ white[::-1]
    return colour_features(np.exp(logs + light[:, :3] + light[:, 3:]).clip(0, 255))
