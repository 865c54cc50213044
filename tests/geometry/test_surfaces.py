import numpy as np
import pytest
import trimesh
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from coreg.geometry.anchors import distances_to_mesh
from coreg.geometry.near_distances import near_distances
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.render import Camera, render_mesh
from coreg.geometry.rotations import rotation_matrices, swing_twist
from coreg.geometry.sampling import poisson_disk_samples
from coreg.geometry.surface import Surface, vertex_normals
from coreg.io.scans import Scan
from coreg.scan.cloud import sample_scan


@pytest.fixture(scope="module")
def sphere():
    mesh = trimesh.creation.icosphere(4)
    return np.array(mesh.vertices), np.array(mesh.faces)


@pytest.mark.parametrize("scale", [1e-8, 1, 1e8])
def test_the_energies_of_a_spherical_harmonic(sphere, scale):
    surface, height = Surface(scale * sphere[0], sphere[1]), sphere[0][:, 2]
    eigenvalue, squared = 2 * 4 * np.pi, surface.mass @ height**2  # on a sphere of unit area
    assert height @ surface.laplacian @ height == pytest.approx(eigenvalue * squared, rel=0.01)
    assert height @ surface.bilaplacian @ height == pytest.approx(eigenvalue**2 * squared, rel=0.02)


def test_a_linear_map_is_its_own_jacobian(sphere, rng):
    surface, matrix = Surface(*sphere), rng.normal(size=(3, 3))
    expected = matrix @ surface.tangent_projectors
    np.testing.assert_allclose(surface.jacobians(sphere[0] @ matrix.T), expected, atol=1e-10)


def test_a_spheres_normals_are_its_points(sphere):
    np.testing.assert_allclose(vertex_normals(*sphere), sphere[0], atol=0.01)


def test_poisson_disk_samples_keep_apart_and_leave_no_gap(sphere, rng):
    points = poisson_disk_samples(*sphere, 1000, rng).on(sphere[0])
    spacing, tree = np.sqrt(4 * np.pi / 1000), cKDTree(points)
    assert len(points) == pytest.approx(1000, rel=0.1)
    assert tree.query(points, 2)[0][:, 1].min() > 0.7 * spacing
    assert tree.query(sphere[0])[0].max() < 1.3 * spacing


@pytest.mark.parametrize("form", ["mesh", "inverted", "split", "points"])
def test_a_cloud_has_outward_normals_and_the_right_area(sphere, rng, form):
    vertices, faces = sphere
    scan = {
        "mesh": Scan(vertices, faces),
        "inverted": Scan(vertices, faces[:, ::-1]),
        "split": Scan(vertices[faces].reshape(-1, 3), np.arange(faces.size).reshape(-1, 3)),
        "points": Scan(vertices, faces[:0]),
    }[form]
    cloud = sample_scan(scan, 5000, rng)
    assert (cloud.normals * cloud.points).sum(axis=1).min() > 0.98
    assert cloud.area == pytest.approx(4 * np.pi, rel=0.25)


@pytest.mark.parametrize("spread", [0, 1e-7, 0.5, 3])
def test_rotations_agree_with_scipy(rng, spread):
    vectors = rng.normal(0, spread, (50, 3))
    expected, angles = Rotation.from_rotvec(vectors).as_matrix(), swing_twist(vectors)
    np.testing.assert_allclose(rotation_matrices(vectors), expected, atol=1e-12)
    swing, twist = (rotation_matrices(angles * axes) for axes in ([1, 1, 0], [0, 0, 1]))
    np.testing.assert_allclose(swing @ twist, expected, atol=1e-10)


def test_a_rendered_sphere_is_a_disc_of_its_near_side(sphere):
    vertices, faces = sphere
    camera = Camera(np.eye(3), np.zeros(3), 0.01, 300, 250)
    colours = np.where(vertices[:, 2:] > 0, [1.0, 0, 0], [0, 0, 1.0])
    image = render_mesh(vertices, faces, colours, [camera])
    assert (image[:, :, 1] == 0).sum() == pytest.approx(np.pi * 100**2, rel=0.01)
    assert image[60:190, 85:215, 0].min() > 0
    assert not image[60:190, 85:215, 2].any()


def test_near_distances_bound_and_nearly_equal_the_exact_ones(starter, rng):
    mesh = starter.mean, starter.faces
    points = starter.template.coarse_samples.on(starter.mean)
    points += rng.normal(0, 0.002, points.shape)
    near = near_distances(points, Neighbours(starter.mean).nearest(points), *mesh)
    exact = distances_to_mesh(points, *mesh)
    assert (near > exact - 1e-8).all()
    assert np.isclose(near, exact, atol=1e-8).mean() > 0.99
    assert near.mean() < 1.01 * exact.mean()
