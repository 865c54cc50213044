"""Scans of generated people with the flaws of real ones, quick enough to train networks on.

Only what some camera sees is kept, so touching limbs fuse and hidden skin is missing. A scan may
also have clothes, holes, parts cut off, furniture, a floor, debris, or one side only.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from coreg.body.model import relative_size
from coreg.body.parameters import Parameters
from coreg.body.population import starter_people
from coreg.body.posing import skin
from coreg.geometry.rays import RayCaster
from coreg.geometry.rotations import rotation_matrices
from coreg.geometry.sampling import uniform_samples
from coreg.geometry.surface import vertex_normals
from coreg.learned.training.coarse_mesh import coarse_mesh
from coreg.linalg.backend import HostArray, area_vectors, dot3, normalised
from coreg.synthetic.cuts import CUTS
from coreg.synthetic.furniture import Mesh, bedstead, furnished, heap, joined
from coreg.synthetic.noise import waves
from coreg.synthetic.outfits import Outfit
from coreg.synthetic.people import Person, population
from coreg.synthetic.physiques import random_physique
from coreg.synthetic.poses import PoseSampler

_COARSE_FACES = 2600  # of the decimated template
_MAX_HIDDEN = 0.18  # a pose that hides more of the skin has limbs inside each other
_MAX_HIDDEN_AT_REST = 0.35  # the same for a posture, whose limbs rest on each other
_HIDDEN_PROBES = 400
_FURNISHED_GAIN, _ONE_SIDED_GAIN = 1.4, 1.6  # of the points drawn, as fewer of them are seen

_GRIP_CHANCE, _RELIEF_CHANCE = 0.7, 0.6
_USUAL_ODDS = 2.0  # of drawing a typical adult, as the others are rich in extremes
_LEAN_AND_OBESE = 21, 38  # body mass indices
_SHAPE_SPREADS, _SHAPE_NOISE = (0.7, 1.4), 0.4  # in standard deviations

# The fraction of the scans that has each flaw.
_ONE_SIDED_CHANCE = 0.12
_NOISY_CHANCE = 0.2
_FLOOR_CHANCE, _DEBRIS_CHANCE = 0.2, 0.12
_PLANES_REMOVED_CHANCE = 0.4  # of furniture, whose edges are then left
_HEAP_CHANCE = 0.6  # that a scan without a person shows a heap of shapes, and not furniture


@dataclass(frozen=True)
class Scanning:
    density: float
    """Points for each square metre of a whole adult. Other scans get about as many in all."""
    fine: bool
    """Whether meshes have full resolution, and are posed by other skinning than the starter's."""
    poses: int
    """Poses for each person."""
    clothed: float
    furnished: float
    """Both are fractions of the scans."""
    cuts: Mapping[str, float]
    """The chance of each of the `CUTS`. A scan may have several."""
    postures: Mapping[str, float] = field(default_factory=dict)
    """The fraction of the poses that are of each of the `POSTURES`."""
    bedded: float = 0.0
    """The fraction of the lying people who are on a bed."""
    seated: float = 0.0
    """The fraction of the poses that are sitting ones with a seat, besides those by chance."""
    empty: float = 0.0
    """The fraction of the scans that show objects and no person."""
    population: float = 0.65
    """The fraction of the people who are from the surveys' population."""


@dataclass(frozen=True)
class SparseScan:
    """A generated scan, scaled to an adult's size, in metres, with Y up."""

    points: HostArray
    normals: HostArray
    """Both (n, 3), in random order."""
    beneath: HostArray
    """(n,): the body's vertex under each point, or -1 where the point is not the person's."""
    body: HostArray
    """(V, 3)"""
    joints: HostArray
    rotations: HostArray
    """(K, 3) and (K, 3, 3)"""
    cover: HostArray
    """(V,)"""
    parameters: Parameters
    """The person's parameters before that scaling."""
    cut_off: HostArray
    """(V,): which of the body's vertices the scan leaves out, as opposed to not seeing them."""
    sex: float = 0.0
    """1 for male, -1 for female, and 0 for a shape that is not from the population."""


