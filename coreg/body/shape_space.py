"""Area-weighted principal components of rest meshes (Chen et al., Section 4.7)."""

import numpy as np

from coreg.linalg.backend import Array, HostArray, like, namespace, to_host

# Smaller variances are rounding errors: as a fraction of the largest, and in m^2.
_RELATIVE_NOISE, _ABSOLUTE_NOISE = 1e-12, 1e-24


def principal_directions(offsets: Array, mass: HostArray, count: int) -> Array:
    """Return up to `count` orthogonal directions (V, 3, c), the longest first.

    With X = `offsets` (V, 3, n), they span the best low-rank part of X X' in the metric `mass`
    (V,), and each one's length is its singular value. Directions of no length are dropped.
    """
    xp = namespace(offsets)
    vertices, _, columns = offsets.shape
    if columns == 0:
        return offsets
    flat = xp.reshape(offsets, (3 * vertices, columns))
    weighted = flat * like(np.repeat(mass, 3)[:, None], flat)
    variances, vectors = np.linalg.eigh(to_host(weighted.T @ flat))
    rank = int((variances > _RELATIVE_NOISE * variances[-1] + _ABSOLUTE_NOISE).sum())
    vectors = vectors[:, ::-1][:, : min(count, rank)]
    # An eigenvector's sign is arbitrary: fix it, so that rounding cannot flip a component.
    vectors = vectors * np.sign(np.sqrt(np.arange(1, columns + 1)) @ vectors)
    return xp.reshape(flat @ like(vectors, flat), (vertices, 3, vectors.shape[1]))
