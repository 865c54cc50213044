"""The cavities of a mesh, such as its mouth and eye sockets, which no scanner sees."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from coreg.body.template import Template
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.pieces import piece_numbers
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import SparseMatrix
from coreg.linalg.kernels import with_normals

# Fractions of the mesh's size.
_MAX_OPENING = 0.06  # 8 cm: a longer one is a fold between limbs, whose sides move apart
_NORMAL_LENGTH = 0.01  # 60 degrees between normals count as this distance
_REACH = 0.004  # 5 mm: the tie across a gap of this width has half the weight


@lru_cache(maxsize=2)
def cavity_ties(template: Template) -> SparseMatrix:
    """Return (V, V): the weighted squares of a field's jumps between cavities and the skin.

    Each vertex of a cavity is tied to the nearest exposed one that faces the other way. So one lip
    or eyelid is tied to the other, and the inside of a cheek to its outside.
    """
    surface, exposed = template.surface, template.exposed
    vertices, hidden, count = surface.vertices, surface.faces[~exposed], len(surface.vertices)
    if not len(hidden) or not exposed.any():
        return sparse.csr_array((count, count))
    inside, outside = np.unique(hidden), np.unique(surface.faces[exposed])
    rims, pieces = np.intersect1d(inside, outside), piece_numbers(hidden)
    narrow = [
        piece
        for piece in np.unique(pieces[rims])
        if np.ptp(vertices[rims[pieces[rims] == piece]], axis=0).max() < _MAX_OPENING * surface.size
    ]
    inside = inside[np.isin(pieces[inside], narrow)]
    normals, length = vertex_normals(vertices, surface.faces), _NORMAL_LENGTH * surface.size
    skin = Neighbours(with_normals(vertices[outside], normals[outside], length))
    partners = outside[skin.nearest(with_normals(vertices[inside], -normals[inside], length))]
    gaps = np.linalg.norm(vertices[inside] - vertices[partners], axis=1) / (_REACH * surface.size)
    identity = sparse.eye_array(count, format="csr")
    jumps = identity[inside] - identity[partners]
    return sparse.csr_array(jumps.T @ sparse.diags_array(1 / (count * (1 + gaps**2))) @ jumps)
