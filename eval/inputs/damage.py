"""Ways in which a scan can differ from a clean one. Each takes a mesh in metres, upright and
facing +Z, and returns the changed scan and the transform from the clean scan's frame to its."""

from collections.abc import Callable

import igl
import numpy as np
import trimesh
from numpy.typing import ArrayLike
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

from coreg.geometry.rays import RayCaster
from coreg.geometry.rotations import Similarity
from coreg.geometry.sampling import uniform_samples
from coreg.geometry.surface import vertex_normals
from coreg.io.formats.mesh import Scan, merge_scans
from coreg.linalg.backend import HostArray

Change = Callable[[Scan, np.random.Generator], tuple[Scan, Similarity]]
_IDENTITY = Similarity(1.0, np.eye(3), np.zeros(3))
FRONT = np.array([0.0, 0.0, 1.0])


def transformed(scale: float = 1.0, turned: bool = False, distance: float = 0.0) -> Change:
    def change(scan: Scan, rng: np.random.Generator) -> tuple[Scan, Similarity]:
        rotation = Rotation.random(random_state=rng).as_matrix() if turned else np.eye(3)
        transform = Similarity(scale, rotation, distance * rng.uniform(0.5, 1, 3))
        return Scan(transform(scan.vertices), scan.faces), transform

    return change


def in_place(function: Callable[[Scan, np.random.Generator], Scan]) -> Change:
    return lambda scan, rng: (function(scan, rng), _IDENTITY)


def _to_scan(mesh: trimesh.Trimesh, offset: HostArray) -> Scan:
    return Scan(np.array(mesh.vertices) + offset, np.array(mesh.faces))


def _box(bounds: ArrayLike, offset: HostArray) -> Scan:
    return _to_scan(trimesh.creation.box(bounds=bounds).subdivide_to_size(0.1), offset)


def _ground(scan: Scan) -> HostArray:
    return np.where([0, 1, 0], scan.vertices.min(axis=0), scan.vertices.mean(axis=0))


def _keep_faces(scan: Scan, kept: HostArray) -> Scan:
    return Scan(*igl.remove_unreferenced(scan.vertices, scan.faces[kept])[:2])


def mixed_winding(scan: Scan, rng: np.random.Generator) -> Scan:
    flipped = rng.random(len(scan.faces))[:, None] < 0.5
    return Scan(scan.vertices, np.where(flipped, scan.faces[:, ::-1], scan.faces))


def inside_out(where: Callable[[HostArray], HostArray]) -> Change:
    """Flip the faces that `where` selects by their centres, as fractions of the scan's extent."""

    def flip(scan: Scan, _: np.random.Generator) -> Scan:
        centres = scan.vertices[scan.faces].mean(axis=1)
        chosen = where((centres - centres.min(axis=0)).T / np.ptp(centres, axis=0)[:, None])
        return Scan(scan.vertices, np.where(chosen[:, None], scan.faces[:, ::-1], scan.faces))

    return in_place(flip)


