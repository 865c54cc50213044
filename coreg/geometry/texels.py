"""Where the pixels of a square texture lie on a mesh."""

from dataclasses import dataclass

import numpy as np
import scipy

from coreg.geometry.anchors import Anchors
from coreg.geometry.render import Camera, visible_faces
from coreg.linalg.backend import HostArray

_MAX_OVERLAP = 1.1  # the faces' total area in the texture, as a multiple of the area they cover


@dataclass(frozen=True)
class Texels:
    faces: HostArray
    anchors: Anchors
    """The n pixels that faces cover."""
    nearest: HostArray
    """(side, side): the index of the nearest covered pixel, whose colour pads the seams."""

    @classmethod
    def of(cls, uv: HostArray, faces: HostArray, side: int) -> "Texels | None":
        """`uv` (F, 3, 2) has its origin at the image's lower left corner.

        Returns None if the faces overlap in the image or lie outside it.
        """
        corners = np.pad(uv.reshape(-1, 2), ((0, 0), (0, 1))).astype(float)
        camera = Camera(np.eye(3), np.array([0.5, 0.5, 0]), 1 / side, side, side)
        seen, barycentric = visible_faces(corners, np.arange(len(corners)).reshape(-1, 3), camera)
        covered = seen >= 0
        area = np.abs(np.linalg.det(uv[:, 1:] - uv[:, :1])).sum() / 2
        if not 0 < area < _MAX_OVERLAP * covered.mean():
            return None
        numbers = (np.cumsum(covered, dtype=np.int32) - 1).reshape(covered.shape)
        rows, columns = scipy.ndimage.distance_transform_edt(
            ~covered, return_distances=False, return_indices=True
        )
        anchors = Anchors(faces[seen[covered]], barycentric[covered], int(faces.max()) + 1)
        return cls(faces, anchors, numbers[rows, columns])
