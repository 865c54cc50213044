"""Where the landmarks lie on the template, learned from the scans.

Every team places a named landmark a little differently. Left alone, that constant difference would
drag all registrations, and hide the differences between scans that landmarks are there to settle.
"""

from collections.abc import Iterable

import numpy as np

from coreg.alternating.state import Registration, Shared, Solved
from coreg.body.template import Template
from coreg.geometry.anchors import Anchors
from coreg.linalg.backend import HostArray, to_host
from coreg.scan.markers import Markers

_FEWEST_SCANS = 3  # with fewer, one wrong landmark would decide
_LARGEST_MISS = 0.04  # of the template's size: a greater miss counts as this much


def landmark_votes(template: Template, scan: Registration, landmarks: Markers) -> HostArray:
    """Return (landmarks, 3): the scan's landmarks carried to the template; NaN if it has none."""
    votes = np.full((len(template.landmark_names), 3), np.nan)
    if len(landmarks):
        outside = template.faces[template.exposed]
        found = Anchors.closest(landmarks.positions, to_host(scan.vertices), outside)
        votes[list(map(template.landmark_names.index, landmarks.names))] = found.on(
            template.vertices
        )
    return votes


def solve_landmarks(shared: Shared, votes: Iterable[HostArray]) -> Solved[Anchors]:
    """Move each landmark to the median of its votes, if that lowers their mean squared miss."""
    template, old, stacked = shared.template, shared.landmarks, np.array(list(votes))
    counts, places = np.isfinite(stacked[:, :, 0]).sum(axis=0), old.on(shared.template.vertices)
    known = counts >= _FEWEST_SCANS
    places[known] = np.nanmedian(stacked[:, known], axis=0)
    new = Anchors.closest(places, template.vertices, template.faces[template.exposed])

    def misses(anchors: Anchors) -> HostArray:
        squares = ((stacked - anchors.on(template.vertices)) ** 2).sum(axis=2)
        capped = np.minimum(squares, (_LARGEST_MISS * template.surface.size) ** 2)
        return np.nansum(capped, axis=0) / max(counts.sum(), 1)

    moved = (known & (misses(new) < misses(old)))[:, None]
    kept = Anchors(
        np.where(moved, new.corners, old.corners),
        np.where(moved, new.barycentric, old.barycentric),
        old.vertex_count,
    )
    return Solved(kept, float(misses(old).sum()), float(misses(kept).sum()))
