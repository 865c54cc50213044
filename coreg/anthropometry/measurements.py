"""Tailors' measurements of a body. docs/measurements.md defines each, and names its standard."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from coreg.anthropometry.stance import stance
from coreg.body.model import BodyModel
from coreg.body.posing import skin
from coreg.geometry.sections import girth, volume
from coreg.linalg.backend import HostArray

LENGTHS = (
    *("stature", "neck", "chest", "waist", "hip", "thigh", "calf", "upper_arm", "wrist"),
    *("inseam", "arm_length", "shoulder_width"),
)
SIDES = {"left": "Lt.", "right": "Rt."}
"""Each side's prefix in joint names (key) and in landmark names (value)."""

_UP = np.array([0.0, 1.0, 0.0])
_LEVELS = 9  # sections, among which the least or the greatest girth is taken
# Where girths are taken, as fractions of the way along a bone.
_NECK_LEVELS = np.linspace(0, 0.5, _LEVELS)  # from neck to head
_CALF_LEVELS = np.linspace(0.2, 0.5, _LEVELS)  # from knee to ankle
_UPPER_ARM_AT = 0.6  # from shoulder to elbow: below the deltoid, which changes with the pose
_WRIST_LEVELS = np.linspace(0.85, 1, _LEVELS)  # from elbow to wrist
_NAVEL_AT = 0.32  # from Crotch to Cervicale: ANSUR II's mean is 0.31 in men and 0.32 in women
# Fractions of the stature.
_FOLD_BELOW_CROTCH = 0.012  # 2 cm: the first plane across the thigh that clears the buttock
_SEAT_PEAK = 0.001  # 2 mm: the buttock point averages the skin within this of the rearmost point

_MAX_ARM_WEIGHT = 0.1  # on a face of the trunk: with more, the chest girth would include the arms
_PAIRED = (
    *("Thelion/Bustpoint", "10th Rib", "Iliocristale", "ASIS"),
    *("Acromion", "Radiale", "Ulnar Styloid"),
)
_LANDMARKS = ("Crotch", *(f"{side} {name}" for side in SIDES.values() for name in _PAIRED))
_JOINTS = ("hip", "knee", "ankle", "shoulder", "elbow", "wrist")


def can_measure(model: BodyModel) -> bool:
    joints = {"neck", "head", *(f"{side}_{kind}" for side in SIDES for kind in _JOINTS)}
    landmarks = set(model.template.landmark_names)
    return joints <= set(model.joint_names) and set(_LANDMARKS) <= landmarks


@dataclass(frozen=True)
class _Body:
    vertices: HostArray
    positions: dict[str, HostArray]
    """The positions (3,) of joints and landmarks, by name."""

    @property
    def height(self) -> float:
        return float(np.ptp(self.vertices[:, 1]))

    def girths(self, faces: HostArray, points: HostArray, normal: HostArray) -> list[float]:
        """Return the girth of `faces` (F, 3) through each of `points` (n, 3), or one (3,)."""
        points = np.atleast_2d(points)
        levels, (a, b, c) = points @ normal, (self.vertices @ normal)[faces.T]
        low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        girths = []
        for point, level in zip(points, levels, strict=True):
            corners = self.vertices[faces[(low <= level) & (level <= high)].ravel()]
            girths.append(girth(corners, np.arange(len(corners)).reshape(-1, 3), point, normal))
        return girths

    def bone_girths(self, faces: HostArray, start: str, end: str, *fractions: float) -> list[float]:
        """Return girths across a bone, at `fractions` of the way along it."""
        bone = self.positions[end] - self.positions[start]
        return self.girths(faces, self.positions[start] + np.outer(fractions, bone), bone)

    def midpoint(self, *names: str) -> HostArray:
        return np.mean([self.positions[f"{s} {name}"] for s in SIDES.values() for name in names], 0)

    def along_trunk(self, fraction: float) -> HostArray:
        """Return (3,): the point at `fraction` of the way from Crotch to the back of the neck."""
        low = self.positions["Crotch"]
        high = self.positions.get("Cervicale", self.positions["neck"])
        return low + fraction * (high - low)

    def path_length(self, *names: str) -> float:
        path = np.array([self.positions[name] for name in names])
        return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())


