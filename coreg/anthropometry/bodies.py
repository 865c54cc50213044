"""Shapes with given measurements: the likeliest, or random ones.

The people of the population who are nearest to a wish give a Gaussian over shape and sizes. Its
mean, or one of its draws, moves along the regression of shape on the wished sizes until the tape
agrees. So whatever is not given is as it is in people of that build.
"""

from dataclasses import dataclass

import numpy as np

from coreg.anthropometry.measurements import Tape, can_measure
from coreg.anthropometry.targets import Wish, in_words
from coreg.body.model import BodyModel
from coreg.body.population import mixed, people_of
from coreg.errors import InputError
from coreg.linalg.backend import HostArray

_NEIGHBOURS, _NEIGHBOURS_PER_SIZE = 60, 6
_CHILD_DISTANCE = 3.0  # in the adults' spreads, added if no age is given
_ROUNDS = 15
# As shares of a size.
_CONVERGED = 3e-4  # a round that changes none by more is the last
_SLACK = {"weight": 0.015, "volume": 0.005, "age": 0.05}  # density varies, and age hardly shows
_TAPE_SLACK = 5e-4
_LEAST_SPREAD = {"weight": 0.04, "volume": 0.04, "age": 0.2}  # among people alike in all else
_LEAST_TAPE_SPREAD = 0.025
_BEYOND_RANGE = 1.35  # times the population's greatest, or under its least, is no one's size
_MOST_MISS = 0.015
_MOST_SPREADS = 6.0  # by which a size may differ from what the others suggest


@dataclass(frozen=True)
class _Neighbours:
    """k people, and the m sizes that a wish gives, as shares of the wished ones."""

    names: list[str]
    betas: HostArray
    """(k, C)"""
    sizes: HostArray
    """(k, m)"""
    density: float = np.nan
    """Their kilograms in a cubic metre."""

    def covariance(self, spreads: dict[str, float], otherwise: float) -> HostArray:
        own = np.array([spreads.get(name, otherwise) for name in self.names])
        return np.atleast_2d(np.cov(self.sizes.T)) + np.diag(own**2)


class Tailor:
    """Makes bodies of one human model."""

    def __init__(self, model: BodyModel) -> None:
        if not can_measure(model) or not model.components:
            raise InputError("--measurements needs a model with the human template and its shapes")
        self._model, self._tape, self._people = model, Tape(model), people_of(model)
        names, sizes = self._people.size_names.tolist(), self._people.sizes.T
        self._columns = dict(zip(names, sizes, strict=True))
        self._columns |= {"weight": self._people.weight, "age": self._people.age + 1}

    def betas(self, wish: Wish, rng: np.random.Generator | None = None) -> HostArray:
        """Return (C,): the likeliest shape that meets the wish, or with `rng` a random one."""
        wanted = {name: size + (name == "age") for name, size in wish.sizes.items()}
        near = self._nearest(wish, wanted)
        count = len(near.betas)
        shares = np.full(count, 1 / count) if rng is None else mixed(count, rng)
        start = betas = shares @ near.betas
        if not wanted:
            return start
        _check_together(wish, near)
        slopes = (near.betas - near.betas.mean(axis=0)).T @ near.sizes / (count - 1)
        plain, soft = near.covariance({}, 0), near.covariance(_SLACK, _TAPE_SLACK)
        amounts, found = np.zeros(len(wanted)), shares @ near.sizes
        for _ in range(_ROUNDS):
            step = np.linalg.solve(soft, 1 - found - (soft - plain) @ amounts)
            amounts = amounts + step
            betas, expected = start + slopes @ amounts, found + plain @ step
            sizes = self._tape.measure(self._model.rest_mesh(betas))
            sizes["weight"] = near.density * sizes["volume"]
            pairs = zip(wanted, expected, strict=True)
            now = np.array([sizes[n] / wanted[n] if n in sizes else guess for n, guess in pairs])
            change, found = np.abs(now - found).max(), now
            if not change > _CONVERGED:
                break
        for name, share in zip(wanted, found, strict=True):
            allowed = _MOST_MISS + _MOST_SPREADS * _SLACK.get(name, 0)
            if name != "age" and not abs(share - 1) < allowed:
                raise InputError(
                    f"{wish.where}: this model has no body with {in_words(name, wanted[name])} "
                    f"of {name} and the row's other values"
                )
        return betas

    def _nearest(self, wish: Wish, wanted: dict[str, float]) -> _Neighbours:
        people = self._people
        chosen = np.flatnonzero(np.isin(people.male, [0, 1] if wish.male is None else wish.male))
        if not wanted:
            return _Neighbours([], people.betas[chosen[people.usual[chosen]]], np.zeros((0, 0)))
        for name, size in wanted.items():
            least, most = self._columns[name].min(), self._columns[name].max()
            if name != "age" and not least / _BEYOND_RANGE < size < most * _BEYOND_RANGE:
                raise InputError(
                    f"{wish.where}: no one has {in_words(name, size)} of {name}; people have "
                    f"about {in_words(name, least)} to {in_words(name, most)}. Is the unit right?"
                )
        sizes = np.column_stack([self._columns[name] / size for name, size in wanted.items()])
        logs = np.log(sizes)
        gaps = ((logs / logs[people.age >= 18].std(axis=0)) ** 2).sum(axis=1)
        gaps += ("age" not in wanted) * (people.age < 18) * _CHILD_DISTANCE**2
        count = _NEIGHBOURS + _NEIGHBOURS_PER_SIZE * len(wanted)
        chosen = chosen[np.argsort(gaps[chosen])[:count]]
        density = people.weight[chosen].sum() / self._columns["volume"][chosen].sum()
        return _Neighbours([*wanted], people.betas[chosen], sizes[chosen], density)


def _check_together(wish: Wish, near: _Neighbours) -> None:
    """Refuse the size that is furthest from what the others suggest, if that is too far."""
    precision = np.linalg.inv(near.covariance(_LEAST_SPREAD, _LEAST_TAPE_SPREAD))
    variances = 1 / np.diag(precision)
    excess = variances * (precision @ (1 - near.sizes.mean(axis=0)))
    worst = int(np.argmax(excess**2 / variances))
    if len(excess) > 1 and excess[worst] ** 2 > _MOST_SPREADS**2 * variances[worst]:
        name = near.names[worst]
        others = ", ".join(each for each in near.names if each != name)
        raise InputError(
            f"{wish.where}: the {name}, {in_words(name, wish.sizes[name])}, is too "
            f"{'large' if excess[worst] > 0 else 'small'} for this {others}"
        )
