"""Colours for a mesh's vertices and texels."""

import numpy as np
import pytest
import trimesh

from coreg.appearance.baking import ColourSource, vertex_colours, with_eyes
from coreg.geometry.texels import Texels
from coreg.io.scans import Scan


@pytest.mark.parametrize("with_faces", [True, False])
def test_a_hole_is_filled_from_around_it(tube, with_faces):
    mesh = trimesh.Trimesh(tube.mean, tube.faces).subdivide().subdivide().subdivide()
    heights = (mesh.vertices[:, 0] - tube.mean[:, 0].min()) / np.ptp(tube.mean[:, 0])
    places = np.where(np.abs(heights - 0.5)[:, None] < 0.15, np.nan, mesh.vertices)
    colours = np.repeat(250 * heights[:, None], 3, axis=1).astype(np.uint8)
    scan = Scan(places, mesh.faces[: len(mesh.faces) * with_faces], colours=colours)
    found = vertex_colours(ColourSource(scan), tube.mean, tube.faces)
    misses = np.abs(found - colours[: len(found)].astype(float))
    # The hole spans 75 levels. Within it, this coarse mesh has two outer rings that each take the
    # colour seen beside them, which is up to a ring's spacing of 23 levels away.
    in_hole = misses[np.isnan(places[: len(found), 0])]
    assert in_hole.mean() < 13 and in_hole.max() < 23


def test_eyes_are_drawn_up_to_their_lids_and_the_skin_stays(starter):
    moves = with_eyes(starter.template, starter.mean) - starter.mean
    assert not moves[starter.faces[starter.template.exposed]].any()
    deepest = np.linalg.norm(moves, axis=1).argmax()
    assert moves[deepest, 2] > 0.015 and 0.02 < abs(starter.mean[deepest, 0]) < 0.05


def test_overlapping_uvs_take_no_texture(starter):
    uv, faces = starter.template.uv, starter.faces
    assert Texels.of(uv, faces, 256) and not Texels.of(np.abs(uv - 0.5), faces, 256)
