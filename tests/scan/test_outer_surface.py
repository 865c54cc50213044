"""Only the outer surface is sampled, where a scan has much inside it."""

import numpy as np
import pytest
import trimesh

from coreg.io.formats.mesh import merge_scans
from coreg.io.scans import Scan
from coreg.linalg.backend import dot3, normalised
from coreg.scan.cloud import sample_body, sample_scan
from coreg.scan.outer_surface import outer_layer

COUNT = 4_000
SPACING = (4 * np.pi / COUNT) ** 0.5


def ball(radius):
    mesh = trimesh.creation.icosphere(3, radius)
    return Scan(np.array(mesh.vertices), np.array(mesh.faces))


def assert_unit_sphere(cleared, tolerance):
    cloud = cleared.cloud
    radii = np.linalg.norm(cloud.points, axis=1)
    assert np.quantile(np.abs(radii - 1), 0.99) < tolerance
    assert dot3(cloud.normals, normalised(cloud.points)).mean() > 0.95
    assert cloud.area == pytest.approx(4 * np.pi, rel=0.15)
    assert 0.7 * COUNT < len(radii) <= COUNT and cleared.removed < 0.05


def test_a_mesh_inside_a_mesh_is_left_out():
    assert_unit_sphere(sample_body(merge_scans([ball(1), ball(0.88)]), COUNT, 0, 0.2), 0.01)


def test_points_under_the_skin_and_haze_over_it_are_left_out(rng):
    skin, under = rng.normal(1, 0.01, 2 * COUNT), rng.uniform(0.7, 1, 2 * COUNT)
    radii = np.concatenate([skin, under, rng.uniform(1, 1.3, COUNT // 10)])
    points = radii[:, None] * normalised(rng.normal(size=(len(radii), 3)))
    assert_unit_sphere(sample_body(Scan(points), COUNT, 0, 0.2), SPACING)


@pytest.mark.parametrize("meshed", [True, False])
def test_an_ordinary_scan_is_sampled_as_it_is(starter, meshed):
    scan = Scan(starter.mean, starter.faces[starter.template.exposed])
    if not meshed:
        scan = Scan(sample_scan(scan, 3 * COUNT, np.random.default_rng(1)).points)
    plain = sample_scan(scan, COUNT, np.random.default_rng(0))
    np.testing.assert_array_equal(sample_body(scan, COUNT, 0, 0.2).cloud.points, plain.points)


def test_too_few_points_for_a_layer_are_all_kept(rng):
    points = rng.random((520, 3))
    np.testing.assert_array_equal(outer_layer(points, 0.1), points)
