"""Judge a fit: how well the posed model accounts for the scan, and how close the mesh lies."""

from dataclasses import dataclass

import numpy as np

from coreg.body.template import Template
from coreg.geometry.near_distances import near_distances
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, dot3, normalised
from coreg.linalg.kernels import with_normals
from coreg.scan.cloud import Cloud

# Two surfaces agree where they are this near and this parallel.
_AGREEMENT_DISTANCE = 0.02  # of the template's size: 2.6 cm on a person
_AGREEMENT_COSINE = 0.5  # between their normals: 60 degrees

_MEASURED_POINTS = 10_000  # of the scan, for coverage and distances
_PROBES = 5_000  # scan points that the model is asked to account for
_MODEL_THINNING = 3  # one in so many of the template's samples is searched for their partners
_PATCH_PROBES = 40  # on a person, a patch is about 7 cm in radius
_LEAST_EXPLAINED_OF_PATCH = 0.75  # of its probes; with less, it may not attract the mesh

_FAILED_BELOW = 0.6  # fraction of the scan that the model accounts for
_SUSPECT_BELOW = 0.78  # the same fraction
_PARTIAL_BELOW = 0.7  # fraction of the model that the scan covers; a front view shows 0.6
_LOST_BELOW = 0.25  # fraction of one part that the scan covers
_LEAST_JUDGED_PART = 0.012  # fraction of the skin; hands and toes are often hidden or in shoes
_STRAYS_IF_ABSENT = 1 / 3  # unexplained area per area of lost parts; allows for a stump's cap
_LOST_RADII = 4  # of a lost part's radius: surface further off, such as a shoe, is not that part
_LOST_PART_PENALTY = 0.01  # off the score, for each
_ACCEPTED_SCORE = 0.9  # mean of both fractions, from which no other initial guess is tried

# A model point that is off the scan conflicts with it if unexplained surface lies beside it.
_CONFLICT_RADIUS = 4  # agreement distances: 10 cm on a person
_CONFLICT_POINTS = 8  # unexplained probes within that radius, so that a stray one does not count
_ACCEPTED_CONFLICT = 0.025  # fraction of the model, below which no other initial guess is tried
_SUSPECT_CONFLICT = 0.06  # fraction of the model; limbs that touch give up to 0.05


@dataclass(frozen=True)
class Agreement:
    """The fractions of scan and model that have the other surface near, facing the same way."""

    scan: float
    model: float
    lost_parts: tuple[str, ...]
    conflict: float = 0.0
    """The fraction of the model that is off the scan with unexplained surface beside it.

    A hole leaves no such surface. The head is left out, because hair would count as a conflict.
    """
    disputed: tuple[str, ...] = ()
    """Joints that the start network puts elsewhere."""
    confirmed: bool = False
    """Whether the start network confirms the pose. A conflict is then a shape the model lacks."""
    absent: bool = False
    """Whether the scan lacks the lost parts: too little unexplained surface lies around them."""

    @property
    def score(self) -> float:
        misplaced = 0 if self.absent else len(self.lost_parts)
        return (self.scan + self.model) / 2 - _LOST_PART_PENALTY * misplaced

    @property
    def good_enough(self) -> bool:
        close = self.score >= _ACCEPTED_SCORE and self.conflict < _ACCEPTED_CONFLICT
        return close and self.verdict()[0] == "ok"

    @property
    def rank(self) -> tuple[bool, bool, bool, float]:
        """Greater for the better of two fits to one scan."""
        return self.good_enough, self.verdict()[0] == "ok", self.confirmed, self.score

    def verdict(self) -> tuple[str, str | None]:
        """Return "ok", "suspect" or "failed", and the reason unless it is "ok"."""
        share = f"the model accounts for only {self.scan:.0%} of its surface"
        if self.scan < _FAILED_BELOW:
            return "failed", f"not a body, or its pose was not found: {share}"
        if self.scan < _SUSPECT_BELOW:
            return "suspect", share
        if self.model < _PARTIAL_BELOW:
            return "suspect", f"a partial scan: it shows only {self.model:.0%} of the body"
        if self.conflict > _SUSPECT_CONFLICT and not self.confirmed:
            where = f"{self.conflict:.0%} of the model lies beside the scan"
            return "suspect", f"{where}: a wrong pose, or loose clothes"
        if self.disputed:
            return "suspect", f"the start network sees {', '.join(self.disputed[:4])} elsewhere"
        if self.lost_parts and not self.absent:
            return "suspect", f"no scan surface lies near {', '.join(self.lost_parts)}"
        return "ok", None


