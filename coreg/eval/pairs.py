"""The mean geodesic error of shape matching, as published for remeshed FAUST and SCAPE.

Each mesh has a list of vertices, and entry i of every list is the same point of the body. For each
ordered pair of meshes, A's listed vertices are mapped to vertices of B, and

    error = 100 * mean(shortest path along B's edges to the true match) / sqrt(B's area)

A vertex of A goes to its closest point on registration A, to the same place on registration B, to
the closest point on mesh B, and to the nearest corner of that triangle.

Published code differs in one way. That of Donati et al. (DUO-FM) averages over pairs of different
meshes. That of Cao et al. (ULRSSM), on which later papers build, also pairs each mesh with itself,
which lowers the mean of 20 meshes by up to 5 %. Both means are returned.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import igl
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from coreg.errors import InputError
from coreg.eval.correspondence import read_registrations
from coreg.geometry.anchors import Anchors
from coreg.geometry.surface import Surface
from coreg.io.scans import Scan, read_scan
from coreg.io.vts import read_vts
from coreg.linalg.backend import HostArray

_MESH_FOLDERS = ("shapes_test", "off", "shapes", ".")
_NEAR = 0.05  # of sqrt(area): most paths are shorter, and a search that stops there is quick
_MAX_DISTANCES = 4_000_000  # held at once


@dataclass(frozen=True)
class Shape:
    path: Path
    mesh: Scan
    matches: HostArray
    """(n,): the mesh's vertex at each point of the reference body."""


def read_shapes(data: Path) -> list[Shape]:
    """Read the `.off` meshes of the first of `_MESH_FOLDERS` that has any, and their `.vts`."""
    folders = (sorted((data / folder).glob("[!.]*.off")) for folder in _MESH_FOLDERS)
    if len(paths := next(filter(None, folders), [])) < 2:
        places = ", ".join(f"{folder}/" for folder in _MESH_FOLDERS[:-1])
        raise InputError(f"{data}: expected two or more .off meshes in it, or in one of {places}")
    shapes: list[Shape] = []
    for path in paths:
        if not (truth := data / "corres" / f"{path.stem}.vts").is_file():
            raise InputError(f"{truth}: is missing, and {path.name} cannot be scored without it")
        mesh = read_scan(path)
        if not (np.isfinite(mesh.vertices).all() and Surface(mesh.vertices, mesh.faces).area > 0):
            raise InputError(f"{path}: geodesic distances need triangles with finite vertices")
        shapes.append(Shape(path, mesh, read_vts(truth, len(mesh.vertices))))
        if (count := len(shapes[-1].matches)) != (first := len(shapes[0].matches)):
            raise InputError(f"{truth}: has {count} matches, but {paths[0].stem}.vts has {first}")
    return shapes


def geodesic_errors(mesh: Scan, starts: HostArray, ends: HostArray) -> HostArray:
    """Return the shortest paths (n,) along edges between vertices, over sqrt(area).

    A path that does not exist is infinite.
    """
    count, size = len(mesh.vertices), Surface(mesh.vertices, mesh.faces).size
    first, second = igl.edges(mesh.faces).T
    lengths = np.linalg.norm(mesh.vertices[first] - mesh.vertices[second], axis=1) / size
    graph = sparse.csr_matrix((lengths, (first, second)), shape=(count, count))
    errors, step = np.full(len(starts), np.inf), max(1, _MAX_DISTANCES // count)
    for limit in (_NEAR, np.inf):
        sources = np.unique(starts[np.isinf(errors)])
        for some in np.split(sources, np.arange(step, len(sources), step)):
            distances = dijkstra(graph, directed=False, indices=some, limit=limit)
            rows = np.isin(starts, some)
            errors[rows] = distances[np.searchsorted(some, starts[rows]), ends[rows]]
    return errors


def _matching_vertices(points: HostArray, mesh: Scan) -> HostArray:
    """The nearest vertex in space could lie on another limb, where the triangles are large."""
    corners = Anchors.closest(points, mesh.vertices, mesh.faces).corners
    gaps = np.linalg.norm(mesh.vertices[corners] - points[:, None], axis=2)
    return corners[np.arange(len(points)), gaps.argmin(axis=1)]


def score_pairs(shapes: Sequence[Shape], registrations: Path) -> dict[str, Any]:
    """Score every ordered pair. A mesh with no registration has failed, and is in no pair."""
    fitted = read_registrations(registrations, [shape.path.stem for shape in shapes])
    scored = [(shape, fitted[shape.path.stem]) for shape in shapes if shape.path.stem in fitted]
    places = [
        Anchors.closest(shape.mesh.vertices[shape.matches], fit.vertices, fit.faces)
        for shape, fit in scored
    ]
    errors = np.empty((len(scored), len(scored)))
    for target, (shape, fit) in enumerate(scored):
        found = [_matching_vertices(place.on(fit.vertices), shape.mesh) for place in places]
        paths = geodesic_errors(shape.mesh, np.tile(shape.matches, len(found)), np.hstack(found))
        if not np.isfinite(paths).all():
            raise InputError(f"{shape.path}: geodesic distances need a mesh in one piece")
        errors[:, target] = 100 * paths.reshape(len(found), -1).mean(axis=1)
    return {
        "scans": len(scored),
        "geodesic_error": round(float(errors[~np.eye(len(scored), dtype=bool)].mean()), 3),
        "with_self_pairs": round(float(errors.mean()), 3),
        "failed": [shape.path.stem for shape in shapes if shape.path.stem not in fitted],
    }
