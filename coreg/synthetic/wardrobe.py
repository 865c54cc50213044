"""MakeHuman's suits, shoes, hair and hats, each tied to the starter's skin."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import igl
import numpy as np
from scipy import sparse

from coreg.archive import read_archive
from coreg.body.model_file import load_model
from coreg.geometry.anchors import Anchors
from coreg.geometry.rays import RayCaster
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, SparseMatrix

WARDROBE_PATH = Path(__file__).parent / "assets" / "wardrobe.npz"
STEPS_PER_METRE = 2048  # of the stored vertices
HELD_OUT = frozenset(
    {"male_casualsuit01", "male_worksuit01", "female_elegantsuit01", "shoes03", "fedora_cocked"}
    | {"bob02", "braid01", "short03"}
)
"""No network is trained on these, and they have no garment in common with the others."""

_MAX_SINK_M = 0.008  # tight cloth may lie this far under the skin
_COVERING_M = 0.07  # a piece covers only skin within this distance of its anchors
_BLURRING_ROUNDS = 4  # of the skin's normals and weights over a piece, which is stiffer than skin


@dataclass(frozen=True, eq=False)
class Piece:
    """A garment, shoes, hair or a hat with n vertices, fitted to the starter's mean, in metres."""

    vertices: HostArray
    faces: HostArray
    ties: Anchors
    """Each vertex's closest point on the skin."""
    offsets: HostArray
    """(n, 3): from that point to the vertex."""
    weights: HostArray
    """(n, K)"""
    over: HostArray
    """(V,): for each body vertex, the vertex of the piece that covers it, or -1."""
    averaging: SparseMatrix
    """(n, n): the mean of each vertex's neighbours."""

    def blurred(self, values: HostArray) -> HostArray:
        return _blurred(self.averaging, values)


def _blurred(averaging: SparseMatrix, values: HostArray) -> HostArray:
    for _ in range(_BLURRING_ROUNDS):
        values = averaging @ values
    return values


@cache
def _wardrobe_arrays() -> dict[str, HostArray]:
    return read_archive(WARDROBE_PATH, "wardrobe")


def piece_names(kind: str, held_out: bool) -> list[str]:
    """Return the pieces of a `kind`: suit, shoes, hair or hat."""
    names = {key.rpartition("/")[0] for key in _wardrobe_arrays() if key.startswith(f"{kind}/")}
    return sorted(name for name in names if (name.split("/")[1] in HELD_OUT) == held_out)


@cache
def piece(name: str, fine: bool) -> Piece:
    """Load a piece. If `fine`, each face is split in four, so that it can wrinkle."""
    model = load_model()
    vertices = _wardrobe_arrays()[f"{name}/vertices"] / STEPS_PER_METRE
    faces = _wardrobe_arrays()[f"{name}/faces"].astype(np.int64)
    if fine:
        edges = np.sort(np.dstack([faces, np.roll(faces, -1, axis=1)]).reshape(-1, 2))
        edges, numbers = np.unique(edges, axis=0, return_inverse=True)
        six = np.hstack([faces, len(vertices) + numbers.reshape(-1, 3)])
        faces = six[:, [0, 3, 5, 1, 4, 3, 2, 5, 4, 3, 4, 5]].reshape(-1, 3)
        vertices = np.vstack([vertices, vertices[edges].mean(axis=1)])
    ties = Anchors.closest(vertices, model.mean, model.faces[model.template.exposed])
    on_skin, normals = ties.on(model.mean), vertex_normals(model.mean, model.faces)
    over = RayCaster(vertices, faces).cast(model.mean - _MAX_SINK_M * normals, normals)[0][:, 0]
    over[np.linalg.norm(on_skin[over] - model.mean, axis=1) > _COVERING_M] = -1
    links = sparse.csr_array(igl.adjacency_matrix(faces), dtype=float)
    averaging = sparse.csr_array(sparse.diags_array(1 / links.sum(axis=1)) @ links)
    weights = _blurred(averaging, ties.on(model.weights))
    return Piece(vertices, faces, ties, vertices - on_skin, weights, over, averaging)