class SparseScanner:
    def __init__(self, scanning: Scanning, reliefs: Sequence[HostArray] = ()) -> None:
        """Most people are lent one of the `reliefs`: heights (V,) of another maker's body."""
        self._scanning, self._people, self._reliefs = scanning, population(), reliefs
        self._model = model = self._people.starter
        self._coarse, self._coarse_faces = coarse_mesh(model.template, _COARSE_FACES)
        self._parts = np.append(model.weights.argmax(axis=1), len(model.parents))

    def scans(self, poses: PoseSampler, rng: np.random.Generator) -> Iterator[SparseScan]:
        """Yield scans without end, a few of each person."""
        model, settings = self._model, self._scanning
        chances = {**settings.postures, "sitting": settings.seated}
        kinds, limits = [*chances, None], np.cumsum(list(chances.values()))
        while True:
            person, betas, sex = self._person(rng)
            grip = self._people.random_hand_pose(rng) * (rng.random() < _GRIP_CHANCE)
            person = replace(person, rest=model.bent(person.rest, grip))
            for _ in range(settings.poses):
                kind = kinds[np.searchsorted(limits, rng.random(), "right")]
                state = Parameters(poses.sample(rng, kind), np.zeros(3), betas, grip)
                if scan := self._scan(person, state, kind, rng):
                    yield replace(scan, sex=sex)

    def _scan(
        self, person: Person, state: Parameters, kind: str | None, rng: np.random.Generator
    ) -> SparseScan | None:
        """Return None if the pose is impossible, or if nothing is left to scan."""
        model, settings = self._model, self._scanning
        motions = model.template.skeleton.transforms(person.joints, state.pose, np.zeros(3))
        if settings.fine:
            body = self._people.posed(person, state.pose)
        else:
            body = skin(person.rest, model.weights, motions)
        coarse = self._coarse.on(body), self._coarse_faces
        hidden = 1 - _sample_mesh(coarse, coarse[1], _HIDDEN_PROBES, None, rng)[3].mean()
        if hidden > (_MAX_HIDDEN_AT_REST if kind in settings.postures else _MAX_HIDDEN):
            return None
        joints, clothed = motions.move_each(person.joints), rng.random() < settings.clothed
        dressed = Outfit.random(rng, clothed).on(body, motions.rotations, rng, settings.fine)
        meshes, beneath = [dressed[:2]], [dressed.beneath]
        if not settings.fine:
            meshes = [(dressed.vertices, dressed.faces[dressed.faces[:, 0] >= len(body)]), coarse]
            beneath.append(self._coarse.corners[:, 0])
        floor = min(body[:, 1].min(), dressed.vertices[:, 1].min())
        count, empty = settings.density * _area(joined(meshes)), rng.random() < settings.empty
        if objects := self._objects(body, joints, kind, empty, rng):
            meshes.append(objects)
            beneath.append(np.full(len(objects[0]), -1))
            floor, count = min(floor, objects[0][:, 1].min()), _FURNISHED_GAIN * count
        (vertices, faces), under = joined(meshes), np.concatenate(beneath)
        parts = self._parts[np.append(under, np.arange(len(body)))]
        gone = empty & (parts < len(joints))
        for name, chance in settings.cuts.items():
            if rng.random() < chance:
                both = np.vstack([vertices, body])
                gone |= CUTS[name].removes(model.template.skeleton, joints, both, parts, rng)
        faces = faces[~gone[faces].any(axis=1)]
        if not len(faces):
            return None
        samples = self._simulate((vertices, faces), under, count, floor, rng)
        cut_off = gone[len(vertices) :]
        return SparseScan(*samples, body, joints, motions.rotations, dressed.cover, state, cut_off)

    def _objects(
        self,
        body: HostArray,
        joints: HostArray,
        kind: str | None,
        empty: bool,
        rng: np.random.Generator,
    ) -> Mesh | None:
        """Return what else there is to scan, which is something if the scan is to be `empty`."""
        settings, named = self._scanning, dict(zip(self._model.joint_names, joints, strict=True))
        if empty and rng.random() < _HEAP_CHANCE:
            return heap(rng)
        if kind == "lying":
            return bedstead(body, named, rng) if empty or rng.random() < settings.bedded else None
        if empty or kind == "sitting" or rng.random() < settings.furnished:
            return furnished(body, named, rng)
        return None

    def _simulate(
        self, mesh: Mesh, beneath: HostArray, count: float, floor: float, rng: np.random.Generator
    ) -> tuple[HostArray, HostArray, HostArray]:
        shown, view = mesh[1], None
        if rng.random() < _ONE_SIDED_CHANCE:
            lying = np.ptp(mesh[0][:, 2]) > 1.2 * np.ptp(mesh[0][:, 1])
            towards = ([0, 1.2, 0], 0.4) if lying else ([0, 0, 1.2], [1, 0.25, 1])
            view, count = normalised(rng.normal(*towards)), _ONE_SIDED_GAIN * count
        if rng.random() < _PLANES_REMOVED_CHANCE and beneath[shown].max() >= 0:
            sloped = np.abs(normalised(area_vectors(*mesh))).max(axis=1) < rng.uniform(0.95, 1)
            shown = shown[(beneath[shown[:, 0]] >= 0) | sloped]
        points, normals, corners, seen = _sample_mesh(mesh, shown, int(count), view, rng)
        under = beneath[corners]
        seen &= _outside_holes(points, normals, floor, rng)
        extra = _clutter(points, floor, count / _area((mesh[0], shown)), rng)
        rows = np.vstack([np.hstack([points, normals])[seen], extra])
        noise = rng.uniform(0, 0.005 if rng.random() < _NOISY_CHANCE else 0.001)
        points = rows[:, :3] + rng.normal(0, noise, (len(rows), 3))
        normals = rows[:, 3:] + rng.normal(0, 30 * noise + rng.uniform(0, 0.1), (len(rows), 3))
        order = rng.permutation(len(rows))
        under = np.append(under[seen], np.full(len(extra), -1))
        return points[order], normalised(normals[order]), under[order]

    def _person(self, rng: np.random.Generator) -> tuple[Person, HostArray, float]:
        """Return a person at the size of the starter's mean, their betas and their sex.

        They are a perturbed member of the population, or a draw from the adults' Gaussian.
        """
        model, people = self._model, starter_people()
        assert model.groups is not None
        noise = rng.normal(size=model.components) * model.groups.spreads[0]
        betas, sex, heaviness = rng.uniform(*_SHAPE_SPREADS) * noise, 0.0, rng.random() ** 4
        if rng.random() < self._scanning.population:
            odds = np.where(people.usual, _USUAL_ODDS, 1.0) / np.where(people.age < 18, 2, 1)
            row = rng.choice(len(odds), p=odds / odds.sum())
            betas, sex = people.betas[row], 2.0 * people.male[row] - 1
            betas = betas + _SHAPE_NOISE * relative_size(model, betas) * noise
            stature = np.ptp(model.rest_mesh(betas)[:, 1])
            index = people.weight[row] / stature**2
            heaviness = max(heaviness, np.interp(index, _LEAN_AND_OBESE, [0, 1]))
        rest = model.rest_mesh(betas) / relative_size(model, betas)
        changed = random_physique(rest, heaviness, rng)
        if len(self._reliefs) and rng.random() < _RELIEF_CHANCE:
            relief = rng.uniform(0.3, 1.1) * self._reliefs[int(rng.integers(len(self._reliefs)))]
            changed += relief[:, None] * vertex_normals(rest, model.faces)
        return Person(changed, model.joint_regressor @ rest), betas, sex


