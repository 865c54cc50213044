"""The initial guess from which a scan's fit begins."""

from dataclasses import dataclass, field

import numpy as np

from coreg.linalg.backend import HostArray
from coreg.scan.markers import Markers


@dataclass(frozen=True)
class Guess:
    """A rough pose, in the scan's frame and unit."""

    source: str
    markers: Markers
    """Rough joints and landmarks."""
    clutter: HostArray | float = 0.0
    """(points,): the probability that each point of the scan is no part of the person."""
    pose: HostArray | float = 0.0
    """(K, 3) axis-angle, with the root's zero."""
    hand_pose: HostArray = field(default_factory=lambda: np.zeros((0, 3)))
    rotation: HostArray | None = None
    """(3, 3): rotates the scan into the template's orientation."""
