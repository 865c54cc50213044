"""The starter's population, from infants to the old, each fitted to one survey record.

scripts/build_population.py calibrates random MakeHuman people to 600 adults of ANSUR II, 520 of
NHANES, and 320 children after model-recalled growth charts. They add 20 shape components for adults
and 10 for children to the first 50. These are not orthogonal to the 50, and their people lie far
out on one side, so that a standard Gaussian draws no one's opposite. Sampling draws ANSUR II's
adults.

Only sizes are calibrated. The rest is MakeHuman's, extrapolated beyond a body-mass index of 40. So
the heaviest have no deep folds, children's girths were checked against no survey, and NHANES's
people have random ages.
"""

from dataclasses import dataclass, fields, replace
from functools import cache
from pathlib import Path

import numpy as np

from coreg.archive import read_archive
from coreg.body.model import BodyModel
from coreg.body.model_file import load_model
from coreg.geometry.anchors import Anchors
from coreg.linalg.backend import HostArray

PEOPLE_PATH = Path(__file__).parent / "assets" / "people.npz"
_SECOND_WEIGHT = 0.4  # a random shape blends two people; this is the weight of the second
_RESIDUAL_M = 3e-4  # the RMS mesh residual that costs as much as one standard deviation of shape


@dataclass(frozen=True, eq=False)
class People:
    betas: HostArray
    """(n, C)"""
    male: HostArray
    """(n,) booleans."""
    age: HostArray
    """(n,) in years."""
    weight: HostArray
    """(n,) in kilograms, from the survey."""
    usual: HostArray
    """(n,) booleans: the people from ANSUR II, who represent typical adults."""
    size_names: HostArray
    """(m,)"""
    sizes: HostArray
    """(n, m): each person's measurements, as taken by `Tape`."""


@cache
def starter_people() -> People:
    arrays = read_archive(PEOPLE_PATH, "people")
    arrays |= {name: arrays[name].astype(float) for name in ("betas", "age", "sizes")}
    return People(*(arrays[each.name] for each in fields(People)))


def people_of(model: BodyModel) -> People:
    """Return the people with betas fitted to a human model's shape space. `sizes` are unchanged."""
    starter, people = load_model(), starter_people()
    if np.array_equal(model.shape_directions, starter.shape_directions):
        return people
    points, source = model.template.coarse_samples, starter.template
    exposed = source.faces[source.exposed]
    on_starter = Anchors.closest(points.on(model.template.vertices), source.vertices, exposed)

    def shape_basis(samples: Anchors, body: BodyModel) -> HostArray:
        values = samples.on(np.dstack([body.mean, body.shape_directions]))
        return (values - values.mean(axis=0)).reshape(3 * len(samples), -1) / len(samples) ** 0.5

    basis, targets = shape_basis(points, model), shape_basis(on_starter, starter)
    targets[:, 0] -= basis[:, 0]
    system = basis[:, 1:].T @ basis[:, 1:] + _RESIDUAL_M**2 * np.eye(model.components)
    transfer = np.linalg.solve(system, basis[:, 1:].T @ targets)
    return replace(people, betas=transfer[:, 0] + people.betas @ transfer[:, 1:].T)


def random_blend(count: int, rng: np.random.Generator) -> HostArray:
    """Return weights (count,) that blend people into a new one with their mean and covariance."""
    weights, (first, second) = np.zeros(count), rng.choice(count, 2, replace=False)
    weights[[first, second]] = (1 - _SECOND_WEIGHT**2) ** 0.5, _SECOND_WEIGHT
    return weights + (1 - weights.sum()) / count


def random_adult(people: People, rng: np.random.Generator) -> HostArray:
    """Return the shape (C,) of a new man or woman."""
    same_sex = people.betas[people.usual & (people.male == (rng.random() < 0.5))]
    return random_blend(len(same_sex), rng) @ same_sex
