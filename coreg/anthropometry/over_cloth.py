"""A girth over the cloth, taken on the scan's own points.

The registration would not do: it follows cloth only so far, and keeps to the legs under a skirt.
"""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.sections import hull_perimeter
from coreg.linalg.backend import HostArray
from coreg.runs.finished import RegisteredScan

# Fractions of the template's size.
_HALF_WIDTH = 0.008  # 1 cm: the points this near the tape's plane count
_SLACK = 0.03  # 4 cm: allows for the gaps between the tape's corners
_REACH = 0.25  # 33 cm: a point that is farther from the tape is not of its cloth


class Cloth:
    """The points of one scan, and the estimated body under them."""

    def __init__(self, scan: RegisteredScan) -> None:
        self._body, self._points = scan.upright, scan.points.astype(float)
        self._size = scan.model.template.surface.size

    @cached_property
    def _owners(self) -> HostArray:
        return Neighbours(self._body).nearest(self._points)

    def girth(self, tape: Anchors, region: HostArray) -> float:
        """Return the metres around `tape` and the cloth over the vertices of `region` (n,)."""
        curve = tape.on(self._body)
        centre = curve.mean(axis=0)
        normal = np.linalg.svd(curve - centre, full_matrices=False)[2][-1]
        near = np.abs((self._points - centre) @ normal) < _HALF_WIDTH * self._size
        points, owners = self._points[near], self._owners[near]
        from_tape = cdist(points, curve).min(axis=1)
        from_skin = np.linalg.norm(points - self._body[owners], axis=1)
        # The plane may cut other parts too, whose points lie much nearer to other skin.
        own = from_tape < np.minimum(2 * from_skin + _SLACK * self._size, _REACH * self._size)
        return hull_perimeter(np.vstack([curve, points[own & np.isin(owners, region)]]), normal)
