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
"""Each side's name in joints, and in landmarks."""

_UP = np.array([0.0, 1.0, 0.0])
_LEVELS = 9  # sections, among which the least or the greatest girth is taken
# Where girths are taken, as shares of the way along a bone.
_NECK_SPAN = 0, 0.5  # from neck to head
_CALF_SPAN = 0.2, 0.5  # from knee to ankle
_UPPER_ARM_AT = 0.6  # from shoulder to elbow: below the deltoid, which changes with the pose
_WRIST_SPAN = 0.85, 1  # from elbow to wrist
_NAVEL_AT = 0.32  # from Crotch to Cervicale: ANSUR II's mean is 0.31 in men and 0.32 in women
# Shares of the stature.
_FOLD_BELOW_CROTCH = 0.012  # 2 cm: the first plane across the thigh that clears the buttock
_SEAT_PEAK = 0.001  # 2 mm: the buttock point is the middle of what stands out to within this

_ARM_SHARE = 0.1  # with more, a tape around the chest would catch the underside of the arms
_PAIRED = (
    *("Thelion/Bustpoint", "10th Rib", "Iliocristale", "ASIS"),
    *("Acromion", "Radiale", "Ulnar Styloid"),
)
_LANDMARKS = ("Crotch", *(f"{side} {name}" for side in SIDES.values() for name in _PAIRED))
_JOINTS = ("hip", "knee", "ankle", "shoulder", "elbow", "wrist")


def can_measure(model: BodyModel) -> bool:
    joints = {"neck", "head", *(f"{side}_{kind}" for side in SIDES for kind in _JOINTS)}
    return joints <= set(model.joint_names) and set(_LANDMARKS) <= set(
        model.template.landmark_names
    )


@dataclass(frozen=True)
class _Body:
    vertices: HostArray
    places: dict[str, HostArray]
    """Joints and landmarks."""

    @property
    def height(self) -> float:
        return float(np.ptp(self.vertices[:, 1]))

    def girths(self, faces: HostArray, points: HostArray, normal: HostArray) -> list[float]:
        """Return the girth of `faces` (F, 3) through each of `points` (n, 3), or one (3,)."""
        points = np.atleast_2d(points)
        levels, (a, b, c) = points @ normal, (self.vertices @ normal)[faces.T]
        low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        found = []
        for point, level in zip(points, levels, strict=True):
            corners = self.vertices[faces[(low <= level) & (level <= high)].ravel()]
            found.append(girth(corners, np.arange(len(corners)).reshape(-1, 3), point, normal))
        return found

    def around(self, faces: HostArray, start: str, end: str, *shares: float) -> list[float]:
        """Return girths across a bone, at `shares` of the way along it."""
        bone = self.places[end] - self.places[start]
        return self.girths(faces, self.places[start] + np.outer(shares, bone), bone)

    def middle(self, *names: str) -> HostArray:
        return np.mean([self.places[f"{s} {name}"] for s in SIDES.values() for name in names], 0)

    def up_trunk(self, share: float) -> HostArray:
        """Return (3,): the point at `share` of the way from Crotch to the back of the neck."""
        low, high = self.places["Crotch"], self.places.get("Cervicale", self.places["neck"])
        return low + share * (high - low)

    def span(self, *names: str) -> float:
        path = np.array([self.places[name] for name in names])
        return float(np.linalg.norm(np.diff(path, axis=0), axis=1).sum())


