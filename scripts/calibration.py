"""Give a MakeHuman person a survey row's measurements.

A body is  exp(size) (random person + fat + sum of amount * field),  and Gauss-Newton finds the
most probable amounts for the row. MakeHuman's heaviest people have a body-mass index under 40,
and their folds grow into ledges beyond it. So only the smooth part of their fat goes on growing.
"""

import re

import numpy as np
from makehuman import BODY_VERTICES, Amounts, MakeHuman, random_build, random_details, slider
from scipy import sparse
from surveys import Row

from coreg.anthropometry.measurements import Tape
from coreg.body.model import BodyModel
from coreg.body.parts import part_weight
from coreg.geometry.sections import girth
from coreg.geometry.surface import vertex_normals
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.linalg.backend import HostArray, normalised
from coreg.linalg.cholesky import Cholesky

_SMOOTHINGS_M = 0.04, 0.055  # below these a field keeps no detail; the second is for the heaviest
_DETAIL_SPREAD = 0.5  # of the released starter's: the surveys supply the rest
_OTHER_SEX_FRACTION = 0.35  # of the smooth fat: the woman's alone would grow into a hump
PUBERTY = 10, 18  # years
_ROLLS, _FOLDS = 0.9, 0.5  # the largest amounts of MakeHuman's fat rolls and folds
_RING_TARGETS = "leg-height|arm-length|lowerarm|wrist-circ"  # these targets move one ring of a limb
_DENSITY = 1030  # kilograms in a cubic metre: with it, ANSUR II's girths give its weights
_ROUNDS = 5
_STEP = 0.3  # of an amount's spread, for the Jacobian
_FAT_LEVELS = np.array([0, 0.5, 1.2, 2])  # the amounts of fat at which the Jacobian is evaluated
_SIZE_SPREAD, _FAT_SPREAD = 0.2, 0.6
# Years, and MakeHuman's age at each: 0 is baby, 1 child, 2 young and 3 old.
_AGES = (0, 0.25, 2, 5, 10, 13, 18, 25, 90), (0, 0, 0.35, 0.7, 1, 1.4, 1.9, 2, 3)

# The relative error that costs one standard deviation; large where the measuring sites differ.
_TOLERANCES = {"stature": 0.001, "chest": 0.004, "navel_waist": 0.004, "hip": 0.003}
_TOLERANCES |= {"thigh": 0.005, "calf": 0.015, "upper_arm": 0.02, "inseam": 0.012, "head": 0.02}
_TOLERANCES |= {"neck": 0.1, "wrist": 0.05, "shoulder_width": 0.04, "weight": 0.03}
# MakeHuman's targets, and the spread of their amounts.
_TARGETS = {"torso/measure-shoulder-dist": 0.4, "neck/measure-neck-circ": 0.4}
_HEAD = {"head/head-scale-depth": 0.4, "head/head-scale-horiz": 0.4, "head/head-scale-vert": 0.15}
# Smooth swellings of the trunk: the landmark at their level, their half height in metres, and how
# much more they grow in front than behind.
_BANDS = (
    ("Lt. Thelion/Bustpoint", 0.11, 0.2),
    ("Lt. 10th Rib", 0.08, 0.3),
    ("Lt. Iliocristale", 0.11, 0.6),
    ("Lt. Trochanterion", 0.15, -0.1),
)
_BAND_SPREAD_M = 0.012
_LIMBS = {"hip": "knee", "knee": "ankle", "shoulder": "elbow", "elbow": "wrist"}  # bones' ends
_LIMB_SPREAD, _LEG_SPREAD = 0.08, 0.05  # fractions of a limb's radius, and of the legs' length
_FAT_BEHIND = 0.55  # fraction kept of MakeHuman's fat on the back, which grows as much as a belly