def _area(mesh: Mesh) -> float:
    return float(np.linalg.norm(area_vectors(*mesh), axis=1).sum())


def _sample_mesh(
    mesh: Mesh, faces: HostArray, count: int, view: HostArray | None, rng: np.random.Generator
) -> tuple[HostArray, HostArray, HostArray, HostArray]:
    """Return points on some `faces` of a mesh, their normals, a vertex at each, and whether each
    is seen past the whole mesh."""
    samples = uniform_samples(mesh[0], faces, count, rng)
    points, normals = samples.on(mesh[0]), samples.normals(mesh[0], faces)
    seen = _visible(RayCaster(*mesh), points, normals, view, rng)
    return points, normals, samples.corners[:, 0], seen


def _visible(
    caster: RayCaster,
    points: HostArray,
    normals: HostArray,
    view: HostArray | None,
    rng: np.random.Generator,
) -> HostArray:
    """Return which points are seen from `view` or, without one, from two random directions."""
    seen = np.zeros(len(points), bool)
    for _ in range(2 if view is None else 1):
        rows = np.flatnonzero(~seen)
        around = normalised(normals[rows] + rng.normal(0, 0.55, (len(rows), 3)))
        towards = around if view is None else np.tile(view, (len(rows), 1))
        free = caster.hits(points[rows] + 0.003 * normals[rows], towards)[0] < 0
        seen[rows] = free & (dot3(towards, normals[rows]) > 0.1)
    return seen