class Tape:
    """Measures any body of one human model's topology. The body regions are precomputed."""

    def __init__(self, model: BodyModel) -> None:
        self._model, template = model, model.template

        def influence(*joints: str) -> HostArray:
            """Return (F,): how much of a face's motion is due to these joints."""
            subtrees = template.skeleton.subtrees[list(map(model.joint_names.index, joints))]
            return (model.weights @ subtrees.max(axis=0))[model.faces].mean(axis=1)

        trunk = influence("left_shoulder", "right_shoulder") <= _MAX_ARM_WEIGHT
        self._trunk = model.faces[trunk & template.exposed]
        self._arms = {
            side: model.faces[(influence(f"{side}_shoulder") > 0.5) & template.exposed]
            for side in SIDES
        }
        left = influence("left_hip") > influence("right_hip")
        self._halves = {
            side: model.faces[trunk & template.exposed & half]
            for side, half in zip(SIDES, (left, ~left), strict=True)
        }
        self._on_trunk = np.unique(self._trunk)
        # Ribs and crests stay where they are, but the skin over them slides with the belly. So the
        # waist divides every trunk as it divides the template's.
        body = self._body(template.vertices, model.joint_regressor @ template.vertices)
        waist, low, high = body.midpoint("10th Rib", "Iliocristale"), *map(body.along_trunk, (0, 1))
        self._waist_at = (waist - low)[1] / (high - low)[1]

    def measure(
        self,
        rest: HostArray,
        joints: HostArray | None = None,
        scanned: HostArray | None = None,
        sides: Mapping[str, Sequence[str]] | None = None,
    ) -> dict[str, float]:
        """Return `LENGTHS` and "navel_waist" in metres, and "volume" in cubic metres.

        `rest` (V, 3) and `joints` (K, 3) are in the rest pose, in metres. `scanned` (K, 3) is the
        pose that the person was seen in, which gives their posture. A paired measurement is the
        mean of both sides, unless `sides` chooses one. "navel_waist" matches ANSUR II's waist.
        """
        resting, standing = self._rest_and_standing(rest, joints, scanned)
        sizes = self._trunk_sizes(resting, standing) | self._unpaired_sizes(resting)
        paired = {side: self._side_sizes(resting, standing, side) for side in SIDES}
        for name in paired["left"]:
            chosen = (sides or {}).get(name) or tuple(SIDES)
            sizes[name] = float(np.mean([paired[side][name] for side in chosen]))
        return {name: sizes[name] for name in (*LENGTHS, "navel_waist", "volume")}

    def main_sizes(self, rest: HostArray, scanned: HostArray) -> dict[str, float]:
        """Return only the stature and the trunk's girths, which is much quicker."""
        resting, standing = self._rest_and_standing(rest, None, scanned)
        return self._trunk_sizes(resting, standing) | {"stature": standing.height}

    def _rest_and_standing(
        self, rest: HostArray, joints: HostArray | None, scanned: HostArray | None
    ) -> tuple[_Body, _Body]:
        """Return the body at rest, and standing."""
        model, skeleton = self._model, self._model.template.skeleton
        joints = model.joint_regressor @ rest if joints is None else joints
        moved = skeleton.transforms(joints, stance(skeleton, joints, scanned), np.zeros(3))
        standing = self._body(skin(rest, model.weights, moved), moved.move_each(joints))
        return self._body(rest, joints), standing

    def _body(self, vertices: HostArray, joints: HostArray) -> _Body:
        template = self._model.template
        names = (*template.skeleton.names, *template.landmark_names)
        positions = np.vstack([joints, template.landmarks.on(vertices)])
        return _Body(vertices, dict(zip(names, positions, strict=True)))

    def _trunk_sizes(self, resting: _Body, standing: _Body) -> dict[str, float]:
        trunk = self._trunk
        return {
            "chest": resting.girths(trunk, resting.midpoint("Thelion/Bustpoint"), _UP)[0],
            "waist": resting.girths(trunk, resting.along_trunk(self._waist_at), _UP)[0],
            "hip": standing.girths(trunk, self._buttock_point(standing), _UP)[0],
        }

    def _unpaired_sizes(self, resting: _Body) -> dict[str, float]:
        trunk = self._trunk
        return {
            "neck": min(resting.bone_girths(trunk, "neck", "head", *_NECK_LEVELS)),
            "navel_waist": resting.girths(trunk, resting.along_trunk(_NAVEL_AT), _UP)[0],
            "shoulder_width": resting.path_length("Lt. Acromion", "Rt. Acromion"),
            "volume": volume(resting.vertices, self._model.faces),
        }

    def _buttock_point(self, body: _Body) -> HostArray:
        """Return (3,): where the seat stands out farthest, above Crotch and below the crests."""
        points = body.vertices[self._on_trunk]
        low, high = body.positions["Crotch"][1], body.midpoint("ASIS", "Iliocristale")[1]
        points = points[(low < points[:, 1]) & (points[:, 1] < high)]
        if not len(points):
            return np.full(3, np.nan)
        weights = np.exp((points[:, 2].min() - points[:, 2]) / (_SEAT_PEAK * body.height))
        return weights @ points / weights.sum()

    def _side_sizes(self, resting: _Body, standing: _Body, side: str) -> dict[str, float]:
        hip, knee, ankle, shoulder, elbow, wrist = (f"{side}_{kind}" for kind in _JOINTS)
        landmarks = [f"{SIDES[side]} {name}" for name in ("Acromion", "Radiale", "Ulnar Styloid")]
        arm, half, points = self._arms[side], self._halves[side], resting.positions
        sole = standing.vertices[half, 1].min()
        fold = points["Crotch"] - _FOLD_BELOW_CROTCH * resting.height * _UP
        return {
            "stature": standing.vertices[:, 1].max() - sole,
            "inseam": standing.positions["Crotch"][1] - sole,
            "thigh": resting.girths(half, fold, points[knee] - points[hip])[0],
            "calf": max(resting.bone_girths(half, knee, ankle, *_CALF_LEVELS)),
            "upper_arm": resting.bone_girths(arm, shoulder, elbow, _UPPER_ARM_AT)[0],
            "wrist": min(resting.bone_girths(arm, elbow, wrist, *_WRIST_LEVELS)),
            "arm_length": resting.path_length(*landmarks),
        }


def measurements(person: BodyModel) -> dict[str, float]:
    """Measure a human model's mean, as `Tape.measure` does."""
    return Tape(person).measure(person.mean)
