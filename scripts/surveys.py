"""The people that the population is calibrated to: ANSUR II, NHANES, and children by age."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from coreg.anthropometry.definitions import Definition
from coreg.linalg.backend import HostArray

HELD_OUT_EVERY = 5  # one in so many NHANES rows is left unused, for testing
_ANSUR = {
    "stature": "stature",
    "neck": "neckcircumference",
    "chest": "chestcircumference",
    "navel_waist": "waistcircumference",
    "hip": "buttockcircumference",
    "thigh": "thighcircumference",
    "calf": "calfcircumference",
    "upper_arm": "bicepscircumferenceflexed",
    "wrist": "wristcircumference",
    "inseam": "crotchheight",
    "shoulder_width": "biacromialbreadth",
    "head": "headcircumference",
}
_BALD_HEAD = {False: 0.95, True: 0.99}  # by `male`: fraction of a girth taken over the hair
_RELAXED_ARM = 0.95  # fraction of a flexed arm's girth
# NHANES takes the waist at the hip bones' crest, which is about the navel's level.
_NHANES = {"weight": 0, "stature": 1, "upper_arm": 4, "hip": 5, "navel_waist": 6}
_ADULT_AGES = 18, 85  # the NHANES extract has no ages

# Round figures, after the medians of the WHO's and the CDC's growth charts: years, then a boy's and
# a girl's stature and the head's girth in metres, and the body-mass index.
_GROWTH = np.array(
    [
        (0, 0.50, 0.49, 0.345, 13.4),
        (0.25, 0.61, 0.60, 0.40, 16.6),
        (1, 0.76, 0.74, 0.455, 16.6),
        (2, 0.87, 0.86, 0.48, 16.2),
        (4, 1.03, 1.02, 0.50, 15.4),
        (6, 1.16, 1.15, 0.51, 15.3),
        (9, 1.33, 1.33, 0.525, 16.2),
        (12, 1.49, 1.51, 0.54, 17.9),
        (15, 1.70, 1.62, 0.55, 19.9),
        (18, 1.76, 1.63, 0.56, 21.6),
    ]
)
_CHILD_SPREADS = {"stature": 0.04, "head": 0.03}  # relative standard deviations
_BMI_SPREADS = 0.08, 0.17  # of the body-mass index's logarithm, at birth and at 18


@dataclass(frozen=True)
class Row:
    male: bool
    age: float
    sizes: dict[str, float]
    """In metres, and "weight" in kilograms."""


def ansur(folder: Path, male: bool) -> dict[str, HostArray]:
    """Return one sex's columns, by our names, in metres, kilograms and years."""
    table = _ansur_table(folder, male)
    columns = {name: table[title] / 1000 for name, title in _ANSUR.items()}
    columns["upper_arm"] *= _RELAXED_ARM
    columns["head"] *= _BALD_HEAD[male]
    return columns | {"weight": table["weightkg"] / 10, "age": table["Age"]}


def ansur_means(folder: Path, male: bool, definitions: Iterable[Definition]) -> dict[str, float]:
    """Return one sex's mean, in metres, of each measurement that names columns of ANSUR II."""
    table = _ansur_table(folder, male)
    return {
        each.name: sum(table[title].mean() for title in each.keys["ansur2"].split(" + ")) / 1000
        for each in definitions
        if "ansur2" in each.keys
    }


def _ansur_table(folder: Path, male: bool) -> HostArray:
    table = np.genfromtxt(folder / "ansur2.csv", None, delimiter=",", names=True, encoding="utf-8")
    return table[table["Gender"] == ("Male" if male else "Female")]


def nhanes(folder: Path, male: bool, held_out: bool = False) -> dict[str, HostArray]:
    """Return the columns of one sex's calibration or held-out rows, in metres and kilograms."""
    text = (folder / f"nhanes_adult_{'male' if male else 'female'}_bmx_2020.csv").read_text()
    table = np.loadtxt([line for line in text.splitlines() if line[:1].isdigit()], delimiter=",")
    table = table[(np.arange(len(table)) % HELD_OUT_EVERY == 0) == held_out]
    return {name: table[:, n] / (1 if name == "weight" else 100) for name, n in _NHANES.items()}


def soldiers(folder: Path, male: bool, count: int) -> list[Row]:
    """Return rows of ANSUR II, spread evenly over weight."""
    columns = ansur(folder, male)
    ages, order = columns.pop("age"), np.argsort(columns["weight"], kind="stable")
    chosen = order[((np.arange(count) + 0.5) * len(order) / count).astype(int)]
    return [Row(male, ages[n], {name: col[n] for name, col in columns.items()}) for n in chosen]


def civilians(
    folder: Path, male: bool, count: int, extremes: int, rng: np.random.Generator
) -> list[Row]:
    """Return random rows of NHANES, then its thinnest and heaviest.

    The sizes that NHANES lacks are predicted from those that it has, by a regression on ANSUR II.
    """
    known, full = nhanes(folder, male), ansur(folder, male)
    others = [name for name in _ANSUR if name not in known]
    design, queries = (
        np.column_stack([np.ones(len(each["hip"])), *(np.log(each[name]) for name in known)])
        for each in (full, known)
    )
    responses = np.log([full[name] for name in others]).T
    coefficients = np.linalg.lstsq(design, responses)[0]
    noise = rng.choice(responses - design @ coefficients, len(queries))
    columns = known | dict(zip(others, np.exp(queries @ coefficients + noise).T, strict=True))
    order = np.argsort(known["weight"] / known["stature"] ** 2)
    chosen = [*rng.choice(order, count, replace=False), *order[: extremes // 3], *order[-extremes:]]
    return [
        Row(male, rng.uniform(*_ADULT_AGES), {name: column[n] for name, column in columns.items()})
        for n in chosen
    ]


def children(male: bool, count: int, rng: np.random.Generator) -> list[Row]:
    """Return rows from birth to 18. More are young, when the body changes fastest."""
    rows, (years, *columns) = [], _GROWTH.T
    for age in years[-1] * np.linspace(0, 1, count, endpoint=False) ** 1.6:
        boy, girl, head, bmi = (np.interp(age, years, column) for column in columns)
        sizes = {"stature": boy if male else girl, "head": head}
        sizes = {name: size * rng.normal(1, _CHILD_SPREADS[name]) for name, size in sizes.items()}
        skewed = (rng.gamma(4) - 3.67) / 2  # its median is zero, and its spread one
        bmi *= np.exp(skewed * np.interp(age, years[[0, -1]], _BMI_SPREADS))
        rows.append(Row(male, age, sizes | {"weight": bmi * sizes["stature"] ** 2}))
    return rows