def _outside_holes(
    points: HostArray, normals: HostArray, floor: float, rng: np.random.Generator
) -> HostArray:
    """Return a mask that drops soles, undersides and round holes."""
    heights = points[:, 1] - floor
    kept = (normals[:, 1] > -rng.uniform(0.8, 1.3)) & ((heights > 0.02) | (normals[:, 1] > -0.5))
    for centre in points[rng.integers(len(points), size=rng.poisson(2))]:
        kept &= dot3(points - centre, points - centre) > rng.uniform(0.02, 0.11) ** 2
    return kept


def _clutter(
    points: HostArray, floor: float, density: float, rng: np.random.Generator
) -> HostArray:
    """Return points and normals (m, 6) of a floor, flat or rough, and of scraps."""
    pieces = [np.zeros((0, 6))]

    def disc(centre: HostArray, radius: float, frame: HostArray) -> HostArray:
        flat = rng.uniform(-radius, radius, (int(4 * radius**2 * density) + 1, 3)) * [1, 0, 1]
        flat = flat[np.linalg.norm(flat, ord=rng.choice([2, 8]), axis=1) <= radius]
        return np.hstack([centre + flat @ frame.T, np.tile(frame[:, 1], (len(flat), 1))])

    if rng.random() < _FLOOR_CHANCE and points[:, 1].min() < floor + 0.1:
        lowest = points[points[:, 1] < points[:, 1].min() + 0.1]
        centre = lowest.mean(axis=0) + rng.normal(0, 0.06, 3)
        centre[1] = floor
        pieces.append(disc(centre, rng.uniform(0.12, 0.6), np.eye(3)))
        rough = rng.random() ** 3
        pieces[-1][:, 1] += 0.02 * rough * waves(pieces[-1][:, :3], 8, rng)
        pieces[-1] += rough * rng.normal(0, [0, 0.015, 0, 0.7, 0, 0.7], pieces[-1].shape)
    for _ in range(rng.integers(1, 5) if rng.random() < _DEBRIS_CHANCE else 0):
        centre = rng.uniform(points.min(axis=0) - 0.2, points.max(axis=0) + 0.2)
        pieces.append(disc(centre, rng.uniform(0.01, 0.07), rotation_matrices(rng.normal(0, 2, 3))))
    return np.vstack(pieces)
