"""Estimate a subject's albedo on the template, and compare each scan's colours with it.

Light multiplies the albedo, so in logarithms it adds. A band-pass filter removes exposure, colour
cast and the lamps' fall-off. Shading is regressed on the normal and subtracted. Host only.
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
from coreg.linalg.backend import Array, HostArray, dot3, matvec

_BAND_WIDTHS = 3.0, 1.5, 0.85  # of the bands, in sample spacings, which are 8 mm on a person
_BLACK_OFFSET = 8  # of 255: added before the logarithm, which would magnify noise in dark areas
_MIN_CONTRAST = 0.003  # in log colour: about one step in 255, below which a pattern is unreliable
_MIN_BLUR = 1.0  # of a band's width: limits how precisely one node can locate even a sharp pattern
_OUTLIER_SIGMAS = 3  # local standard deviations, beyond which a difference counts little
_MIN_VARIANCE = 0.1  # floor on the local variance of the residuals, relative to the whole body's
# Correlations with the subject's other scans, between which trust rises from 0 to 1.
_LOCAL_AGREEMENT = 0.1, 0.5  # in one band, around one place
# In the finest band, as a median over the body. Sliding could make two different people's skins
# agree, but when they are aligned by shape alone, their correlation reaches only 0.2.
_OVERALL_AGREEMENT = 0.35, 0.5


@lru_cache(maxsize=1)
def bands(template: Template) -> tuple[Band, ...]:
    points = template.samples.on(template.vertices)
    normals = template.samples.normals(template.vertices, template.faces)
    spacing = sample_spacing(template)
    return tuple(Band.of(points, normals, spacing, width * spacing) for width in _BAND_WIDTHS)


class BandColours(NamedTuple):
    """One scan's colours in one frequency band, at the band's n nodes."""

    colours: HostArray
    """(n, 3)"""
    shading: HostArray
    """(n, 8): the normal's harmonics up to the second order."""
    known: HostArray
    """(n,): from 0 to 1, how well the scan's colour is known there."""


def band_colours(template: Template, colours: Colours, vertices: HostArray) -> list[BandColours]:
    """Sample a scan's colours on its registration (V, 3), in each band from coarse to fine."""
    normals = template.samples.normals(vertices, template.faces)
    values, known = colours.at(template.samples.on(vertices), normals, sample_spacing(template))
    products = normals[:, [0, 1, 2, 0, 1]] * normals[:, [1, 2, 0, 0, 1]]
    channels = np.hstack([np.log(values + _BLACK_OFFSET), normals, products])
    passed = (band.filtered(channels, known) for band in bands(template))
    return [
        BandColours(filtered[:, :3], filtered[:, 3:], coverage) for filtered, coverage in passed
    ]


@dataclass(frozen=True)
class ColourTerm:
    """The colour cost of a slide d (V, 3) along the template:  sum d' metric d - 2 force . d."""

    metrics: HostArray
    """(V, 3, 3): scaled as fractions of the area, so that the cost is in m^2."""
    forces: HostArray
    """(V, 3)"""
    trust: HostArray
    """(V,): from 0, where the colours are featureless or disagree, to 1."""
    constant: float


