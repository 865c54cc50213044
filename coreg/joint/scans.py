"""The scans' observations, gathered into batches that are posed together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from coreg.geometry.limit_surface import LimitSurface
from coreg.joint.cage import Cage
from coreg.joint.probes import ColourTargets, Probes, colour_probes, ground_probes, marker_probes
from coreg.linalg.backend import Array, HostArray, to_device
from coreg.linalg.stencil import Stencil
from coreg.scan.markers import WeightedMarkers

# On the host a batch should fit in the cache; on a GPU it should be worth a kernel launch.
_BATCH_SCANS = {"cpu": 5, "cuda": 40}


@dataclass(frozen=True)
class ObservedScan:
    """One scan, in the model's frame."""

    points: HostArray
    """(P, 3)"""
    normals: HostArray
    """(P, 3)"""
    keypoints: WeightedMarkers
    landmarks: WeightedMarkers
    ground: HostArray
    """(4,): the upward normal n and the height H of the plane  n . x = H,  under the scan."""
    pins: ColourTargets | None = None


@dataclass(frozen=True, eq=False)
class Batch:
    """n consecutive scans. Their m = nP points are on the device."""

    scans: Sequence[ObservedScan]
    rows: slice
    """Their indices among all scans."""
    subjects: HostArray
    """(n,)"""
    surface: LimitSurface
    points: Array
    """(m, 3)"""
    offsets: Array
    """(m, 1): for each point, the index of its scan's first posed point."""
    size: int
    """The number of posed points, nM."""
    probes: dict[str, Probes]
    """Keyed by the terms' names in `TermWeights`."""

    def offset_stencil(self, stencil: Stencil) -> Stencil:
        """Convert a stencil on the cage into one on the batch's posed points."""
        return Stencil(stencil.index + self.offsets, stencil.weights, self.size)


def batches(
    cage: Cage, scans: Sequence[ObservedScan], subjects: HostArray, device: str
) -> list[Batch]:
    per_scan = len(cage.vertices) + len(cage.template.skeleton)
    surface, result = cage.surface.on_device_of(to_device(np.zeros(1), device)), []
    for first in range(0, len(scans), _BATCH_SCANS[device]):
        group = scans[first : first + _BATCH_SCANS[device]]
        starts = np.repeat(per_scan * np.arange(len(group)), [len(scan.points) for scan in group])
        joints, on_surface = marker_probes(cage, [scan.keypoints for scan in group], device)
        probes = {
            "joints_2d": joints,
            "surface_2d": on_surface,
            "landmarks": marker_probes(cage, [scan.landmarks for scan in group], device)[1],
            "colour": colour_probes(cage, [scan.pins for scan in group], device),
            "ground": ground_probes(cage, np.array([scan.ground for scan in group]), device),
        }
        points = to_device(np.vstack([scan.points for scan in group]), device)
        offsets = to_device(starts.astype(np.int32)[:, None], device)
        present = {name: p for name, p in probes.items() if p is not None}
        rows = slice(first, first + len(group))
        size = per_scan * len(group)
        result.append(Batch(group, rows, subjects[rows], surface, points, offsets, size, present))
    return result
