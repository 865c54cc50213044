"""Put a landmark file's points on their scan, whatever their unit."""

from dataclasses import dataclass, replace
from itertools import permutations, product
from pathlib import Path

import numpy as np

from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.fitting.placement import UNITS
from coreg.geometry.neighbours import Neighbours
from coreg.io.landmarks import match_landmarks
from coreg.linalg.backend import HostArray
from coreg.registration.start.guesses import known_names
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers

# Distances from the scan, as fractions of its size: the median of each kind, and the most of any.
_LANDMARKS, _JOINTS, _STRAY = 0.02, 0.06, 0.15
_SEVERAL = 8


@dataclass(frozen=True)
class GivenPoints:
    landmarks: Markers = Markers.certain({})
    joints: Markers | None = None
    """A detector's keypoints. They are too rough to hold the surface, so they only start it."""
    notes: tuple[str, ...] = ()
    """What to tell the user of names and points that were left out or are in doubt."""


def given_points(cloud: Cloud, path: Path, model: BodyModel) -> GivenPoints:
    found, notes = match_landmarks(path, known_names(model))
    marks = Markers.certain(found)
    on_skin = marks.among(model.template.landmark_names)
    rough = 2 * len(on_skin) <= len(marks)
    marks, near = (marks, _JOINTS) if rough else (on_skin, _LANDMARKS)
    near = near if len(marks) >= _SEVERAL else _JOINTS  # a few may all lie in holes
    search = Neighbours(cloud.points)

    def distances(positions: HostArray) -> HostArray:
        offsets = cloud.points[search.nearest(positions.clip(-1e100, 1e100))] - positions
        return np.linalg.norm(offsets, axis=1) / cloud.area**0.5

    def miss(positions: HostArray) -> float:
        """Points in too small a unit shrink to one spot, which may well lie on the scan."""
        spread = np.median(np.linalg.norm(positions - np.median(positions, axis=0), axis=1))
        shrunk = len(positions) >= _SEVERAL and spread < 0.02 * cloud.area**0.5
        return np.inf if shrunk else float(np.median(distances(positions)))

    if miss(marks.positions) >= near:
        ratios = sorted({a / b for a in UNITS.values() for b in UNITS.values()})
        turns = _axis_turns() if path.suffix.lower() == ".lnd" else [np.eye(3)]
        best = min((ratio * marks.positions @ turn for ratio in ratios for turn in turns), key=miss)
        if miss(best) >= near:
            raise InputError(
                f"the landmarks in {path} do not lie on the scan in any unit; "
                "put them in its frame, or leave out --landmarks"
            )
        marks = replace(marks, positions=best)
    far = dict(zip(marks.names, distances(marks.positions) > _STRAY, strict=True))
    kept = marks.among(tuple(name for name in far if not far[name]))
    if strays := [name for name in far if far[name]]:
        notes.append(f"landmarks far from the scan were left out: {'; '.join(strays)}")
    given = GivenPoints(joints=kept) if rough else GivenPoints(kept)
    return replace(given, notes=tuple(notes))


def _axis_turns() -> list[HostArray]:
    """CAESAR's landmarks may be on other axes than their mesh."""
    signed = product(permutations(np.eye(3)), product((1, -1), repeat=3))
    return [turn for rows, signs in signed if np.linalg.det(turn := np.array(rows) * signs) > 0]
