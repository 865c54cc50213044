"""Judge a fit: how well the posed model accounts for the scan, and how close the mesh lies."""

from dataclasses import dataclass

import numpy as np

from coreg.body.template import Template
from coreg.fitting.cloud import Cloud
from coreg.geometry.near_distances import near_distances
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, Neighbours, dot3, normalised

_NEAR = 0.02  # of the template's size: 2.6 cm on a person
_MEASURED_POINTS = 10_000
_PROBES, _PATCH, _MOSTLY = 5_000, 40, 0.75  # on a person, a patch is about 7 cm in radius
_BODY, _TRUSTED, _CONVINCING = 0.6, 0.78, 0.9
_LOST_PART = 0.25
_LARGE_PART = 0.012  # share of the skin; hands and toes are often hidden or in shoes


@dataclass(frozen=True)
class Agreement:
    """Shares of each surface that have the other one near, and facing the same way."""

    scan: float
    model: float
    lost_parts: tuple[str, ...]

    @property
    def score(self) -> float:
        return (self.scan + self.model) / 2 - 0.1 * len(self.lost_parts)

    @property
    def convincing(self) -> bool:
        return self.score >= _CONVINCING

    def verdict(self) -> tuple[str, str | None]:
        """Return "ok", "suspect" or "failed", and the reason unless it is "ok"."""
        share = f"the model accounts for only {self.scan:.0%} of its surface"
        if self.scan < _BODY:
            return "failed", f"not a body, or its pose was not found: {share}"
        if self.scan < _TRUSTED:
            return "suspect", share
        if self.lost_parts:
            return "suspect", f"no scan surface lies near {', '.join(self.lost_parts)}"
        return "ok", None


def _agrees(source: Cloud, target: Cloud, near: float) -> HostArray:
    """Return whether each source point has a target point within `near` that faces its way."""
    partners = target.search(near).nearest(np.hstack([source.points, near * source.normals]))
    offsets = target.points[partners] - source.points
    facing = dot3(target.normals[partners], source.normals) > 0.5
    return facing & (dot3(offsets, offsets) < near**2)


def judge(
    template: Template, weights: HostArray, posed: HostArray, cloud: Cloud
) -> tuple[Agreement, HostArray]:
    """Compare the `posed` model (V, 3), before any free deformation, with the scan.

    Also returns which scan points (n,) may attract the mesh. Big hair, loose cloth and floors are
    patches that the model mostly cannot account for. The whole patch is left out, or the mesh would
    climb into it from its rim.
    """
    near, probes = _NEAR * template.surface.size, cloud.thinned(_PROBES)
    dense, coarse = template.samples.every(3), template.coarse_samples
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
        if (parts == part).mean() > _LARGE_PART and covered[parts == part].mean() < _LOST_PART
    )
    explained, search = _agrees(probes, model, near), Neighbours(probes.points)
    # Patches are counted from their few unexplained points, not from every point.
    strays = search.nearest(probes.points[~explained], _PATCH).ravel()
    plain = np.bincount(strays, minlength=len(explained)) < (1 - _MOSTLY) * _PATCH
    skin = np.ones(len(cloud.points), bool) if plain.all() else plain[search.nearest(cloud.points)]
    return Agreement(float(explained.mean()), float(covered.mean()), lost), skin


def scan_distances(
    template: Template, vertices: HostArray, cloud: Cloud
) -> tuple[HostArray, HostArray]:
    """Return scan-to-mesh distances (points,), and their local mean at each vertex (V,)."""
    points = cloud.thinned(_MEASURED_POINTS).points
    nearby = Neighbours(vertices).nearest(points, 3)
    distances, owners = near_distances(points, nearby, vertices, template.faces), nearby[:, 0]
    nearest = distances[Neighbours(points).nearest(vertices)]
    sums, counts = (np.bincount(owners, each, len(vertices)) for each in (distances, None))
    return distances, (sums + nearest) / (counts + 1)
