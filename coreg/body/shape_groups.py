"""A shape prior with one Gaussian for each group of people: adults and children.

One Gaussian wide enough for an infant's head would let an adult's grow into their hair.
"""

from dataclasses import dataclass

import numpy as np

from coreg.linalg.backend import HostArray


@dataclass(frozen=True, eq=False)
class ShapeGroups:
    """P Gaussians over the C betas of bodies that are scaled to the size of the model's mean.

    The first is the default.
    """

    centres: HostArray
    """(P, C)"""
    spreads: HostArray
    """(P, C) standard deviations. A group does not use the directions in which they are zero."""
    sizes: HostArray
    """(P, 2): the least and greatest true size in each group, as multiples of the mean's."""

    def betas(self, group: int, coefficients: HostArray) -> HostArray:
        """Return betas (C,) for standardised coefficients along the group's directions."""
        betas, used = self.centres[group].copy(), np.flatnonzero(self.spreads[group])
        betas[used] += self.spreads[group, used] * coefficients
        return betas

    def standardised(self, group: int, betas: HostArray) -> HostArray:
        """Return the group's standardised coefficients: the inverse of `betas`."""
        used = np.flatnonzero(self.spreads[group])
        return (betas - self.centres[group])[used] / self.spreads[group, used]
