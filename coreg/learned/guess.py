"""The initial guess from which a scan's fit begins."""

from dataclasses import dataclass

import numpy as np

from coreg.body.skeleton import Skeleton
from coreg.linalg.backend import HostArray
from coreg.scan.markers import Markers


@dataclass(frozen=True)
class Guess:
    """A rough pose, in the scan's frame and unit."""

    source: str
    markers: Markers
    """Rough joints and landmarks."""
    parts: HostArray | None = None
    """(points,): an index into `part_names`, or `len(part_names)` for clutter."""
    part_names: tuple[str, ...] = ()
    pose: HostArray | None = None
    """(parts, 3) axis-angle, with the root's zero."""
    rotation: HostArray | None = None
    """(3, 3): rotates the scan into the template's orientation."""
    close: bool = False
    """Whether the markers are within a few centimetres, so that the fit can be shorter."""

    def limbs(self, skeleton: Skeleton) -> HostArray | None:
        """Return each point's limb, or -1 where the skeleton has no such part."""
        if self.parts is None or len(set(self.part_names) & set(skeleton.names)) < len(skeleton):
            return None
        known = dict(zip(skeleton.names, skeleton.limbs, strict=True))
        return np.array([*(known.get(name, -1) for name in self.part_names), -1])[self.parts]
