"""The terms on fixed points of the body: 2D joints, 2D surface keypoints, colour and the ground.

Eq. 12, 13 and 24 are all  |D (x - target)|^2.  The virtual cameras are orthographic, so the misses
in all of their pictures add up to one such form for each keypoint.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coreg.geometry.quads import Places
from coreg.joint.cage import Cage
from coreg.linalg.backend import Array, HostArray, namespace, to_device, turn
from coreg.linalg.stencil import Stencil
from coreg.scan.markers import Sightings


@dataclass(frozen=True)
class Pins:
    """Where colour has put a scan's mesh, at the cage's N vertices, which are the mesh's first."""

    positions: HostArray
    """(N, 3)"""
    normals: HostArray
    """(N, 3)"""
    held: HostArray
    """(N,), up to 1."""


@dataclass(frozen=True)
class Probes:
    """m points of a batch's posed cages and joints."""

    stencil: Stencil
    targets: Array
    """(m, 3)"""
    directions: Array
    """(m, 3, 3): D."""
    one_sided: bool = False
    """Count a point only where its first residual is negative."""

    def linearised(self, points: Array) -> tuple[Array, Array]:
        """Return the residuals (m, 3), and their derivative (m, 3, 3) by the probed points."""
        residuals = turn(self.directions, self.stencil.on(points) - self.targets)
        if not self.one_sided:
            return residuals, self.directions
        counted = namespace(points).astype(residuals[:, :1] < 0, residuals.dtype)
        return counted * residuals, counted[:, :, None] * self.directions


def _probes(
    cage: Cage,
    rows: Stencil,
    owners: HostArray,
    scans: int,
    device: str,
    *arrays: HostArray,
    one_sided: bool = False,
) -> Probes | None:
    """`rows` is on one scan's posed points, and `owners` (m,) says whose."""
    if len(owners) == 0:
        return None
    size = len(cage.vertices) + len(cage.template.skeleton)
    index = (rows.index + size * owners[:, None]).astype(np.int32)
    stencil = Stencil(to_device(index, device), to_device(rows.weights, device), size * scans)
    targets, directions = (to_device(each, device) for each in arrays)
    return Probes(stencil, targets, directions, one_sided)


def marker_probes(
    cage: Cage, sightings: Sequence[Sightings], device: str
) -> tuple[Probes | None, Probes | None]:
    """Return the probes of the markers that are joints, and of those that lie on the surface."""
    template, count = cage.template, len(cage.vertices)
    owners = np.repeat(np.arange(len(sightings)), [len(each.names) for each in sightings])
    known = [*template.landmark_names, *template.skeleton.names]
    numbers = np.array([known.index(name) for each in sightings for name in each.names], int)
    targets = np.vstack([each.positions for each in sightings])
    values, vectors = np.linalg.eigh(
        np.vstack([s.metrics / max(len(s.names), 1) for s in sightings])
    )
    directions = np.ascontiguousarray((vectors * np.sqrt(values.clip(0))[:, None, :]).mT)

    def of(chosen: HostArray, rows: Stencil) -> Probes | None:
        arrays = targets[chosen], directions[chosen]
        return _probes(cage, rows, owners[chosen], len(sightings), device, *arrays)

    joints = numbers - len(template.landmark_names)
    index = count + joints[joints >= 0, None]
    at_joints = of(joints >= 0, Stencil(index, np.ones(index.shape), count))
    if (joints >= 0).all():
        return at_joints, None
    places = cage.grid.closest(
        template.landmarks[numbers[joints < 0]].on(template.vertices), template.vertices
    )
    return at_joints, of(joints < 0, cage.surface.positions(places))


def _limit_points(cage: Cage, vertices: HostArray) -> Stencil:
    grid = cage.grid.places
    return cage.surface.positions(Places(grid.faces[vertices], grid.coordinates[vertices]))


def colour_probes(cage: Cage, pins: Sequence[Pins | None], device: str) -> Probes | None:
    """Probe the limit point of every cage vertex, along the surface, where a scan has pins."""
    if not (given := {number: each for number, each in enumerate(pins) if each}):
        return None
    count = len(cage.vertices)
    owners, vertices = np.repeat(list(given), count), np.tile(np.arange(count), len(given))
    fields = zip(*(vars(each).values() for each in given.values()), strict=True)
    targets, normals, held = map(np.concatenate, fields)
    along = np.eye(3) - normals[:, :, None] * normals[:, None]
    directions = np.sqrt(held * cage.mass[vertices])[:, None, None] * along
    rows = _limit_points(cage, vertices)
    return _probes(cage, rows, owners, len(pins), device, targets, directions)


def ground_probes(cage: Cage, planes: HostArray, device: str) -> Probes | None:
    """Probe the limit point of every cage vertex against each scan's plane (scans, 4)."""
    count = len(cage.vertices)
    owners, vertices = np.divmod(np.arange(len(planes) * count), count)
    rows = _limit_points(cage, vertices)
    normals, directions = planes[owners, :3], np.zeros((len(owners), 3, 3))
    directions[:, 0] = np.sqrt(cage.mass)[vertices, None] * normals
    targets = planes[owners, 3:] * normals
    return _probes(cage, rows, owners, len(planes), device, targets, directions, one_sided=True)
