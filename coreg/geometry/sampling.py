"""Even samples of meshes and point sets. They follow a similarity transform of the input."""

import numpy as np
from scipy.spatial import cKDTree

from coreg.geometry.anchors import Anchors
from coreg.geometry.box_tree import BoxTree
from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray, area_vectors, plain

_DISK_CANDIDATES = 6  # drawn for each Poisson-disk sample
_DISK_PACKING = 0.53  # the number of samples kept, times radius^2 / area
_DENSITY_NEIGHBOURS = 12  # points in the disc from which a density is estimated
_THINNING_CANDIDATES = 8  # points examined for each one kept, which bounds the work
# A point's area is capped at this multiple of this quantile, or outliers would get all samples.
_AREA_CAP, _AREA_QUANTILE = 2, 0.95


def stratified_choice(weights: HostArray, count: int) -> HostArray:
    """Return `count` indices, each repeated in proportion to its weight."""
    total = np.cumsum(weights)
    return np.searchsorted(total, (np.arange(count) + 0.5) * total[-1] / count)


def spatial_order(points: HostArray) -> HostArray:
    """Return a permutation that keeps neighbours together, which speeds up searches."""
    return BoxTree(plain(points)).order


def uniform_samples(
    vertices: HostArray, faces: HostArray, count: int, rng: np.random.Generator
) -> Anchors:
    """Return `count` points, distributed over the faces in proportion to area."""
    chosen = stratified_choice(np.linalg.norm(area_vectors(vertices, faces), axis=1), count)
    return Anchors(faces[chosen], rng.dirichlet(np.ones(3), count), len(vertices))


def poisson_disk_samples(
    vertices: HostArray, faces: HostArray, count: int, rng: np.random.Generator
) -> Anchors:
    """Return about `count` points, no two closer than one radius, in spatial order."""
    area = np.linalg.norm(area_vectors(vertices, faces), axis=1).sum()
    candidates = uniform_samples(vertices, faces, _DISK_CANDIDATES * count, rng)
    points = candidates.on(vertices)
    tree, radius = cKDTree(points), np.sqrt(_DISK_PACKING * area / count)
    allowed, kept = np.ones(len(points), bool), []
    for index in rng.permutation(len(points)):
        if allowed[index]:
            kept.append(index)
            allowed[tree.query_ball_point(points[index], radius)] = False
    return candidates[np.array(kept)[spatial_order(points[kept])]]


def point_areas(points: HostArray) -> HostArray:
    """Estimate the surface area (n,) that each point represents."""
    farthest = Neighbours(points).nearest(points, _DENSITY_NEIGHBOURS + 1)[:, -1]
    return np.pi * ((points[farthest] - points) ** 2).sum(axis=1) / _DENSITY_NEIGHBOURS


def thin_points(points: HostArray, count: int, rng: np.random.Generator) -> HostArray:
    """Return the indices of at most `count` points, taken more often where points are sparse."""
    index = rng.permutation(len(points))[: _THINNING_CANDIDATES * count]
    if len(index) <= count:
        return index
    areas = point_areas(points[index])
    areas = np.minimum(areas, _AREA_CAP * np.quantile(areas, _AREA_QUANTILE))
    return np.unique(index[stratified_choice(areas, count)])