def split_seams(scan: Scan, _: np.random.Generator) -> Scan:
    slices = (scan.vertices[scan.faces[:, 0]] // 0.1).sum(axis=1) % 2
    faces = scan.faces + len(scan.vertices) * slices.astype(int)[:, None]
    return _keep_faces(Scan(np.tile(scan.vertices, (2, 1)), faces), np.ones(len(faces), bool))


def degenerate_faces(scan: Scan, rng: np.random.Generator) -> Scan:
    slivers = scan.faces[rng.choice(len(scan.faces), 500)][:, [0, 1, 1]]
    return Scan(scan.vertices, np.vstack([slivers, scan.faces]))


def non_finite_vertices(scan: Scan, rng: np.random.Generator) -> Scan:
    vertices = scan.vertices.copy()
    vertices[rng.choice(len(vertices), 20)] = rng.choice([np.nan, np.inf], (20, 1))
    return Scan(vertices, scan.faces)


def points(scan: Scan, rng: np.random.Generator, count: int = 100_000) -> Scan:
    return Scan(uniform_samples(scan.vertices, scan.faces, count, rng).on(scan.vertices))


def floor(scan: Scan, rng: np.random.Generator) -> Scan:
    """Add a floor three metres square, with a millimetre of noise."""
    grid, faces = igl.triangulated_grid(150, 150)
    flat = np.insert(3 * grid - 1.5, 1, rng.normal(0, 0.001, len(grid)), axis=1)
    return merge_scans([scan, Scan(flat + _ground(scan), faces)])


def platform(scan: Scan, _: np.random.Generator) -> Scan:
    disc = trimesh.creation.cylinder(
        0.55, segment=np.array([[0, -0.15, 0], [0, 0, 0]]), sections=48
    )
    return merge_scans([scan, _to_scan(disc, _ground(scan))])


def thick_walls(scan: Scan, _: np.random.Generator) -> Scan:
    """Add a floor and a wall, each 2 cm thick and seen from both sides."""
    floor, wall = np.array([[[-1, -0.02, -0.5], [1, 0, 1]], [[-1, 0, -0.52], [1, 2.2, -0.5]]])
    return merge_scans([scan, *(_box(each, _ground(scan)) for each in (floor, wall))])


def chair(seat: HostArray) -> Scan:
    """Return a chair that faces +Z, with the back of its seat at `seat` (3,)."""
    boxes = [[[-0.22, -0.05, 0], [0.22, 0, 0.42]], [[-0.22, 0, -0.04], [0.22, 0.45, 0]]]
    boxes += [[[x, -0.45, z], [x + 0.04, 0, z + 0.04]] for x in (-0.22, 0.18) for z in (0, 0.38)]
    return merge_scans([_box(each, seat) for each in boxes])


def by_a_chair(scan: Scan, _: np.random.Generator) -> Scan:
    return merge_scans([scan, chair(_ground(scan) + np.array([0.45, 0.45, -0.3]))])


def on_a_bed(scan: Scan, _: np.random.Generator) -> Scan:
    """Add the top of a mattress, with waves of 2 cm, into which the back sinks."""
    grid, faces = igl.triangulated_grid(60, 120)
    x, y = ((grid - [0.5, 0.05]) * [1.1, 2.1]).T
    z = 0.02 * np.sin(9 * x) * np.sin(7 * y) + scan.vertices[:, 2].min() + 0.02
    return merge_scans([scan, Scan(np.column_stack([x, y, z]) + _ground(scan) * [1, 1, 0], faces)])


def with_a_bag(scan: Scan, _: np.random.Generator) -> Scan:
    """Add a bag that hangs from a hand."""
    bag = trimesh.creation.icosphere(3).apply_scale([0.08, 0.2, 0.2])
    low = scan.vertices[scan.vertices[:, 1] > _ground(scan)[1] + 0.5]
    return merge_scans([scan, _to_scan(bag, low[low[:, 0].argmax()] - [0, 0.24, 0])])


def rough_floor(scan: Scan, rng: np.random.Generator) -> Scan:
    """Return a point cloud with a floor that has waves of 4 cm and noise of 3 cm."""
    x, z = rng.uniform(-0.7, 0.7, (2, 40_000))
    y = 0.04 * np.sin(6 * x) * np.cos(5 * z) + rng.normal(-0.03, 0.03, len(x))
    return merge_scans(
        [points(scan, rng, 60_000), Scan(np.column_stack([x, y, z]) + _ground(scan))]
    )


def debris(scan: Scan, rng: np.random.Generator) -> Scan:
    """Add thirty balls of 1 to 5 cm in radius around the body, and one ten metres away."""
    centres = [*(scan.vertices.mean(axis=0) + rng.uniform(-1, 1, (30, 3))), np.full(3, 6.0)]
    balls = (trimesh.creation.icosphere(2, rng.uniform(0.01, 0.05)) for _ in centres)
    return merge_scans([scan, *map(_to_scan, balls, centres)])


def headless(scan: Scan, _: np.random.Generator) -> Scan:
    return _keep_faces(scan, scan.vertices[scan.faces[:, 0], 1] < scan.vertices[:, 1].max() - 0.25)


def head_alone(scan: Scan, _: np.random.Generator) -> Scan:
    return _keep_faces(scan, scan.vertices[scan.faces[:, 0], 1] > scan.vertices[:, 1].max() - 0.27)


def footless(scan: Scan, _: np.random.Generator) -> Scan:
    return _keep_faces(scan, scan.vertices[scan.faces[:, 0], 1] > scan.vertices[:, 1].min() + 0.15)


def clothed(scan: Scan, _: np.random.Generator) -> Scan:
    """Add folds of up to 1.5 cm on the trunk and legs, and 4 cm of hair on the back of the head."""
    vertices, _, _, faces = igl.remove_duplicate_vertices(scan.vertices, scan.faces, 0.0)
    x, y, z = (vertices - _ground(scan)).T
    normals = vertex_normals(vertices, faces)
    cloth = (
        np.clip(10 * (0.8 * y.max() - y), 0, 1) * np.clip(10 * (y - 0.2), 0, 1) * (abs(x) < 0.25)
    )
    hair = np.clip(12 * (y - y.max() + 0.17), 0, 1) * np.clip(0.5 - normals[:, 2], 0, 1)
    height = 0.0075 * cloth * (1 + np.sin(60 * y + 40 * x + 30 * z)) + 0.04 * hair
    return Scan(vertices + height[:, None] * normals, faces)


def seen_from_the_front(points: HostArray, scan: Scan) -> HostArray:
    return RayCaster(scan.vertices, scan.faces).hits(points + 0.002 * FRONT, FRONT)[0] < 0


def front_view(scan: Scan, _: np.random.Generator) -> Scan:
    return _keep_faces(scan, seen_from_the_front(scan.vertices[scan.faces].mean(axis=1), scan))


def depth_steps(scan: Scan, _: np.random.Generator) -> Scan:
    """Return a depth camera's points from the front: 1 cm apart, with depth rounded to 2 cm."""
    low, high = scan.vertices.min(axis=0), scan.vertices.max(axis=0)
    starts = np.mgrid[low[0] : high[0] : 0.01, low[1] : high[1] : 0.01, high[2] + 1 : high[2] + 1.5]
    caster = RayCaster(scan.vertices, scan.faces)
    corners, barycentric = caster.cast(starts.reshape(3, -1).T.copy(), -FRONT)
    seen = (barycentric[:, None] @ scan.vertices[corners])[corners[:, 0] >= 0, 0]
    seen[:, 2] = 0.02 * np.round(seen[:, 2] / 0.02)
    return Scan(seen)


def meshed_depth_steps(scan: Scan, rng: np.random.Generator) -> Scan:
    """Mesh the points of `depth_steps`, joining only neighbours at the same depth."""
    points = depth_steps(scan, rng).vertices
    faces = Delaunay(points[:, :2]).simplices.astype(np.int64)
    return Scan(points, faces[(np.ptp(points[faces], axis=1) < 0.015).all(axis=1)])


def animal(rng: np.random.Generator) -> Scan:
    """A four-legged creature, from a dog's to a pony's build, as the smooth union of capsules."""
    length, leg, girth, limb, neck = rng.uniform(
        [0.5, 0.3, 0.1, 0.03, 0.15], [1, 0.8, 0.22, 0.07, 0.5]
    )
    back, chest = np.array([0, leg, -length / 2]), np.array([0, leg, length / 2])
    head = chest + neck * np.array([0, 0.8, 0.7]) + [0, 0, girth / 2]
    capsules = [
        (back, chest, girth),
        (chest, head, girth / 2),
        (back, back + np.array([0, 0.1, -0.4]), 0.025),
    ]
    capsules.append((head, head + np.array([0, -0.05, 0.18]), 0.45 * girth))
    for top in (
        end + np.array([side * 0.6 * girth, 0, 0]) for end in (back, chest) for side in (-1, 1)
    ):
        knee = top + np.array([0, -leg / 2, rng.normal(0, 0.06)])
        capsules += [
            (top, knee, 1.3 * limb),
            (knee, top + np.array([0, -leg, rng.normal(0, 0.08)]), limb),
        ]
    axes = np.arange(-0.3, 0.3, 0.015), np.arange(-0.1, 1.4, 0.015), np.arange(-1, 1.3, 0.015)
    grid = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    field = np.zeros(len(grid))
    for start, end, radius in capsules:
        along = np.clip((grid - start) @ (end - start) / ((end - start) ** 2).sum(), 0, 1)
        gaps = np.linalg.norm(grid - start - along[:, None] * (end - start), axis=1)
        field += np.exp((radius - gaps) / 0.015)
    vertices, faces = igl.marching_cubes(-np.log(field), grid, *map(len, axes), 0.0)[:2]
    return Scan(vertices, faces)


SAME: dict[str, Change] = {
    "centimetres": transformed(100),
    "millimetres": transformed(1000),
    "inches": transformed(1 / 0.0254),
    "an arbitrary scale": transformed(371),
    "a child's size": transformed(0.6),
    "any orientation": transformed(turned=True),
    "5,000 km from the origin": transformed(distance=5e6),
    "inverted winding": in_place(lambda scan, _: Scan(scan.vertices, scan.faces[:, ::-1])),
    "mixed winding": in_place(mixed_winding),
    "a hand inside out": inside_out(lambda xyz: (xyz[0] > 0.85) & (xyz[1] > 0.35)),
    "a leg inside out": inside_out(lambda xyz: (xyz[0] > 0.5) & (xyz[1] < 0.4)),
    "the top third inside out": inside_out(lambda xyz: xyz[1] > 0.67),
    "split seams": in_place(split_seams),
    "degenerate faces": in_place(degenerate_faces),
    "NaN points": in_place(non_finite_vertices),
}
CLUTTERED: dict[str, Change] = {
    "bare points": in_place(points),
    "five million points": in_place(lambda scan, rng: points(scan, rng, 5_000_000)),
    "a floor": in_place(floor),
    "a platform": in_place(platform),
    "debris": in_place(debris),
    "thick walls": in_place(thick_walls),
    "a rough floor": in_place(rough_floor),
    "a chair beside": in_place(by_a_chair),
    "a bed": in_place(on_a_bed),
    "a bag": in_place(with_a_bag),
    "a floor, as points": in_place(lambda scan, rng: points(floor(scan, rng), rng, 300_000)),
}
PARTIAL: dict[str, Change] = {
    "no head": in_place(headless),
    "no feet": in_place(footless),
    "hair and clothing": in_place(clothed),
    "a front view": in_place(front_view),
    "a front view, in depth steps": in_place(depth_steps),
    "a front view, meshed in depth steps": in_place(meshed_depth_steps),
    "a front view, as points": in_place(lambda scan, rng: points(front_view(scan, rng), rng)),
}
NO_BODIES: dict[str, Callable[[Scan, np.random.Generator], Scan]] = {
    "a head alone": head_alone,
    "a chair": lambda *_: chair(np.zeros(3)),
    "an empty room": lambda *_: _box([[-2, 0, -1.5], [2, 2.4, 1.5]], np.zeros(3)),
}
