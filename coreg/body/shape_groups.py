"""A prior over shapes that is not one Gaussian: adults are one group, and children another.

One Gaussian wide enough for an infant's head would let an adult's grow into their hair.
"""

from dataclasses import dataclass

import numpy as np

from coreg.linalg.backend import HostArray


@dataclass(frozen=True, eq=False)
class ShapeGroups:
    """P Gaussians over the C shape coefficients of bodies brought to the size of the model's mean.

    The first is the usual one.
    """

    centres: HostArray
    """(P, C)"""
    spreads: HostArray
    """(P, C). A group has no use for a direction whose spread is zero."""
    sizes: HostArray
    """(P, 2): the least and the greatest true size of its people, as multiples of the mean's."""

    def betas(self, group: int, own: HostArray) -> HostArray:
        """Return (C,) for coefficients along the directions that the group uses."""
        betas, used = self.centres[group].copy(), np.flatnonzero(self.spreads[group])
        betas[used] += self.spreads[group, used] * own
        return betas

    def own(self, group: int, betas: HostArray) -> HostArray:
        """The inverse of `betas`."""
        used = np.flatnonzero(self.spreads[group])
        return (betas - self.centres[group])[used] / self.spreads[group, used]
