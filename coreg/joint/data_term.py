"""The data term with its lifted Geman-McClure kernel (Eq. 10; supplement, Eq. 10).

Each point costs  psi^2 |S(u) - p|^2 + tau^2 (|psi| - 1)^2.  For a distance r, the best psi is
tau^2 / (tau^2 + r^2), and the cost is then  tau^2 r^2 / (r^2 + tau^2).  A point's unknowns are
the two coordinates of its place u on the surface, and its confidence psi.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from coreg.geometry.quads import Places
from coreg.joint.scans import Batch
from coreg.joint.state import Correspondences
from coreg.linalg.backend import Array, dot3, namespace, normalised
from coreg.linalg.point_blocks import PointBlocks
from coreg.linalg.stencil import Stencil


@dataclass(frozen=True)
class DataTerm:
    """One batch's term, with the posed `points` (nM, 3)."""

    batch: Batch
    points: Array
    correspondences: Correspondences
    radius: float
    """The kernel radius tau, in metres."""

    @cached_property
    def stencil(self) -> Stencil:
        return self.batch.offset_stencil(self.batch.surface.positions(self.correspondences.places))

    @cached_property
    def offsets(self) -> Array:
        """(m, 3): surface point minus scan point."""
        return self.stencil.on(self.points) - self.batch.points

    @cached_property
    def derivatives(self) -> list[Array]:
        """The derivatives of the surface points by s and by t, each (m, 3)."""
        stencils = self.batch.surface.derivatives(self.correspondences.places)
        return [self.batch.offset_stencil(stencil).on(self.points) for stencil in stencils]

    def normals(self) -> Array:
        return normalised(namespace(self.points).linalg.cross(*self.derivatives))

    def residuals(self) -> tuple[Array, Array]:
        """Return  psi (S(u) - p)  as (m, 3) and  tau (|psi| - 1)  as (m,), for a weight of one."""
        confidences = self.correspondences.confidences
        return confidences[:, None] * self.offsets, self.radius * (abs(confidences) - 1)

    def blocks(self, weight: float, sliding: bool) -> PointBlocks:
        """Linearise the term with each point's cost multiplied by `weight`."""
        xp, root = namespace(self.points), weight**0.5
        scales = root * self.correspondences.confidences
        tangents = [float(sliding) * scales[:, None] * d for d in self.derivatives]
        by_psi, zeros = xp.copysign(xp.full_like(scales, root * self.radius), scales), 0 * scales
        residuals, extras = self.residuals()
        return PointBlocks(
            residuals=root * residuals,
            scales=scales,
            columns=xp.stack([*tangents, root * self.offsets], axis=2),
            extras=root * extras,
            extra_rows=xp.stack([zeros, zeros, by_psi], axis=1),
        )

    def at(self, places: Places) -> "DataTerm":
        return replace(self, correspondences=replace(self.correspondences, places=places))

    def reweighted(self) -> Correspondences:
        """Return the same places, with their best confidences."""
        return self._with_confidences(self.correspondences.places, dot3(self.offsets, self.offsets))

    def slide(self, steps: Array) -> Correspondences:
        """Move each place by its step (m, 2), unless that takes it further from its scan point.

        Where the surface curves tightly a step overshoots, and a few such points would otherwise
        drive up the damping of all unknowns.
        """
        xp, old = namespace(steps), self.correspondences.places
        new = self.batch.surface.walk(old, steps)
        before, after = (dot3(term.offsets, term.offsets) for term in (self, self.at(new)))
        nearer = after < before
        faces = xp.where(nearer, new.faces, old.faces)
        coordinates = xp.where(nearer[:, None], new.coordinates, old.coordinates)
        return self._with_confidences(Places(faces, coordinates), xp.minimum(after, before))

    def _with_confidences(self, places: Places, squares: Array) -> Correspondences:
        return Correspondences(places, self.radius**2 / (self.radius**2 + squares))
