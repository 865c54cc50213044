"""Slide a registration along its scan until its relief agrees with its subject's other scans.

Relief is the fine part of a mesh's normals, turned back to the rest pose: ribs, muscles, the navel.
Matching to planes hardly feels it, as broad errors and folds outweigh it there. Here it is
compared as colour is in appearance.py, and counts by how well it repeats around each place.
It is read from the registrations, which are too smooth to show a scan's noise or facets. Host only.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from coreg.alternating.albedo import ColourTerm
from coreg.alternating.appearance import solve_slide
from coreg.alternating.settings import AppearanceSettings, ReliefSettings
from coreg.alternating.state import Registration, Shared, Solved, Subject
from coreg.body.posing import blend, transposed_matvec
from coreg.geometry.surface import Surface, vertex_normals
from coreg.linalg.backend import HostArray, SparseMatrix, compose, dot3, like, matvec, to_host
from coreg.linalg.cholesky import Cholesky

# Fractions of the template's size.
_SURROUND = 0.02  # the length over which the residuals' variance is taken
_MIN_BLUR = 0.005  # limits how precisely one vertex can locate even a sharp ridge
_OUTLIER_SIGMAS = 3  # local standard deviations, beyond which a difference counts little
_MIN_VARIANCE = 1e-8  # of a normal, in rad^2
_STEPS = 6  # of conjugate gradients; the next iteration goes on from the result


class Relief(NamedTuple):
    own: HostArray
    """(V, 3): of the registration."""
    expected: HostArray
    """(V, 3): of the skinned subject."""
    known: HostArray
    """(V,): from 0 to 1, how far the registration is bare skin that was scanned."""


@lru_cache(maxsize=2)
def _diffusion(surface: Surface, length: float) -> Cholesky:
    matrix = sparse.diags_array(surface.mass) + length**2 * surface.laplacian
    return Cholesky(matrix, rough=True)


def _blurred(surface: Surface, values: HostArray, length: float) -> HostArray:
    return _diffusion(surface, length).solve(surface.mass[:, None] * values)


@lru_cache(maxsize=1)
def _vertex_gradient(surface: Surface) -> SparseMatrix:
    """Return (3V, V): the mean of the gradients in the faces around each vertex, by area."""
    shares = sparse.diags_array(1 / (surface.area * surface.mass)) @ surface.face_mean.T
    shares = sparse.kron(shares @ sparse.diags_array(surface.face_areas), sparse.eye_array(3))
    return sparse.csr_array(shares @ surface.gradient)


def relief_of(
    shared: Shared, subject: Subject, scan: Registration, bare: HostArray, settings: ReliefSettings
) -> Relief:
    """`bare` (V,) is 0 where the skin is covered or left out, and 1 elsewhere."""
    template, motions = shared.template, to_host(blend(shared.weights, scan.transforms))
    meshes = map(to_host, (scan.vertices, shared.skinned(subject, scan)))
    normals = (transposed_matvec(motions, vertex_normals(x, template.faces)) for x in meshes)
    own, expected = (x - _blurred(template.surface, x, settings.width) for x in normals)
    known = np.array(bare, float)
    known[template.faces[~template.exposed]] = 0
    return Relief(own, expected, known)


def mean_difference(reliefs: Iterable[Relief]) -> HostArray:
    """Return (V, 3): the relief that a person's scans have in common and the model lacks.

    Without it, all of the scans would drift the same way.
    """
    total, count = np.zeros((1, 3)), np.zeros((1, 1))
    for own, expected, known in reliefs:
        total, count = total + known[:, None] * (own - expected), count + known[:, None]
    return total / (count + 1e-12)


def relief_term(
    surface: Surface, relief: Relief, common: HostArray, trust: HostArray
) -> ColourTerm:
    """Linearise the difference from the person's mean relief, as Lucas and Kanade do."""
    target = relief.expected + common
    residuals, middle = target - relief.own, (target + relief.own) / 2
    gradients = (_vertex_gradient(surface) @ middle).reshape(-1, 3, 3)
    squares, products = dot3(residuals, residuals), compose(gradients, gradients.mT)
    variance = _blurred(surface, squares[:, None], _SURROUND)[:, 0].clip(_MIN_VARIANCE)
    blur = (_MIN_BLUR * surface.size) ** 2
    weights = trust * surface.mass * blur / (variance + blur * np.einsum("vii->v", products))
    weights /= 1 + squares / (_OUTLIER_SIGMAS**2 * variance)
    forces = weights[:, None] * matvec(gradients, residuals)
    return ColourTerm(weights[:, None, None] * products, forces, trust, float(weights @ squares))


def solve_relief(
    shared: Shared,
    subject: Subject,
    scan: Registration,
    relief: Relief,
    common: HostArray,
    settings: AppearanceSettings,
) -> Solved[Registration]:
    """Slide by one step, under the priors of a slide by colour. What colour holds stays."""
    surface = shared.template.surface
    free = np.ones(len(surface.mass)) if scan.held is None else 1 - scan.held
    evidence = relief_term(surface, relief, common, free * relief.known)
    moves = solve_slide(shared, subject, scan, evidence, settings, max_steps=_STEPS)
    moved = replace(scan, vertices=scan.vertices + like(free[:, None], moves.value) * moves.value)
    return Solved(moved, moves.before, moves.after, moves.stopped)
