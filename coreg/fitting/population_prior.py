"""What the surveys' adults tell of a body that cannot be seen: its sex, and its likely shape."""

from functools import cache

import numpy as np

from coreg.body.model_file import load_model
from coreg.body.population import starter_people
from coreg.fitting.objective import Gaussian
from coreg.linalg.backend import HostArray

_OWN_SPREAD = 0.3  # in betas: what any person has beyond the population's shapes
_SIZE_SPREAD = 0.05  # of a scan's size in the fit, relative to the mean's


def male_log_odds(stature: float) -> float:
    """Return what an adult's stature in metres tells of being a man."""
    people = starter_people()
    women, men = (people.sizes[people.usual & (people.male == sex), 0] for sex in (False, True))
    slope = 2 * (men.mean() - women.mean()) / (men.var() + women.var())
    return float(slope * (stature - (men.mean() + women.mean()) / 2))


def adult_prior(male: float) -> Gaussian:
    """Return the prior over the adults' group's coefficients, for this probability of a man."""
    shapes, is_male, growth = _adults()
    weights = np.where(is_male, male / is_male.sum(), (1 - male) / (~is_male).sum())
    covariance = np.cov(shapes.T, aweights=weights) + _OWN_SPREAD**2 * np.eye(len(growth))
    covariance += _SIZE_SPREAD**2 * np.outer(growth, growth)
    return Gaussian(weights @ shapes, np.linalg.inv(covariance))


@cache
def _adults() -> tuple[HostArray, HostArray, HostArray]:
    """Return their coefficients (n, C) at the mean's size, their sex, and a scaling's (C,)."""
    model, people = load_model(), starter_people()
    assert model.groups is not None
    used, adult, samples = (
        model.groups.spreads[0] > 0,
        people.age >= 18,
        model.template.coarse_samples,
    )
    meshes = samples.on(np.dstack([model.mean, model.shape_directions]))
    meshes = (meshes - meshes.mean(axis=0)).reshape(3 * len(samples), -1)
    products, betas = meshes.T @ meshes, np.insert(people.betas[adult], 0, 1, axis=1)
    sizes = np.sqrt(((betas @ products) * betas).sum(axis=1) / products[0, 0])
    own = 1 + np.flatnonzero(used)
    # A ridge keeps a scaling out of the directions that hardly move the mesh.
    growth = np.linalg.solve(
        products[np.ix_(own, own)] + 1e-5 * products[0, 0] * np.eye(len(own)), products[own, 0]
    )
    shapes = (betas[:, own] + growth) / sizes[:, None] - growth
    return shapes / model.groups.spreads[0, used], people.male[adult], growth