@dataclass(frozen=True)
class Albedo:
    """For each band, the sums over a subject's scans of 1, the colour and its squared length."""

    template: Template
    sums: list[HostArray]

    @classmethod
    def of(cls, template: Template, scans: Iterable[list[BandColours]]) -> "Albedo":
        sums = [np.zeros((len(template.samples.every(band.step)), 5)) for band in bands(template)]
        for scan in scans:
            for total, look in zip(sums, scan, strict=True):
                total += _moments(look)
        return cls(template, sums)

    def colour_term(self, scan: list[BandColours]) -> ColourTerm:
        """Compare one of the subject's scans with all the others, linearised as in Lucas-Kanade."""
        template, all_bands = self.template, bands(self.template)
        others = (total - _moments(look) for total, look in zip(self.sums, scan, strict=True))
        compared, count = list(map(_compare, all_bands, scan, others)), len(template.vertices)
        finest = compared[-1].agreement[compared[-1].overlap > 0.5]
        overall = _ramp(np.median(finest), _OVERALL_AGREEMENT) if len(finest) else 0.0
        metrics, forces, trust = np.zeros((count, 3, 3)), np.zeros((count, 3)), np.zeros(count)
        constant = 0.0
        for band, comparison in zip(all_bands, compared, strict=True):
            nodes = template.samples.every(band.step)
            local = overall * comparison.overlap * _ramp(comparison.agreement, _LOCAL_AGREEMENT)
            weights = local * comparison.weights * all_bands[-1].width ** 2 / len(nodes)
            weighted = weights[:, None, None] * comparison.gradients
            metrics += nodes.spread(weighted @ comparison.gradients.mT)
            forces += nodes.spread(matvec(weighted, comparison.residuals))
            constant += float(weights @ dot3(comparison.residuals, comparison.residuals))
            trust = np.maximum(trust, band.around(local)[_nearest_nodes(template, band)])
        return ColourTerm(metrics, forces, trust, constant)


class _Comparison(NamedTuple):
    """A scan against the others, at a band's n nodes. Colours are whitened by the residuals."""

    residuals: HostArray
    gradients: HostArray
    weights: HostArray
    agreement: HostArray
    """The scan's mean correlation with the other scans, around each node."""
    overlap: HostArray
    """From 0 to 1: whether both this scan and another show the node."""


def _moments(look: BandColours) -> HostArray:
    terms = np.ones(len(look.known)), look.colours, dot3(look.colours, look.colours)
    return look.known[:, None] * np.column_stack(terms)


def _compare(band: Band, look: BandColours, others: HostArray) -> _Comparison:
    count = others[:, 0].clip(0)
    means, overlap = others / (count[:, None] + 1e-6), look.known * np.minimum(count, 1)
    albedo = means[:, 1:4]
    unshaded = look.colours - _fit_shading(look.shading, look.colours - albedo, overlap)
    # Remove the remaining shading too, or featureless skin would agree by its shading alone.
    pattern = unshaded - _fit_shading(look.shading, unshaded, overlap)
    products = np.column_stack([dot3(pattern, albedo), dot3(pattern, pattern), means[:, 4]])
    powers = band.around(overlap[:, None] * products)
    agreement = powers[:, 0] / np.sqrt((powers[:, 1:] + _MIN_CONTRAST**2).prod(axis=1))
    residuals = albedo - unshaded
    covariance = (overlap[:, None] * residuals).T @ residuals / (overlap.sum() + 1e-12)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance + 1e-7 * np.eye(3))).T
    residuals = residuals @ whitening
    squares = dot3(residuals, residuals) / 3
    variance = band.around(overlap * squares) / (band.around(overlap) + 1e-6)
    gradients = band.gradients((albedo + unshaded) / 2 @ whitening)
    weights = 1 / (1 + variance + (_MIN_BLUR * band.width) ** 2 * (gradients**2).sum(axis=(1, 2)))
    weights /= 1 + squares / (_OUTLIER_SIGMAS**2 * (_MIN_VARIANCE + variance))
    residuals *= (count / (count + 1))[:, None]  # all scans move at once, so aim at their mean
    return _Comparison(residuals, gradients, weights, agreement, overlap)


def _fit_shading(shading: HostArray, differences: HostArray, overlap: HostArray) -> HostArray:
    """Return the part of the `differences` (n, 3) that distant lamps explain, by a robust fit."""
    lit = np.zeros_like(differences)
    for _ in range(2):
        squares = dot3(differences - lit, differences - lit)
        weighted = (overlap / (squares + np.median(squares) + 1e-9))[:, None] * shading
        lit = shading @ np.linalg.lstsq(weighted.T @ shading, weighted.T @ differences)[0]
    return lit


@lru_cache(maxsize=len(_BAND_WIDTHS))
def _nearest_nodes(template: Template, band: Band) -> HostArray:
    nodes = template.samples.every(band.step).on(template.vertices)
    return Neighbours(nodes).nearest(template.vertices)


def _ramp(values: Array, between: tuple[float, float]) -> Array:
    return np.interp(values, between, (0, 1))
