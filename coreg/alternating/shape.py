"""A subject's shape deformation S and rest mesh (Chen et al., Eq. 20-23).

Minimises, as a mean over the subject's scans,
    |S Q - R' grad T|^2 + vertices |rest - unposed T|^2 + consistency |S - grad rest|^2
    + smoothness^2 |grad (S - S0)|^2 + prior |rest - rest0|^2,
where rest0 is the subject in the starting shape space. The three coordinates separate into
3F + V unknowns each. Subjects differ only through Q, so the factorisation for Q = I preconditions
them all. The vertex term fixes the translation, so the paper's anchor vertex is not needed.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from coreg.alternating.settings import ShapeSettings
from coreg.alternating.state import Registration, Shared, Solved, Subject
from coreg.geometry.surface import Surface
from coreg.linalg.backend import (
    Array,
    HostArray,
    SparseMatrix,
    area_vectors,
    compose,
    dot3,
    inner,
    like,
    namespace,
    sparse_product,
)
from coreg.linalg.block_diagonal import block_diagonal
from coreg.linalg.cholesky import Cholesky
from coreg.linalg.pcg import conjugate_gradients

NORMAL_PRIOR = 0.05
"""Edges hardly constrain the image of a face's normal under S; this weight keeps it near S0."""


def deformation_to(surface: Surface, rest: Array) -> Array:
    """Return S (F, 3, 3) that takes the template's faces and normals to those of `rest` (V, 3)."""
    vectors = area_vectors(rest, surface.faces)
    areas = like(surface.face_areas, rest)
    normals = vectors / ((dot3(vectors, vectors) ** 0.5 * areas) ** 0.5 + 1e-150)[:, None]
    template_normals = like(surface.face_normals, rest)
    return surface.jacobians(rest) + normals[:, :, None] * template_normals[:, None, :]


def _face_blocks(surface: Surface, blocks: HostArray) -> SparseMatrix:
    return block_diagonal(surface.face_areas[:, None, None] * blocks)


@lru_cache(maxsize=1)
def _operators(
    surface: Surface, settings: ShapeSettings
) -> tuple[SparseMatrix, SparseMatrix, Cholesky]:
    """Return the consistency matrix, the priors' matrix and the preconditioner."""
    tangent = _face_blocks(surface, surface.tangent_projectors)
    normal = _face_blocks(surface, np.eye(3) - surface.tangent_projectors)
    mass = sparse.diags_array(surface.mass)
    consistency = settings.consistency * sparse.block_array(
        [[tangent, -surface.divergence.T], [-surface.divergence, surface.laplacian]], format="csr"
    )
    smoothing = sparse.kron(surface.face_laplacian, sparse.eye_array(3), format="csr")
    on_faces = settings.smoothness**2 * surface.area * smoothing + NORMAL_PRIOR * normal
    on_vertices = settings.prior * mass + settings.consistency * surface.stitching
    priors = sparse.block_diag([on_faces, on_vertices], format="csr")
    data = sparse.block_diag([tangent, settings.vertices * mass], format="csr")
    return consistency, priors, Cholesky(consistency + priors + data, rough=True, cached=True)


def solve_shape(
    shared: Shared,
    subject: Subject,
    scans: Iterable[Registration],
    settings: ShapeSettings,
    use_blendscape: bool = True,
    *,
    tolerance: float = 1e-3,
) -> Solved[Subject]:
    surface, xp = shared.template.surface, namespace(subject.rest)
    areas = like(surface.face_areas[:, None, None], subject.rest)
    mass = settings.vertices * like(surface.mass[:, None], subject.rest)
    count, squares = 0, 0.0
    gram, cross, unposed = (xp.zeros_like(x) for x in (*[subject.deformation] * 2, subject.rest))
    for scan in scans:
        target = subject.rest + shared.unposed_offsets(subject, scan)
        if use_blendscape:
            deformations, edges = shared.face_deformations(scan), shared.unposed_edges(scan)
        else:
            deformations = like(surface.tangent_projectors, target)
            edges = surface.jacobians(target)
        gram = gram + compose(deformations, deformations.mT)
        cross = cross + compose(deformations, edges.mT)
        unposed = unposed + target
        squares += surface.face_energy(edges) + inner(target, mass * target)
        count += 1
    gram, split = gram * areas / count, 3 * len(surface.faces)

    def stack(transposed: Array, vertices: Array) -> Array:
        return xp.concat([xp.reshape(transposed, (-1, 3)), vertices], axis=0)

    def unstack(columns: Array) -> tuple[Array, Array]:
        return xp.reshape(columns[:split, :], (-1, 3, 3)), columns[split:, :]

    def data_product(columns: Array) -> Array:
        transposed, vertices = unstack(columns)
        product = stack(compose(gram, transposed), mass * vertices)
        return product + sparse_product(consistency, columns)

    def energy(columns: Array) -> float:
        data = inner(columns, data_product(columns) - 2 * rhs) + squares / count
        return data + inner(columns - prior, sparse_product(priors, columns - prior))

    consistency, priors, preconditioner = _operators(surface, settings)
    rhs = stack(areas * cross, mass * unposed) / count
    prior = stack(deformation_to(surface, subject.prior).mT, subject.prior)
    current = stack(subject.deformation.mT, subject.rest)
    solution = conjugate_gradients(
        lambda columns: data_product(columns) + sparse_product(priors, columns),
        rhs + sparse_product(priors, prior),
        start=current,
        preconditioner=preconditioner.solve,
        tolerance=tolerance,
    )
    transposed, rest = unstack(solution.value)
    result = replace(subject, rest=rest, deformation=transposed.mT)
    return Solved(result, energy(current), energy(solution.value), solution.stopped)
