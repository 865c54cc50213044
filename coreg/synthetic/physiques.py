"""Bare bodies beyond the starter's shapes: muscle, bellies, aprons, rolls of fat and large skulls.

Places are in metres on the starter's mean, from its pelvis, with Y up and Z forward.
"""

from functools import cache

import igl
import numpy as np
from scipy import sparse

from coreg.body.model_file import load_model
from coreg.body.parts import part_weight
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, SparseMatrix
from coreg.synthetic.noise import waves

_PREGNANT_CHANCE, _MUSCLE_CHANCE, _SKULL_CHANCE, _BLURRED_CHANCE = 0.05, 0.2, 0.25, 0.6
_MAX_BLURRING = 14  # rounds, after which toes, ears and the navel are gone
_WAIST_LEVELS, _WAIST_HOLLOW_M = (0.05, 0.18, 0.31), 0.012  # each side may curve in by so much
_SKULL = np.array([0.0, 0.66, 0.04])


def random_physique(rest: HostArray, heaviness: float, rng: np.random.Generator) -> HostArray:
    """Return a body `rest` (V, 3) of the mean's size, changed at random.

    `heaviness` runs from 0 for a lean person to 1 for an obese one, who has more and deeper folds.
    """
    model = load_model()
    if rng.random() < _BLURRED_CHANCE:
        for _ in range(1 + int(_MAX_BLURRING * rng.random() ** 2)):
            rest = _averaging() @ rest
    x, y, z = model.mean.T
    places, trunk = np.column_stack([np.abs(x), y, z]), part_weight(model, ["trunk"])
    fleshy = part_weight(model, ["trunk", "left_arm", "right_arm", "left_leg", "right_leg"])
    heights = rng.uniform(0, 0.005) * waves(places, 9, rng) + rng.normal(0, 0.001)
    heights += rng.uniform(0, 0.0022) * waves(places, 25, rng)
    heights += rng.uniform(0, 0.0012) * waves(model.mean, 15, rng)
    heights += heaviness * rng.uniform(0, 0.0009) * waves(model.mean, 55, rng)  # dimples
    if rng.random() < _MUSCLE_CHANCE:  # long bulges, with grooves between them
        bulges = np.abs(waves(places, rng.uniform(0.7, 1.5) * np.array([28, 11, 28]), rng))
        heights += rng.uniform(0.002, 0.008) * (np.tanh(1.3 * bulges) - 0.6)
    heights += _rolls(places, heaviness, rng) * np.exp(-((np.abs(x) / 0.24) ** 8) * (y > 0))
    changed = rest + (fleshy * heights)[:, None] * vertex_normals(rest, model.faces)
    offsets = _bellies(places, heaviness, rng) + _waist_filling(rest, trunk > 0.9, rng)
    changed += offsets * np.sqrt(trunk.clip(0, 1))[:, None]
    if rng.random() < _SKULL_CHANCE:
        above = np.clip((y - 0.64 - 0.4 * (z - 0.04)) / 0.08, 0, 1) * part_weight(model, ["head"])
        changed += above[:, None] * rng.uniform(0, 0.25, 3) * (model.mean - _SKULL)
    return changed


def _waist_filling(rest: HostArray, trunk: HostArray, rng: np.random.Generator) -> HostArray:
    """Return offsets (V, 3) that fill a wasp waist.

    The surveys give the girth at the navel only, and MakeHuman's women narrow too much above it.
    """
    heights, (below, level, above) = load_model().mean[:, 1], _WAIST_LEVELS
    sides = [np.abs(rest[trunk & (np.abs(heights - y) < 0.02), 0]).max() for y in _WAIST_LEVELS]
    hollow = max((sides[0] + sides[2]) / 2 - sides[1] - _WAIST_HOLLOW_M, 0)
    band = np.interp(heights, [below, level, above], [0, 1, 0])[:, None]
    middle = rest[trunk & (np.abs(heights - level) < 0.02)].mean(axis=0)
    return rng.uniform(0.5, 1) * hollow / sides[1] * band * (rest - middle) * [1, 0, 0.5]


def _rolls(places: HostArray, heaviness: float, rng: np.random.Generator) -> HostArray:
    """Return heights (V,) of creases around trunk and thighs, with flesh hanging over each."""
    heights, (x, y, z) = np.zeros(len(places)), places.T
    for _ in range(rng.poisson(0.4 + 4.5 * heaviness)):
        level = rng.uniform(-0.13, 0.36) if rng.random() < 0.85 else rng.uniform(-0.4, -0.1)
        level += rng.normal(0, 0.2) * (x - 0.1) + rng.normal(0, 0.15) * z
        level += 0.008 * waves(places, 8, rng) + 0.003 * waves(load_model().mean, 8, rng)
        above, width = y - level, rng.uniform(0.02, 0.05)
        crease = np.exp(-np.abs(above) / rng.uniform(0.007, 0.018))
        roll = np.exp(-((above / width - 1) ** 2))
        depth = rng.uniform(0.002, 0.006 + 0.016 * heaviness)
        heights += depth * (0.6 * roll - crease) * (0.7 + 0.7 * waves(places, 7, rng)).clip(0, 1.5)
    return heights


def _bellies(places: HostArray, heaviness: float, rng: np.random.Generator) -> HostArray:
    """Return offsets (V, 3) for a pregnancy, an apron and low breasts, each by chance."""

    def mound(centre: list[float], radii: list[float]) -> HostArray:
        spans = rng.uniform(0.8, 1.2, 3) * radii
        return np.maximum(1 - (((places - centre) / spans) ** 2).sum(axis=1), 0)[:, None]

    offsets = np.zeros(places.shape)
    if rng.random() < _PREGNANT_CHANCE:
        offsets += mound([0, 0.12, 0.12], [0.17, 0.17, 0.16]) ** 0.8 * [
            0,
            0,
            rng.uniform(0.03, 0.13),
        ]
    if rng.random() < 0.7 * heaviness:
        sag = rng.uniform(0, [0, 0.07, 0.05]) * [0, -1, 1]
        offsets += mound([0, rng.uniform(0.04, 0.1), 0.11], [0.21, 0.09, 0.14]) ** 0.6 * sag
    if rng.random() < 0.2 + 0.4 * heaviness:
        offsets += mound([0.09, 0.33, 0.13], [0.085, 0.08, 0.1]) * rng.normal([0, -0.02, 0], 0.012)
    return offsets * np.where(load_model().mean[:, :1] < 0, [-1, 1, 1], 1)


@cache
def _averaging() -> SparseMatrix:
    """Return (V, V), which moves each vertex halfway to the mean of its neighbours."""
    links = sparse.csr_array(igl.adjacency_matrix(load_model().faces), dtype=float)
    halves = sparse.diags_array(0.5 / links.sum(axis=1)) @ links
    return sparse.csr_array(halves + 0.5 * sparse.eye_array(links.shape[0]))
