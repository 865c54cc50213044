"""What training never changes: the mesh, the skeleton's tree, the samples and the landmarks."""

from dataclasses import dataclass
from functools import cached_property

from coreg.body.skeleton import Nodes, Skeleton
from coreg.geometry.anchors import Anchors
from coreg.geometry.surface import Surface
from coreg.geometry.symmetry import mirror_faces
from coreg.linalg.backend import HostArray


@dataclass(frozen=True, eq=False)
class OwnRig:
    """The N bones that a user's template came with, in its file's frame, unit and pose.

    Only exports use them.
    """

    nodes: Nodes
    roles: tuple[str, ...]
    """For each bone, the model's joint that it is known to be, or ""."""
    vertices: HostArray
    """(V, 3): the template's mesh as the file shows it."""
    weights: HostArray
    """(V, N)"""
    joint_names: tuple[str, ...]
    """The model's K joints when it was made. Training may remove some."""
    part_rotations: HostArray
    """(K, 3, 3): of the model's parts, from its rest pose to the file's pose and frame."""
    hand_pose: HostArray
    """(30, 3), or (0, 3) for fingers at rest."""
    scale: float
    """The file's units in a metre."""


@dataclass(frozen=True, eq=False)
class Template:
    """A rigged triangle mesh in its rest pose: metres, Y up, facing +Z."""

    vertices: HostArray
    """(V, 3). Every Laplacian and deformation gradient refers to this shape."""
    faces: HostArray
    """(F, 3)"""
    skeleton: Skeleton
    exposed: HostArray
    """(F,) booleans: false inside cavities, which have no samples and so are never matched."""
    samples: Anchors
    """Dense Poisson-disk samples, for non-rigid fitting."""
    coarse_samples: Anchors
    """Sparse Poisson-disk samples, for articulated fitting."""
    landmark_names: tuple[str, ...]
    landmarks: Anchors
    mirror: HostArray | None = None
    """(V,): each vertex's mirror image. Where it is given, the skeleton has one too."""
    uv: HostArray | None = None
    """(F, 3, 2): texture coordinates of each face's corners."""
    cage_quads: HostArray | None = None
    """(Q, 4): where it is given, the mesh is the tessellated limit surface of this cage."""
    own_rig: OwnRig | None = None

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.vertices, self.faces)

    @cached_property
    def face_mirror(self) -> HostArray | None:
        return None if self.mirror is None else mirror_faces(self.faces, self.mirror)
