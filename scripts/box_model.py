"""Box modelling: tubes of quads, with their rings on a given mesh, joined, capped and mirrored."""

from itertools import pairwise

import igl
import numpy as np

from coreg.geometry.anchors import Anchors
from coreg.geometry.rays import RayCaster
from coreg.geometry.rotations import frame_around
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.geometry.tessellation import SPLITS
from coreg.linalg.backend import HostArray, normalised

_RAYS = 96  # around a ring's centre, to trace the skin's outline


def border(grid: HostArray) -> HostArray:
    """Return the loop around a grid of vertex numbers."""
    return np.concatenate([grid[:-1, 0], grid[-1, :-1], grid[:0:-1, -1], grid[0, :0:-1]])


class BoxModel:
    """A quad mesh in metres. Its faces have no consistent orientation until `mirrored`."""

    def __init__(self, vertices: HostArray, faces: HostArray) -> None:
        self._skin, self._caster = vertices, RayCaster(vertices, faces)
        self.points, self.quads = np.zeros((0, 3)), np.zeros((0, 4), int)

    def _add(self, points: HostArray) -> HostArray:
        self.points = np.vstack([self.points, points])
        return np.arange(len(self.points) - len(points), len(self.points))

    def _fill(self, grid: HostArray) -> None:
        cells = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2)
        self.quads = np.vstack([self.quads, cells.reshape(-1, 4)])

    def ring(
        self,
        centre: HostArray,
        axis: HostArray,
        front: HostArray,
        sides: tuple[int, int],
        radii: tuple[float, float],
    ) -> HostArray:
        """Return evenly spaced points of the skin's outline around `axis`, cut off at an ellipse.

        The points form a rectangle of `sides` faces, the first side facing `front`. `radii` are the
        ellipse's, towards the front and sideways.
        """
        angles = np.linspace(0, 2 * np.pi, _RAYS + 1)
        ellipse = np.column_stack([np.cos(angles), np.sin(angles)]) * radii
        offsets = ellipse @ frame_around(axis, front).T[:2]
        corners, barycentric = self._caster.cast(np.tile(centre, (len(angles), 1)), offsets)
        hits = Anchors(np.maximum(corners, 0), barycentric, len(self._skin)).on(self._skin) - centre
        nearer = (corners[:, 0] >= 0) & ((hits**2).sum(axis=1) < (offsets**2).sum(axis=1))
        outline = centre + np.where(nearer[:, None], hits, offsets)
        lengths = np.append(0, np.linalg.norm(np.diff(outline, axis=0), axis=1).cumsum())
        count = 2 * sum(sides)
        wanted = (np.arange(count) - sides[0] / 2) % count / count * lengths[-1]
        return np.column_stack([np.interp(wanted, lengths, each) for each in outline.T])

    def tube(self, rings: list[HostArray], root: HostArray | None = None) -> HostArray:
        """Return the vertex numbers (rings, around). The loop `root` is joined to the first."""
        grid = np.array([self._add(ring) for ring in rings])
        rows = grid
        if root is not None:
            loops = [np.roll(way, n) for way in (root, root[::-1]) for n in range(len(root))]

            def agreement(loop: HostArray) -> float:
                joined, other = (p - p.mean(axis=0) for p in (self.points[loop], rings[0]))
                return float((normalised(joined) * normalised(other)).sum())

            rows = np.vstack([max(loops, key=agreement), grid])
        self._fill(np.column_stack([rows, rows[:, 0]]))
        return grid

    def cap(self, loop: HostArray, sides: tuple[int, int], lift: HostArray) -> HostArray:
        """Close a loop with a grid of `sides` faces, whose middle is moved by `lift`."""
        shape = sides[0] + 1, sides[1] + 1
        grid = np.zeros(shape, int)
        grid.flat[border(np.arange(grid.size).reshape(shape))] = loop
        u, v = (np.linspace(0, 1, count)[:, None] for count in shape)
        rim = self.points[grid]
        inside = ((1 - u[:, None]) * rim[0] + u[:, None] * rim[-1]) / 2
        inside += ((1 - v) * rim[:, :1] + v * rim[:, -1:]) / 2 + lift
        inner = inside[1:-1, 1:-1]
        grid[1:-1, 1:-1] = self._add(inner.reshape(-1, 3)).reshape(inner.shape[:2])
        self._fill(grid)
        return grid

    def cut(self, grid: HostArray) -> HostArray:
        """Remove the faces of a part of a grid, and return the loop around the hole."""
        self.quads = self.quads[~np.isin(self.quads, grid).all(axis=1)]
        return border(grid)

    def mirrored(self) -> tuple[HostArray, HostArray]:
        """Return the half at positive x joined to its mirror image, facing outwards."""
        half = self.quads[self.points[self.quads, 0].mean(axis=1) > 0]
        middle, count = np.abs(self.points[:, 0]) < 1e-4, len(self.points)
        points = np.where(middle[:, None], self.points * [0, 1, 1], self.points)
        quads = np.vstack([half, np.where(middle[half], half, half + count)])
        used, quads = np.unique(quads, return_inverse=True)
        points = np.vstack([points, points * POINT_SIGNS])[used]
        triangles = quads[:, SPLITS[0]].reshape(-1, 3)
        oriented = igl.bfs_orient(triangles)[0]
        flipped = (oriented != triangles).any(axis=1)[::2] ^ (
            np.linalg.det(points[oriented]).sum() < 0
        )
        return points, np.where(flipped[:, None], quads[:, ::-1], quads)


def along(path: list[HostArray], stations: list[float]) -> list[tuple[HostArray, HostArray]]:
    """Return a point and a smoothed direction for each station; station i is `path[i]`."""
    knots = np.arange(len(path))
    middles = np.array([normalised(b - a) for a, b in pairwise(path)])

    def lerp(station: float, positions: HostArray, values: HostArray) -> HostArray:
        return np.array([np.interp(station, positions, each) for each in values.T])

    return [(lerp(s, knots, np.array(path)), lerp(s, knots[1:] - 0.5, middles)) for s in stations]
