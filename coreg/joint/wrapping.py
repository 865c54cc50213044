"""Wrap a cage's limit surface around a template, and make a cage for a template that has none."""

import igl
import numpy as np
from scipy import sparse

from coreg.body.template import Template
from coreg.errors import InputError
from coreg.fitting.matching import match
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

_MOST_TRIANGLES = 650  # of a decimated template; each gives two or three of the cage's quads
_LEAST_DECIMATION = 8  # faces of the template for each of those triangles
_CUTS = 4  # along each side of a face, for the points that are matched
_ROUNDS = 25  # of matching and solving

# Weights, where a miss across the surface has 1.
_SLIDE = 0.02  # of a miss in any direction
_FAIRNESS = 0.001  # of the bending of the cage itself
_FIRST_STIFFNESS, _STIFFNESS_DECAY = 3, 0.03  # of the bending of a move; the share left at the end

# Fractions of the template's size.
_FIRST_REACH, _REACH_DECAY = 0.03, 0.3  # of the matches, and the share of it left at the end
_CREVICE_WIDTH = 0.008  # 1 cm on a person: skin that faces other skin within it is not matched
_RAY_OFFSET = 1e-4  # a ray starts above the skin, so as not to hit it there

_NORMAL_REACHES = 0.4  # in matching, a turn of the normal by 60 degrees counts as this many reaches


def wrapped(
    template: Template, cage: HostArray, quads: HostArray, mirror: HostArray | None = None
) -> HostArray:
    """Move the vertices (N, 3) of a nearby cage until its limit surface follows the template.

    Minimises the matches' distances, a bending of each round's move that fades, and a slight
    bending of the cage itself, which evens out its faces.
    """
    grid, size = Tessellation(LimitSurface.of(quads), _CUTS), template.surface.size
    samples = template.samples
    normals = samples.normals(template.vertices, template.faces)
    cloud = Cloud(samples.on(template.vertices), normals, template.surface.area)
    cloud = cloud.only(~_in_crevices(template, cloud))
    links = sparse.csr_array((np.ones(quads.size), (quads.ravel(), np.roll(quads, 1, 1).ravel())))
    umbrella = sparse.eye_array(len(cage)) - links / links.sum(axis=1)[:, None]
    spread, rough = (sparse.kron(each, np.eye(3), "csr") for each in (grid.matrix, umbrella))
    bending = rough.T @ rough
    for share in np.linspace(0, 1, _ROUNDS):
        points = grid.on(cage)
        reach = size * _FIRST_REACH * _REACH_DECAY**share
        facing = vertex_normals(points, grid.triangles)
        found = match(cloud, points, facing, reach, _NORMAL_REACHES * reach)
        across = found.normals[:, :, None] * found.normals[:, None, :] + _SLIDE * np.eye(3)
        weights = len(cage) * found.weights[:, None, None]
        pull = spread.T @ block_diagonal(weights * across)
        system = pull @ spread + (_FIRST_STIFFNESS * _STIFFNESS_DECAY**share + _FAIRNESS) * bending
        right = pull @ (found.targets - points).ravel() - _FAIRNESS * bending @ cage.ravel()
        cage = cage + Cholesky(system).solve(right).reshape(-1, 3)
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
    most = min(_MOST_TRIANGLES, len(faces) // _LEAST_DECIMATION)
    vertices, faces = igl.qslim(vertices, faces.astype(np.int32), most)[:2]
    points, middles, quads = list(vertices), dict[frozenset[int], int](), []

    def centre(*corners: int) -> int:
        if frozenset(corners) not in middles:
            middles[frozenset(corners)] = len(points)
            points.append(vertices[list(corners)].mean(axis=0))
        return middles[frozenset(corners)]

    for polygon in _paired(vertices, faces):
        for at, corner in enumerate(polygon):
            after, before = polygon[(at + 1) % len(polygon)], polygon[at - 1]
            quads.append([corner, centre(corner, after), centre(*polygon), centre(before, corner)])
    return wrapped(template, np.array(points), np.array(quads)), np.array(quads)


def _paired(vertices: HostArray, faces: HostArray) -> list[list[int]]:
    """Join triangles across their longest and flattest edges; no vertex is left with only two."""
    neighbours, their_sides = igl.triangle_triangle_adjacency(faces)
    normals, valence = normalised(area_vectors(vertices, faces)), np.bincount(faces.ravel())
    lengths = np.linalg.norm(vertices[np.roll(faces, -1, axis=1)] - vertices[faces], axis=2)
    merit = (
        lengths / lengths.sum(axis=1, keepdims=True) * dot3(normals[:, None], normals[neighbours])
    )
    single, polygons = np.ones(len(faces), bool), []
    for face, side in zip(*np.divmod(np.argsort(-merit.ravel(), kind="stable"), 3), strict=True):
        other, (tail, head, apex) = neighbours[face, side], np.roll(faces[face], -side)
        if (
            single[face]
            and single[other]
            and merit[face, side] > 0
            and valence[[tail, head]].min() > 3
        ):
            single[[face, other]] = False
            valence[[tail, head]] -= 1
            polygons.append([tail, faces[other, their_sides[face, side] - 1], head, apex])
    return polygons + faces[single].tolist()
