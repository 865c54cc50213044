"""Shapes with target measurements: the most likely one, or random ones.

The people of the population who are nearest to the targets define a Gaussian over shape and sizes.
Its mean, or a sample, is moved along the regression of shape on the given sizes until the body
measures as asked. So the sizes that are not given are typical of people of that build.
"""

from dataclasses import dataclass

import numpy as np

from coreg.anthropometry.measurements import Tape, can_measure
from coreg.anthropometry.targets import BodyTargets, with_unit
from coreg.body.model import BodyModel
from coreg.body.population import people_of, random_blend
from coreg.errors import InputError
from coreg.linalg.backend import HostArray

_NEIGHBOURS, _NEIGHBOURS_PER_SIZE = 60, 6
_CHILD_DISTANCE = 3.0  # in adults' standard deviations: penalises children if no age is given
_ROUNDS = 15
# Fractions of a size.
_CONVERGED = 3e-4  # stop when no size changes by more in one round
_TOLERANCES = {"weight": 0.015, "volume": 0.005, "age": 0.05}  # density varies; age hardly shows
_LENGTH_TOLERANCE = 5e-4
_MIN_SIGMAS = {"weight": 0.04, "volume": 0.04, "age": 0.2}  # among otherwise similar people
_MIN_LENGTH_SIGMA = 0.025
_RANGE_MARGIN = 1.35  # a size beyond the population's range by this factor is refused
_MAX_RESIDUAL = 0.015
_MAX_SIGMAS = 6.0  # standard deviations by which a size may differ from what the others predict


@dataclass(frozen=True)
class _Neighbours:
    """The k people nearest to the targets, with their m sizes as fractions of the targets."""

    names: list[str]
    betas: HostArray
    """(k, C)"""
    sizes: HostArray
    """(k, m)"""
    density: float = np.nan
    """Their density in kilograms per cubic metre."""

    def covariance(self, sigmas: dict[str, float], default: float) -> HostArray:
        deviations = np.array([sigmas.get(name, default) for name in self.names])
        return np.atleast_2d(np.cov(self.sizes.T)) + np.diag(deviations**2)


class ShapeSolver:
    """Finds shapes of one human model that have given measurements."""

    def __init__(self, model: BodyModel) -> None:
        if not can_measure(model) or not model.components:
            raise InputError("--measurements needs a model with the human template and its shapes")
        self._model, self._tape, self._people = model, Tape(model), people_of(model)
        names, sizes = self._people.size_names.tolist(), self._people.sizes.T
        self._columns = dict(zip(names, sizes, strict=True))
        self._columns |= {"weight": self._people.weight, "age": self._people.age + 1}

    def betas(self, target: BodyTargets, rng: np.random.Generator | None = None) -> HostArray:
        """Return (C,): the most likely shape that meets the targets, or with `rng` a random one."""
        wanted = {name: size + (name == "age") for name, size in target.sizes.items()}
        near = self._nearest(target, wanted)
        count = len(near.betas)
        weights = np.full(count, 1 / count) if rng is None else random_blend(count, rng)
        start = betas = weights @ near.betas
        if not wanted:
            return start
        _check_consistent(target, near)
        regression = (near.betas - near.betas.mean(axis=0)).T @ near.sizes / (count - 1)
        sample, relaxed = near.covariance({}, 0), near.covariance(_TOLERANCES, _LENGTH_TOLERANCE)
        measured = {*wanted, "volume"} - {"weight", "age"}
        amounts, current = np.zeros(len(wanted)), weights @ near.sizes
        for _ in range(_ROUNDS):
            step = np.linalg.solve(relaxed, 1 - current - (relaxed - sample) @ amounts)
            amounts = amounts + step
            betas, expected = start + regression @ amounts, current + sample @ step
            sizes = self._tape.on(self._model.rest_mesh(betas)).values(measured)
            sizes["weight"] = near.density * sizes["volume"]
            pairs = zip(wanted, expected, strict=True)
            new = np.array([sizes[n] / wanted[n] if n in sizes else guess for n, guess in pairs])
            change, current = np.abs(new - current).max(), new
            if not change > _CONVERGED:
                break
        for name, ratio in zip(wanted, current, strict=True):
            allowed = _MAX_RESIDUAL + _MAX_SIGMAS * _TOLERANCES.get(name, 0)
            if name != "age" and not abs(ratio - 1) < allowed:
                raise InputError(
                    f"{target.where}: this model has no body with {with_unit(name, wanted[name])} "
                    f"of {name} and the row's other values"
                )
        return betas

    def _nearest(self, target: BodyTargets, wanted: dict[str, float]) -> _Neighbours:
        people = self._people
        sexes = [0, 1] if target.male is None else target.male
        chosen = np.flatnonzero(np.isin(people.male, sexes))
        if not wanted:
            return _Neighbours([], people.betas[chosen[people.usual[chosen]]], np.zeros((0, 0)))
        for name, size in wanted.items():
            low, high = self._columns[name].min(), self._columns[name].max()
            if name != "age" and not low / _RANGE_MARGIN < size < high * _RANGE_MARGIN:
                raise InputError(
                    f"{target.where}: no one has {with_unit(name, size)} of {name}; people have "
                    f"about {with_unit(name, low)} to {with_unit(name, high)}. Is the unit right?"
                )
        sizes = np.column_stack([self._columns[name] / size for name, size in wanted.items()])
        logs = np.log(sizes)
        distances = ((logs / logs[people.age >= 18].std(axis=0)) ** 2).sum(axis=1)
        distances += ("age" not in wanted) * (people.age < 18) * _CHILD_DISTANCE**2
        count = _NEIGHBOURS + _NEIGHBOURS_PER_SIZE * len(wanted)
        chosen = chosen[np.argsort(distances[chosen])[:count]]
        density = people.weight[chosen].sum() / self._columns["volume"][chosen].sum()
        return _Neighbours([*wanted], people.betas[chosen], sizes[chosen], density)


def _check_consistent(target: BodyTargets, near: _Neighbours) -> None:
    """Raise if a target size is too far from what the other targets predict for it."""
    precision = np.linalg.inv(near.covariance(_MIN_SIGMAS, _MIN_LENGTH_SIGMA))
    variances = 1 / np.diag(precision)
    excess = variances * (precision @ (1 - near.sizes.mean(axis=0)))
    worst = int(np.argmax(excess**2 / variances))
    if len(excess) > 1 and excess[worst] ** 2 > _MAX_SIGMAS**2 * variances[worst]:
        name = near.names[worst]
        others = ", ".join(other for other in near.names if other != name)
        raise InputError(
            f"{target.where}: the {name}, {with_unit(name, target.sizes[name])}, is too "
            f"{'large' if excess[worst] > 0 else 'small'} for this {others}"
        )