class Calibration:
    def __init__(self, source: MakeHuman, model: BodyModel) -> None:
        self._source, self._model, self._tape = source, model, Tape(model)
        surface = model.template.surface
        self._mass = surface.mass[:, None]
        self._smoothers = [
            Cholesky(sparse.diags_array(surface.mass) + length**4 * surface.bilaplacian)
            for length in _SMOOTHINGS_M
        ]
        head = part_weight(model, ["head"]) > 0.5
        marks = dict(
            zip(model.template.landmark_names, model.template.landmarks.corners[:, 0], strict=True)
        )
        self._skull, self._brow = model.faces[head[model.faces].all(axis=1)], marks["Sellion"]
        self._plain = {male: self._build(male, "average", "average") for male in (False, True)}
        fat = {male: self._build(male, "min", "max") - self._plain[male] for male in (False, True)}
        self._fat = {}
        for male, field in fat.items():
            blend = field + _OTHER_SEX_FRACTION * (fat[not male] - field)
            blend[:, 2] = np.maximum(blend[:, 2], _FAT_BEHIND * blend[:, 2])
            self._fat[male] = (
                self._smooth(blend, 1),
                self._smooth(blend) - self._smooth(blend, 1),
                part_weight(model, ["trunk", "head"])[:, None] * (field - self._smooth(field)),
            )
        self._fields = np.stack([*self._targets(), *self._swellings(marks), *self._limbs()], axis=2)
        self._jacobians: dict[tuple[bool, float], HostArray] = {}

    def _shaped(self, sliders: Amounts) -> HostArray:
        vertices = self._source.shaped(sliders)[:BODY_VERTICES]
        vertices = (vertices + vertices[self._model.template.mirror] * POINT_SIGNS) / 2
        return vertices - self._model.joint_regressor[0] @ vertices

    def _build(self, male: bool, muscle: str, weight: str) -> HostArray:
        sex = "male" if male else "female"
        origins = {
            f"macrodetails/{o}-{sex}-young": 1 / 3 for o in ("african", "asian", "caucasian")
        }
        build = f"macrodetails/universal-{sex}-young-{muscle}muscle-{weight}weight"
        return self._shaped(origins | {build: 1})

    def _smooth(self, field: HostArray, level: int = 0) -> HostArray:
        """Smooth a field, except on the hands, feet and head, which must keep moving rigidly."""
        fine = [
            name.endswith(("head", "wrist", "hand", "foot")) for name in self._model.joint_names
        ]
        smooth = self._smoothers[level].solve(self._mass * field)
        return smooth + (self._model.weights @ fine)[:, None] * (field - smooth)

    def _targets(self) -> list[HostArray]:
        return [
            self._shaped({f"{name}-incr": spread for name, spread in each.items()})
            - self._shaped({})
            for each in (*({name: spread} for name, spread in _TARGETS.items()), _HEAD)
        ]

    def _swellings(self, marks: dict[str, int]) -> list[HostArray]:
        model, names = self._model, self._model.joint_names
        outward = self._smooth(vertex_normals(model.mean, model.faces))
        on_arm = model.weights @ model.template.skeleton.subtrees[
            [names.index("left_shoulder"), names.index("right_shoulder")]
        ].sum(axis=0)
        heights = []
        for mark, height, forward in _BANDS:
            band = np.exp(-0.5 * ((model.mean[:, 1] - model.mean[marks[mark], 1]) / height) ** 2)
            heights.append(_BAND_SPREAD_M * band * (1 - on_arm) * (1 + forward * outward[:, 2]))
        return [self._smooth(height[:, None] * outward) for height in heights]

    def _limbs(self) -> list[HostArray]:
        """Return thicker thighs, calves and arms, and longer legs."""
        model, names = self._model, self._model.joint_names
        joints, radial = dict(zip(names, model.joint_regressor @ model.mean, strict=True)), {}
        for kind, end in _LIMBS.items():
            radial[kind] = np.zeros_like(model.mean)
            for side in ("left", "right"):
                first = joints[f"{side}_{kind}"]
                axis, offsets = normalised(joints[f"{side}_{end}"] - first), model.mean - first
                weight = model.weights[:, [names.index(f"{side}_{kind}")]]
                if kind == "hip":  # it is measured at its top, and must not swell further down
                    length = np.linalg.norm(joints[f"{side}_{end}"] - first)
                    weight = weight * (1.3 - offsets @ axis / length).clip(0, 1)[:, None]
                radial[kind] += _LIMB_SPREAD * weight * (offsets - np.outer(offsets @ axis, axis))
        below = (model.mean[:, 1] - joints["left_hip"][1]).clip(
            joints["left_ankle"][1] - joints["left_hip"][1], 0
        )
        below *= part_weight(model, ["left_arm", "right_arm", "left_hand", "right_hand"]) < 0.5
        arms = radial["shoulder"] + radial["elbow"] / 2
        return [
            radial["hip"],
            radial["knee"],
            arms,
            radial["elbow"],
            _LEG_SPREAD * np.outer(below, [0, 1, 0]),
        ]

    def _body(self, base: HostArray, male: bool, amounts: HostArray) -> HostArray:
        """`amounts` are in standard deviations: the size, the fat, and then the fields."""
        fat, (bulk, rolls, folds) = _FAT_SPREAD * amounts[1], self._fat[male]
        added = fat * bulk + _ROLLS * np.tanh(fat / _ROLLS) * rolls + self._fields @ amounts[2:]
        added += _FOLDS * np.tanh(max(fat, 0) / _FOLDS) * folds
        return np.exp(_SIZE_SPREAD * amounts[0]) * (base + added)

    def log_sizes(self, body: HostArray) -> HostArray:
        """Return the logarithms of the sizes that have `_TOLERANCES`."""
        sizes, up = self._tape.measure(body), np.array([0.0, 1.0, 0.0])
        level = body[self._brow] + (body[:, 1].max() - body[self._brow, 1]) / 4 * up
        sizes |= {"weight": _DENSITY * sizes["volume"], "head": girth(body, self._skull, level, up)}
        return np.log([sizes[name] for name in _TOLERANCES])

    def _jacobian(self, male: bool, amounts: HostArray) -> HostArray:
        level = float(_FAT_LEVELS[np.abs(_FAT_LEVELS - _FAT_SPREAD * amounts[1]).argmin()])
        if (male, level) not in self._jacobians:
            point, steps = np.zeros(len(amounts)), _STEP * np.eye(len(amounts))
            point[1] = level / _FAT_SPREAD
            ahead, back = (
                np.array([self.log_sizes(self._body(self._plain[male], male, x)) for x in xs])
                for xs in (point + steps, point - steps)
            )
            self._jacobians[male, level] = (ahead - back).T / (2 * _STEP)
        return self._jacobians[male, level]

    def person(self, row: Row, rng: np.random.Generator) -> tuple[HostArray, dict[str, float]]:
        """Return a rest mesh (V, 3), and its relative error in each of the row's sizes."""
        stage, bmi = (
            float(np.interp(row.age, *_AGES)),
            row.sizes["weight"] / row.sizes["stature"] ** 2,
        )
        names = ("baby", "child", "young", "old")
        ages = {name: 1 - abs(stage - n) for n, name in enumerate(names) if abs(stage - n) < 1}
        grown = min(stage / 2, 1)
        muscle, weight = rng.normal([0.1, np.clip((bmi - 21) / 12, -0.4, 0.2)], [0.25, 0.15])
        sliders = random_build(
            {"male" if row.male else "female": 1.0},
            ages,
            slider(grown * muscle, "minmuscle", "averagemuscle", "maxmuscle"),
            slider(grown * weight, "minweight", "averageweight", "maxweight"),
            rng,
        )
        breasts = np.clip((row.age - PUBERTY[0]) / np.ptp(PUBERTY), 0, 1)
        base = self._shaped({k: v * (breasts if "breast" in k else 1) for k, v in sliders.items()})
        # Details and fields are made for adults, so everyone is shaped at that size.
        base *= np.ptp(self._plain[row.male][:, 1]) / np.ptp(base[:, 1])
        details = random_details(rng, _DETAIL_SPREAD).items()
        base += self._shaped(
            {k: v for k, v in details if not re.search(_RING_TARGETS, k)}
        ) - self._shaped({})
        given = np.array([name in row.sizes for name in _TOLERANCES])
        wanted = np.log([row.sizes[name] for name in _TOLERANCES if name in row.sizes])
        tolerances = np.array([*_TOLERANCES.values()])[given]
        amounts = np.zeros(2 + self._fields.shape[2])
        amounts[0] = np.log(row.sizes["stature"] / np.ptp(base[:, 1])) / _SIZE_SPREAD
        amounts[1] = max(bmi - 21, 0) / 22 / _FAT_SPREAD
        for _ in range(_ROUNDS):
            residuals = wanted - self.log_sizes(self._body(base, row.male, amounts))[given]
            jacobian = self._jacobian(row.male, amounts)[given]
            system = jacobian @ jacobian.T + np.diag(tolerances**2)
            amounts = jacobian.T @ np.linalg.solve(system, residuals + jacobian @ amounts)
        sizes = [name for name in _TOLERANCES if name in row.sizes]
        return self._body(base, row.male, amounts), dict(zip(sizes, -residuals, strict=True))
