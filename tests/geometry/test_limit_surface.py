"""The patches against Catmull-Clark subdivision, written out here from its rules."""

import numpy as np
import pytest
from scipy import sparse

from coreg.archive import read_archive
from coreg.geometry.anchors import distances_to_mesh
from coreg.geometry.limit_surface import LimitSurface, unit_normals
from coreg.geometry.quads import Places, laplacian_root, opposite_sides
from coreg.geometry.surface import Surface
from coreg.geometry.symmetry import mirror_faces, mirror_map
from coreg.geometry.tessellation import Tessellation
from coreg.joint.cage import CAGE_PATH
from tests.support.numerics import differences

CORNERS = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])


@pytest.fixture(scope="module")
def cage():
    arrays = read_archive(CAGE_PATH, "cage")
    return arrays["vertices"], LimitSurface.of(arrays["quads"])


def mean_at(index, values):
    counts = np.bincount(index)[:, None]
    return np.column_stack([np.bincount(index, column) for column in values.T]) / counts


def subdivided(vertices, quads, faces, coordinates):
    """`faces` (F,) and `coordinates` (F, 4, 2) say where on the first mesh each quad lies."""
    pairs = np.sort(np.stack([quads, np.roll(quads, -1, axis=1)], axis=2).reshape(-1, 2))
    edges, sides = np.unique(pairs, axis=0, return_inverse=True)
    centres, middles = vertices[quads].mean(axis=1), vertices[edges].mean(axis=1)
    at_sides = np.repeat(centres, 4, axis=0)
    valence = np.bincount(quads.ravel())[:, None]
    around = mean_at(quads.ravel(), at_sides + 2 * middles[sides])
    moved = (around + (valence - 3) * vertices) / valence
    points = np.vstack([moved, (middles + mean_at(sides, at_sides)) / 2, centres])
    after = len(vertices) + sides.reshape(-1, 4)
    centre = np.repeat(len(vertices) + len(edges) + np.arange(len(quads))[:, None], 4, axis=1)
    children = np.stack([quads, after, centre, np.roll(after, 1, axis=1)], axis=2).reshape(-1, 4)
    halves = (coordinates + np.roll(coordinates, -1, axis=1)) / 2
    middle = np.repeat(coordinates.mean(axis=1, keepdims=True), 4, axis=1)
    places = np.stack([coordinates, halves, middle, np.roll(halves, 1, axis=1)], axis=2)
    return points, children, np.repeat(faces, 4), places.reshape(-1, 4, 2)