def _agrees(source: Cloud, target: Cloud, near: float) -> HostArray:
    """Return whether each source point has a target point within `near` that faces its way."""
    partners = target.search(near).nearest(with_normals(source.points, source.normals, near))
    offsets = target.points[partners] - source.points
    facing = dot3(target.normals[partners], source.normals) > _AGREEMENT_COSINE
    return facing & (dot3(offsets, offsets) < near**2)


def judge(
    template: Template, weights: HostArray, posed: HostArray, cloud: Cloud
) -> tuple[Agreement, HostArray]:
    """Compare the `posed` model (V, 3), before any free deformation, with the scan.

    Also returns which scan points (n,) may attract the mesh. Big hair, loose cloth and floors are
    patches that the model mostly cannot account for. The whole patch is left out, or the mesh would
    climb into it from its rim.
    """
    near, probes = _AGREEMENT_DISTANCE * template.surface.size, cloud.thinned(_PROBES)
    dense, coarse = template.samples.every(_MODEL_THINNING), template.coarse_samples
    normals = vertex_normals(posed, template.faces)
    model, model_probes = (
        Cloud(each.on(posed), normalised(each.on(normals)), template.surface.area)
        for each in (dense, coarse)
    )
    covered = _agrees(model_probes, cloud.thinned(_MEASURED_POINTS), near)
    parts = coarse.on(weights).argmax(axis=1)
    lost = tuple(
        name
        for part, name in enumerate(template.skeleton.names)
        if (parts == part).mean() > _LEAST_JUDGED_PART
        and covered[parts == part].mean() < _LOST_BELOW
    )
    explained, search = _agrees(probes, model, near), Neighbours(probes.points)
    # Patches are counted from their few unexplained points, not from every point.
    strays = search.nearest(probes.points[~explained], _PATCH_PROBES).ravel()
    most_strays = (1 - _LEAST_EXPLAINED_OF_PATCH) * _PATCH_PROBES
    plain = np.bincount(strays, minlength=len(explained)) < most_strays
    skin = np.ones(len(cloud.points), bool) if plain.all() else plain[search.nearest(cloud.points)]
    off = model_probes.points[~covered & (np.array(template.skeleton.names)[parts] != "head")]
    conflicting = _near_any(off, probes.points[~explained], _CONFLICT_RADIUS * near)
    conflict = conflicting.sum() / len(covered)
    lost_points = [model_probes.points[parts == template.skeleton.names.index(n)] for n in lost]
    most = _STRAYS_IF_ABSENT * sum(map(len, lost_points)) / len(parts) * len(skin)
    absent = bool(_near_lost_parts(cloud.points[~skin], lost_points).sum() < most)
    fractions = float(explained.mean()), float(covered.mean())
    return Agreement(*fractions, lost, float(conflict), absent=absent), skin


def _near_lost_parts(points: HostArray, lost: list[HostArray]) -> HostArray:
    """Return (n,): whether a lost part, each given by its points, could truly lie at `points`."""
    found = np.zeros(len(points), bool)
    for own in lost:
        radius = np.linalg.norm(own - own.mean(axis=0), axis=1).max()
        found |= np.linalg.norm(points - own.mean(axis=0), axis=1) < _LOST_RADII * radius
    return found


def _near_any(points: HostArray, others: HostArray, radius: float) -> HostArray:
    """Return (n,): whether several of the `others` are within `radius` of each point."""
    if len(others) < _CONFLICT_POINTS or not len(points):
        return np.zeros(len(points), bool)
    last = others[Neighbours(others).nearest(points, _CONFLICT_POINTS)[:, -1]]
    return np.linalg.norm(last - points, axis=1) < radius


def scan_distances(
    template: Template, vertices: HostArray, cloud: Cloud
) -> tuple[HostArray, HostArray]:
    """Return scan-to-mesh distances (points,), and their local mean at each vertex (V,)."""
    points = cloud.thinned(_MEASURED_POINTS).points
    owners = Neighbours(vertices).nearest(points)
    distances = near_distances(points, owners, vertices, template.faces)
    nearest = distances[Neighbours(points).nearest(vertices)]
    sums, counts = (np.bincount(owners, each, len(vertices)) for each in (distances, None))
    return distances, (sums + nearest) / (counts + 1)