class Tape:
    """Measures any body of one human model's topology. Its regions are found once."""

    def __init__(self, model: BodyModel) -> None:
        self._model, template = model, model.template

        def share(*joints: str) -> HostArray:
            """Return (F,): how much of a face's motion is due to these joints."""
            turned = template.skeleton.subtrees[list(map(model.joint_names.index, joints))]
            return (model.weights @ turned.max(axis=0))[model.faces].mean(axis=1)

        trunk = share("left_shoulder", "right_shoulder") <= _ARM_SHARE
        self._trunk = model.faces[trunk & template.exposed]
        self._arms = {
            side: model.faces[(share(f"{side}_shoulder") > 0.5) & template.exposed]
            for side in SIDES
        }
        left = share("left_hip") > share("right_hip")
        self._halves = {
            side: model.faces[trunk & template.exposed & half]
            for side, half in zip(SIDES, (left, ~left), strict=True)
        }
        self._on_trunk = np.unique(self._trunk)
        # Ribs and crests stay where they are, but the skin over them slides with the belly. So the
        # waist divides every trunk as it divides the template's.
        body = self._body(template.vertices, model.joint_regressor @ template.vertices)
        waist, low, high = body.middle("10th Rib", "Iliocristale"), *map(body.up_trunk, (0, 1))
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
        pose that the person was seen in, which tells how they stand. What has a left and a right
        is their mean, unless `sides` names one for it. "navel_waist" stands for ANSUR II's waist.
        """
        resting, standing = self._bodies(rest, joints, scanned)
        found = self._trunk_sizes(resting, standing) | self._middle(resting)
        paired = {side: self._side(resting, standing, side) for side in SIDES}
        for name in paired["left"]:
            chosen = (sides or {}).get(name) or tuple(SIDES)
            found[name] = float(np.mean([paired[side][name] for side in chosen]))
        return {name: found[name] for name in (*LENGTHS, "navel_waist", "volume")}

    def main_sizes(self, rest: HostArray, scanned: HostArray) -> dict[str, float]:
        """Return only the stature and the trunk's girths, which is much quicker."""
        resting, standing = self._bodies(rest, None, scanned)
        return self._trunk_sizes(resting, standing) | {"stature": standing.height}

    def _bodies(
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
        places = np.vstack([joints, template.landmarks.on(vertices)])
        return _Body(vertices, dict(zip(names, places, strict=True)))

    def _trunk_sizes(self, resting: _Body, standing: _Body) -> dict[str, float]:
        trunk = self._trunk
        return {
            "chest": resting.girths(trunk, resting.middle("Thelion/Bustpoint"), _UP)[0],
            "waist": resting.girths(trunk, resting.up_trunk(self._waist_at), _UP)[0],
            "hip": standing.girths(trunk, self._buttock_point(standing), _UP)[0],
        }

    def _middle(self, resting: _Body) -> dict[str, float]:
        trunk = self._trunk
        return {
            "neck": min(resting.around(trunk, "neck", "head", *np.linspace(*_NECK_SPAN, _LEVELS))),
            "navel_waist": resting.girths(trunk, resting.up_trunk(_NAVEL_AT), _UP)[0],
            "shoulder_width": resting.span("Lt. Acromion", "Rt. Acromion"),
            "volume": volume(resting.vertices, self._model.faces),
        }

    def _buttock_point(self, body: _Body) -> HostArray:
        """Return (3,): where the seat stands out farthest, above Crotch and below the crests."""
        points = body.vertices[self._on_trunk]
        low, high = body.places["Crotch"][1], body.middle("ASIS", "Iliocristale")[1]
        points = points[(low < points[:, 1]) & (points[:, 1] < high)]
        if not len(points):
            return np.full(3, np.nan)
        weights = np.exp((points[:, 2].min() - points[:, 2]) / (_SEAT_PEAK * body.height))
        return weights @ points / weights.sum()

    def _side(self, resting: _Body, standing: _Body, side: str) -> dict[str, float]:
        hip, knee, ankle, shoulder, elbow, wrist = (f"{side}_{kind}" for kind in _JOINTS)
        marks = [f"{SIDES[side]} {name}" for name in ("Acromion", "Radiale", "Ulnar Styloid")]
        arm, half, at = self._arms[side], self._halves[side], resting.places
        sole = standing.vertices[half, 1].min()
        fold = at["Crotch"] - _FOLD_BELOW_CROTCH * resting.height * _UP
        return {
            "stature": standing.vertices[:, 1].max() - sole,
            "inseam": standing.places["Crotch"][1] - sole,
            "thigh": resting.girths(half, fold, at[knee] - at[hip])[0],
            "calf": max(resting.around(half, knee, ankle, *np.linspace(*_CALF_SPAN, _LEVELS))),
            "upper_arm": resting.around(arm, shoulder, elbow, _UPPER_ARM_AT)[0],
            "wrist": min(resting.around(arm, elbow, wrist, *np.linspace(*_WRIST_SPAN, _LEVELS))),
            "arm_length": resting.span(*marks),
        }


def measurements(person: BodyModel) -> dict[str, float]:
    """Measure a human model's mean, as `Tape.measure` does."""
    return Tape(person).measure(person.mean)
