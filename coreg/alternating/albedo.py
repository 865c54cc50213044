"""A subject's albedo on the template, and what each scan's colours say against it. On the host.

Light multiplies the albedo, so in logarithms it adds. Band-passing removes what is smooth in space:
exposure, colour cast and the lamps' fall-off. What follows the normal is regressed away.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coreg.appearance.colours import Colours, sample_spacing
from coreg.body.template import Template
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.scale_space import Band
from coreg.linalg.backend import Array, HostArray, dot3, turn

_WIDTHS = 3.0, 1.5, 0.85  # of the bands, in sample spacings, which are 8 mm on a person
_BLACK = 8  # of 255: added before the logarithm, or the darkest noise would count most
_FAINTEST = 0.003  # contrast: a pattern under a step of one in 255 says little
_BLUR = 1.0  # of a band's width: however sharp a pattern is, one node places it no better
_OUTLIER = 3  # local standard deviations, beyond which a difference counts little
_LEAST_VARIANCE = 0.1  # of the misses around a place, as a share of that over the body
# Correlations with the subject's other scans, between which trust rises from 0 to 1.
_LOCAL_AGREEMENT = 0.1, 0.5  # in one band, around one place
# In the finest band, as a median over the body. Two people's skins have much in common, and
# sliding would make them agree; but as the shapes alone leave them, they reach only 0.2.
_OVERALL_AGREEMENT = 0.35, 0.5


@lru_cache(maxsize=1)
def bands(template: Template) -> tuple[Band, ...]:
    points = template.samples.on(template.vertices)
    normals = template.samples.normals(template.vertices, template.faces)
    spacing = sample_spacing(template)
    return tuple(Band.of(points, normals, spacing, width * spacing) for width in _WIDTHS)


class Look(NamedTuple):
    """One scan in one band, at its n nodes."""

    colours: HostArray
    """(n, 3)"""
    shading: HostArray
    """(n, 8): the normal's harmonics up to the second order."""
    known: HostArray
    """(n,), up to 1."""


def looks(template: Template, colours: Colours, vertices: HostArray) -> list[Look]:
    """Return what a registration (V, 3) sees of its scan's colours, from coarse to fine."""
    normals = template.samples.normals(vertices, template.faces)
    values, known = colours.at(template.samples.on(vertices), normals, sample_spacing(template))
    products = normals[:, [0, 1, 2, 0, 1]] * normals[:, [1, 2, 0, 0, 1]]
    channels = np.hstack([np.log(values + _BLACK), normals, products])
    passed = (band.passed(channels, known) for band in bands(template))
    return [Look(each[:, :3], each[:, 3:], own) for each, own in passed]


@dataclass(frozen=True)
class Evidence:
    """For a slide d (V, 3) along the template, colours cost  sum d' metric d - 2 pull . d."""

    metrics: HostArray
    """(V, 3, 3): like shares of the area, so that the cost is in m^2."""
    pulls: HostArray
    """(V, 3)"""
    trust: HostArray
    """(V,): from 0, where colour says nothing or disagrees, to 1."""
    squares: float
    """The cost's constant."""


