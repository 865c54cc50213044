"""The stiffness of a thin elastic sheet, which resists stretch and shear but not bending."""

import numpy as np
from scipy import sparse

from coreg.geometry.surface import Surface
from coreg.linalg.backend import SparseMatrix, dot3, normalised


def membrane_stiffness(surface: Surface) -> SparseMatrix:
    """Return K (3V, 3V): u'Ku is the integral of the squared linear strain of u (V, 3), raveled."""
    faces, normals = surface.faces, surface.face_normals
    corners = surface.vertices[faces]
    opposite = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
    areas = np.linalg.norm(np.cross(opposite[:, 0], opposite[:, 1]), axis=1) / 2
    gradients = np.cross(normals[:, None], opposite) / (2 * np.sqrt(areas))[:, None, None]
    first = normalised(opposite[:, 0])[:, None]
    second = np.cross(normals[:, None], first)
    along, across = dot3(gradients, first)[..., None], dot3(gradients, second)[..., None]
    shear = (along * second + across * first) / 2**0.5
    rows = np.stack([along * first, across * second, shear], axis=1)
    columns = np.broadcast_to(3 * faces[:, None, :, None] + np.arange(3), rows.shape)
    strain = sparse.csr_array(
        (rows.ravel(), columns.ravel(), np.arange(0, rows.size + 1, 9)),
        shape=(3 * len(faces), surface.vertices.size),
    )
    return sparse.csr_array(strain.T @ strain)
