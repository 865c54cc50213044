"""Wrap a cage's limit surface around a template, and make a cage for a template that has none."""

import igl
import numpy as np
from scipy import sparse

from coreg.body.template import Template
from coreg.errors import InputError
from coreg.fitting.matching import REACH, Skin, match
from coreg.geometry.anchors import Anchors
from coreg.geometry.limit_surface import LimitSurface
from coreg.geometry.rays import RayCaster
from coreg.geometry.surface import vertex_normals
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.geometry.tessellation import Tessellation
from coreg.linalg.backend import HostArray, area_vectors, dot3, normalised
from coreg.linalg.block_diagonal import block_diagonal
from coreg.linalg.cholesky import Cholesky
from coreg.scan.cloud import Cloud

_MAX_TRIANGLES = 650  # of a decimated template; each gives two or three of the cage's quads
_MIN_DECIMATION = 8  # the template has at least this many faces for each of those triangles
_CUTS = 4  # along each side of a face, for the points that are matched
_ROUNDS = 25  # of matching and solving

# Weights, relative to a residual along the normal.
_SLIDE = 0.02  # of the point-to-point residual
_FAIRNESS = 0.001  # of the bending of the cage itself
_FIRST_STIFFNESS, _STIFFNESS_DECAY = 3, 0.03  # of a step's bending; the fraction left at the end

# Fractions of the template's size.
_FIRST_RADIUS, _RADIUS_DECAY = 0.03, 0.3  # matching radius; the fraction left at the end
_CREVICE_WIDTH = 0.008  # 1 cm on a person: skin that faces other skin within it is not matched
_RAY_OFFSET = 1e-4  # a ray starts above the skin, so as not to hit it there

_NORMAL_LENGTH = 0.4  # in matching radii: the distance equal to 60 degrees between normals


def wrap_cage(
    template: Template, cage: HostArray, quads: HostArray, mirror: HostArray | None = None
) -> HostArray:
    """Move the vertices (N, 3) of a nearby cage until its limit surface follows the template.

    Minimises the matches' distances, the bending of each round's step with a fading weight, and
    slightly the bending of the cage itself, which evens out its faces.
    """
    grid, size = Tessellation(LimitSurface.of(quads), _CUTS), template.surface.size
    samples = template.samples
    normals = samples.normals(template.vertices, template.faces)
    cloud = Cloud(samples.on(template.vertices), normals, template.surface.area)
    cloud = cloud.only(~_in_crevices(template, cloud))
    links = sparse.csr_array((np.ones(quads.size), (quads.ravel(), np.roll(quads, 1, 1).ravel())))
    umbrella = sparse.eye_array(len(cage)) - links / links.sum(axis=1)[:, None]
    subdivide, laplacian = (sparse.kron(x, np.eye(3), "csr") for x in (grid.matrix, umbrella))
    bending = laplacian.T @ laplacian
    for progress in np.linspace(0, 1, _ROUNDS):
        points = grid.on(cage)
        radius = size * _FIRST_RADIUS * _RADIUS_DECAY**progress
        facing = vertex_normals(points, grid.triangles)
        skin = Skin(points, facing, points, cloud.area)
        matches = match(cloud, skin, radius / REACH, _NORMAL_LENGTH * radius).matches
        metrics = matches.normals[:, :, None] * matches.normals[:, None, :] + _SLIDE * np.eye(3)
        weights = len(cage) * matches.weights[:, None, None]
        weighted = subdivide.T @ block_diagonal(weights * metrics)
        stiffness = _FIRST_STIFFNESS * _STIFFNESS_DECAY**progress + _FAIRNESS
        system = weighted @ subdivide + stiffness * bending
        rhs = weighted @ (matches.targets - points).ravel() - _FAIRNESS * bending @ cage.ravel()
        cage = cage + Cholesky(system).solve(rhs).reshape(-1, 3)
        if mirror is not None:
            cage = (cage + cage[mirror] * POINT_SIGNS) / 2
    return cage


def _in_crevices(template: Template, cloud: Cloud) -> HostArray:
    """Find the samples that face other skin, as between toes. A cage would fold to reach them."""
    vertices, size = template.vertices, template.surface.size
    origins = cloud.points + _RAY_OFFSET * size * cloud.normals
    corners, barycentric = RayCaster(vertices, template.faces).cast(origins, cloud.normals)
    gaps = Anchors(np.maximum(corners, 0), barycentric, len(vertices)).on(vertices) - origins
    return (corners[:, 0] >= 0) & (dot3(gaps, gaps) < (_CREVICE_WIDTH * size) ** 2)


def automatic_cage(template: Template) -> tuple[HostArray, HostArray]:
    """Return vertices (N, 3) and quads (F, 4) for any closed template.

    The template is decimated, its triangles are paired where they can be, and every polygon is cut
    into quads at its centre. The result has no edge loops and no symmetry.
    """
    vertices, faces = template.vertices, template.faces
    closed = igl.triangle_triangle_adjacency(faces)[0].min() >= 0
    if not (closed and igl.is_edge_manifold(faces)[0] and igl.is_vertex_manifold(faces).all()):
        raise InputError("a cage needs a closed template, with two faces at every edge")
    max_faces = min(_MAX_TRIANGLES, len(faces) // _MIN_DECIMATION)
    vertices, faces = igl.qslim(vertices, faces.astype(np.int32), max_faces)[:2]
    points, middles, quads = list(vertices), dict[frozenset[int], int](), []

    def centre(*corners: int) -> int:
        if frozenset(corners) not in middles:
            middles[frozenset(corners)] = len(points)
            points.append(vertices[list(corners)].mean(axis=0))
        return middles[frozenset(corners)]

    for polygon in _pair_triangles(vertices, faces):
        for index, corner in enumerate(polygon):
            after, before = polygon[(index + 1) % len(polygon)], polygon[index - 1]
            quads.append([corner, centre(corner, after), centre(*polygon), centre(before, corner)])
    return wrap_cage(template, np.array(points), np.array(quads)), np.array(quads)


def _pair_triangles(vertices: HostArray, faces: HostArray) -> list[list[int]]:
    """Join triangles across their longest and flattest edges; each vertex keeps 3 or more."""
    neighbours, opposite = igl.triangle_triangle_adjacency(faces)
    normals, valence = normalised(area_vectors(vertices, faces)), np.bincount(faces.ravel())
    lengths = np.linalg.norm(vertices[np.roll(faces, -1, axis=1)] - vertices[faces], axis=2)
    flatness = dot3(normals[:, None], normals[neighbours])
    merit = lengths / lengths.sum(axis=1, keepdims=True) * flatness
    unpaired, polygons = np.ones(len(faces), bool), []
    for face, side in zip(*np.divmod(np.argsort(-merit.ravel(), kind="stable"), 3), strict=True):
        other, (tail, head, apex) = neighbours[face, side], np.roll(faces[face], -side)
        both_unpaired = unpaired[face] and unpaired[other]
        if both_unpaired and merit[face, side] > 0 and valence[[tail, head]].min() > 3:
            unpaired[[face, other]] = False
            valence[[tail, head]] -= 1
            polygons.append([tail, faces[other, opposite[face, side] - 1], head, apex])
    return polygons + faces[unpaired].tolist()
