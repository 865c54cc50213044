"""Girths and volumes."""

import numpy as np
import pytest
import trimesh

from coreg.geometry.sections import girth, volume


def test_girths_and_volumes_are_exact_on_known_shapes():
    move = trimesh.transformations.compose_matrix(angles=[0.3, 1, 2], translate=[5, 6, 7])
    centre, axis = move[:3, 3], move[:3, 2]
    box, prism = (
        trimesh.creation.box([0.3, 0.2, 1], move),
        trimesh.creation.cylinder(0.1, 1, 40, transform=move),
    )
    for mesh, around, inside in [
        (box, 1.0, 0.06),
        (prism, 8 * np.sin(np.pi / 40), 0.2 * np.sin(np.pi / 20)),
    ]:
        assert girth(mesh.vertices, mesh.faces, centre, axis) == pytest.approx(around, 1e-12)
        assert volume(mesh.vertices, mesh.faces) == pytest.approx(inside, 1e-12)
    two = box + box.copy().apply_translation(0.5 * move[:3, 0])
    assert girth(two.vertices, two.faces, centre, axis) == pytest.approx(2.0)  # it bridges the gap
    assert np.isnan(girth(box.vertices, box.faces, centre + axis, axis))