@pytest.fixture(scope="module")
def reference(cage):
    """Places after three subdivisions, their limit points, and normals from one more."""
    vertices, surface = cage
    count = len(surface.quads)
    mesh = vertices, surface.quads, np.arange(count), np.tile(CORNERS, (count, 1, 1))
    for _ in range(3):
        mesh = subdivided(*mesh)
    points, quads, faces, coordinates = mesh
    valence = np.bincount(quads.ravel())[:, None]
    ring = 4 * points[np.roll(quads, -1, axis=1)] + points[np.roll(quads, -2, axis=1)]
    limits = (valence * points + mean_at(quads.ravel(), ring.reshape(-1, 3))) / (valence + 5)
    corners = limits[quads]
    normals = np.cross(corners[:, 2] - corners[:, 0], corners[:, 3] - corners[:, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    at_corners = Places(np.repeat(faces, 4), coordinates.reshape(-1, 2))
    return at_corners, corners.reshape(-1, 3), Places(faces, coordinates.mean(axis=1)), normals


def regular(surface):
    return (np.bincount(surface.quads.ravel())[surface.quads] == 4).all(axis=1)


def test_positions_match_repeated_subdivision(cage, reference):
    (vertices, surface), (places, expected, *_) = cage, reference
    misses = np.linalg.norm(surface.positions(places).on(vertices) - expected, axis=1)
    exact = regular(surface)[places.faces]
    assert 0.5 < exact.mean() < 1
    assert misses[exact].max() < 1e-14
    assert misses[~exact].max() < 2.5e-3  # the bound in docs/joint.md


def test_normals_match_repeated_subdivision(cage, reference):
    (vertices, surface), (*_, places, expected) = cage, reference
    cosines = (unit_normals(surface.tangents(places), vertices) * expected).sum(axis=1)
    degrees = np.degrees(np.arccos(cosines.clip(-1, 1)))
    assert np.median(degrees) < 0.1
    assert np.quantile(degrees, 0.99) < 4


def test_derivatives_match_differences_and_regular_tangents(cage, rng):
    vertices, surface = cage
    faces, at = np.arange(len(surface.quads)), rng.random((len(surface.quads), 2))
    expected = differences(
        lambda shift: surface.positions(Places(faces, at + shift)).on(vertices), np.zeros(2)
    )
    found, tangents = (
        np.stack([each.on(vertices) for each in kind(Places(faces, at))], axis=2)
        for kind in (surface.derivatives, surface.tangents)
    )
    np.testing.assert_allclose(found, expected, atol=1e-8)
    np.testing.assert_allclose(tangents[regular(surface)], found[regular(surface)], atol=1e-13)


def test_positions_and_normals_are_continuous_across_every_border(cage, rng):
    vertices, surface = cage
    sides, along = np.arange(surface.quads.size), rng.random((surface.quads.size, 1))

    def on(sides, along):
        ends = CORNERS[sides % 4], CORNERS[(sides + 1) % 4]
        places = Places(sides // 4, (1 - along) * ends[0] + along * ends[1])
        normals = unit_normals(surface.tangents(places), vertices)
        return np.hstack([surface.positions(places).on(vertices), normals])

    np.testing.assert_allclose(on(sides, along), on(surface.opposite, 1 - along), atol=1e-9)


def test_a_walk_on_a_torus_is_a_straight_line(rng):
    """Each face's corners are numbered from a random one, so that every turn occurs."""
    i, j = np.indices((5, 6)).reshape(2, -1)
    grid = (np.column_stack([i, j])[:, None] + CORNERS).astype(int)
    grid = np.array([np.roll(each, rng.integers(4), axis=0) for each in grid])
    surface = LimitSurface.of(grid[..., 0] % 5 * 6 + grid[..., 1] % 6)
    axes = grid[:, [1, 3]] - grid[:, :1]

    def unrolled(places):
        return grid[places.faces, 0] + (places.coordinates[:, None] @ axes[places.faces])[:, 0]

    start = Places(rng.integers(30, size=500), rng.random((500, 2)))
    steps = rng.uniform(-4, 4, (500, 2)) * (rng.random((500, 2)) < 0.8)
    end = surface.walk(start, steps)
    misses = unrolled(end) - unrolled(start) - (steps[:, None] @ axes[start.faces])[:, 0]
    np.testing.assert_allclose((misses + 0.5) % [5, 6], 0.5, atol=1e-12)
    assert ((end.coordinates >= 0) & (end.coordinates <= 1)).all()


def test_a_walk_past_irregular_corners_never_jumps(cage, rng):
    vertices, surface = cage
    faces = np.repeat(np.flatnonzero(~regular(surface)), 8)
    start = Places(faces, rng.choice([0, 1e-3, 0.5, 1 - 1e-3, 1], (len(faces), 2)))
    end = surface.walk(start, rng.normal(0, 0.01, (len(faces), 2)))
    moves = surface.positions(end).on(vertices) - surface.positions(start).on(vertices)
    assert (end.faces != faces).mean() > 0.4
    assert np.linalg.norm(moves, axis=1).max() < 0.003


def test_the_cage_is_closed_symmetric_and_follows_the_template(cage, starter):
    (vertices, surface), template = cage, starter.template
    assert 1200 <= len(surface.quads) == len(vertices) - 2 <= 1400
    assert mirror_faces(surface.quads, mirror_map(vertices, 1e-12)) is not None
    grid = Tessellation(surface, 3)
    misses = distances_to_mesh(
        template.samples.on(template.vertices), grid.on(vertices), grid.triangles
    )
    assert misses.mean() < 6e-4
    assert Surface(grid.on(vertices), grid.triangles).folded_fraction(grid.on(vertices)) < 2e-3


def test_a_tessellation_is_closed_and_can_be_undone(cage, rng):
    vertices, surface = cage
    grid = Tessellation(surface, 3)
    opposite_sides(grid.quads)
    np.testing.assert_allclose(grid.fitted(grid.on(vertices)), vertices, atol=1e-10)
    corners = Places(np.arange(len(surface.quads)), np.zeros((len(surface.quads), 2)))
    limits = surface.positions(corners).on(vertices)
    np.testing.assert_allclose(grid.on(vertices)[surface.quads[:, 0]], limits, atol=1e-14)
    found = grid.closest(grid.on(vertices), grid.on(vertices))
    np.testing.assert_allclose(surface.positions(found).on(vertices), grid.on(vertices), atol=1e-9)


def test_open_quads_are_refused(cage):
    with pytest.raises(ValueError, match="closed"):
        LimitSurface.of(cage[1].quads[1:])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_polygon_laplacian_is_exact_on_linear_functions_in_a_plane(rng, scale):
    numbers = np.arange(25).reshape(5, 5)
    quads = np.stack([numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]], 2)
    flat = np.indices((5, 5)).reshape(2, -1).T.astype(float)
    inside = numbers[1:-1, 1:-1].ravel()
    flat[inside] += rng.uniform(-0.25, 0.25, (9, 2))
    tilt = np.linalg.qr(rng.normal(size=(3, 3)))[0][:2]
    root = laplacian_root(scale * flat @ tilt, quads.reshape(-1, 4))
    linear, laplacian = flat @ [2.0, -1.0], sparse.csr_array(root.T @ root)
    assert linear @ laplacian @ linear == pytest.approx(5 * 16)
    np.testing.assert_allclose((laplacian @ linear)[inside], 0, atol=1e-9)
    assert np.linalg.matrix_rank(laplacian.toarray()) == 24