@dataclass(frozen=True)
class Albedo:
    """For each band, sums over a subject's scans: of 1, the colours and their squared length."""

    template: Template
    sums: list[HostArray]

    @classmethod
    def of(cls, template: Template, scans: Iterable[list[Look]]) -> "Albedo":
        sums = [np.zeros((len(template.samples.every(band.step)), 5)) for band in bands(template)]
        for scan in scans:
            for total, look in zip(sums, scan, strict=True):
                total += _moments(look)
        return cls(template, sums)

    def evidence(self, scan: list[Look]) -> Evidence:
        """Compare one of those scans with all the others (Lucas and Kanade's linearisation)."""
        template, every = self.template, bands(self.template)
        others = (total - _moments(look) for total, look in zip(self.sums, scan, strict=True))
        compared, count = list(map(_compared, every, scan, others)), len(template.vertices)
        finest = compared[-1].agreement[compared[-1].shared > 0.5]
        overall = _ramp(np.median(finest), _OVERALL_AGREEMENT) if len(finest) else 0.0
        metrics, pulls, trust = np.zeros((count, 3, 3)), np.zeros((count, 3)), np.zeros(count)
        squares = 0.0
        for band, found in zip(every, compared, strict=True):
            nodes = template.samples.every(band.step)
            local = overall * found.shared * _ramp(found.agreement, _LOCAL_AGREEMENT)
            weights = local * found.weights * every[-1].width ** 2 / len(nodes)
            weighted = weights[:, None, None] * found.gradients
            metrics += nodes.spread(weighted @ found.gradients.mT)
            pulls += nodes.spread(turn(weighted, found.misses))
            squares += float(weights @ dot3(found.misses, found.misses))
            trust = np.maximum(trust, band.around(local)[_nearest_nodes(template, band)])
        return Evidence(metrics, pulls, trust, squares)


class _Comparison(NamedTuple):
    """At a band's n nodes. Colours are in standard deviations of the misses."""

    misses: HostArray
    gradients: HostArray
    weights: HostArray
    agreement: HostArray
    """The scan's correlation with one other, around each node."""
    shared: HostArray
    """Whether both it and some other show the node."""


def _moments(look: Look) -> HostArray:
    terms = np.ones(len(look.known)), look.colours, dot3(look.colours, look.colours)
    return look.known[:, None] * np.column_stack(terms)


def _compared(band: Band, look: Look, others: HostArray) -> _Comparison:
    count = others[:, 0].clip(0)
    means, shared = others / (count[:, None] + 1e-6), look.known * np.minimum(count, 1)
    albedo = means[:, 1:4]
    own = look.colours - _lit(look.shading, look.colours - albedo, shared)
    pattern = own - _lit(look.shading, own, shared)  # or plain skin would agree by its shading
    products = np.column_stack([dot3(pattern, albedo), dot3(pattern, pattern), means[:, 4]])
    powers = band.around(shared[:, None] * products)
    agreement = powers[:, 0] / np.sqrt((powers[:, 1:] + _FAINTEST**2).prod(axis=1))
    misses = albedo - own
    covariance = (shared[:, None] * misses).T @ misses / (shared.sum() + 1e-12)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance + 1e-7 * np.eye(3))).T
    misses = misses @ whitening
    squares = dot3(misses, misses) / 3
    variance = band.around(shared * squares) / (band.around(shared) + 1e-6)
    gradients = band.gradients((albedo + own) / 2 @ whitening)
    weights = 1 / (1 + variance + (_BLUR * band.width) ** 2 * (gradients**2).sum(axis=(1, 2)))
    weights /= 1 + squares / (_OUTLIER**2 * (_LEAST_VARIANCE + variance))
    misses *= (count / (count + 1))[:, None]  # all scans move at once, so each only to the mean
    return _Comparison(misses, gradients, weights, agreement, shared)


def _lit(shading: HostArray, differences: HostArray, shared: HostArray) -> HostArray:
    """Return the part of the `differences` (n, 3) that distant lamps explain, robustly."""
    lit = np.zeros_like(differences)
    for _ in range(2):
        squares = dot3(differences - lit, differences - lit)
        weighted = (shared / (squares + np.median(squares) + 1e-9))[:, None] * shading
        lit = shading @ np.linalg.lstsq(weighted.T @ shading, weighted.T @ differences)[0]
    return lit


@lru_cache(maxsize=len(_WIDTHS))
def _nearest_nodes(template: Template, band: Band) -> HostArray:
    nodes = template.samples.every(band.step).on(template.vertices)
    return Neighbours(nodes).nearest(template.vertices)


def _ramp(values: Array, between: tuple[float, float]) -> Array:
    return np.interp(values, between, (0, 1))
