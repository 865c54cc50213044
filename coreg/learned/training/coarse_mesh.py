"""The template with few faces, as training needs it."""

import igl
import numpy as np

from coreg.body.template import Template
from coreg.geometry.anchors import Anchors
from coreg.linalg.backend import HostArray


def coarse_mesh(template: Template, faces: int) -> tuple[Anchors, HostArray]:
    """Return vertices on the template's exposed skin, and about `faces` triangles (F, 3)."""
    vertices, triangles = template.vertices, template.faces
    if len(triangles) > faces:
        vertices, triangles = igl.qslim(vertices, triangles.astype(np.int32), faces)[:2]
    outside = template.faces[template.exposed]
    return Anchors.closest(vertices, template.vertices, outside), triangles.astype(np.int64)
