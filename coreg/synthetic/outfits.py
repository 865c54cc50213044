"""Dress a posed body of the starter's topology and of an adult's size.

No cloth is simulated. A piece follows the skin, stands off it except where it rests on the body,
is stretched over hollows, and has deeper wrinkles where it is looser.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from coreg.body.cover import Cover
from coreg.body.model_file import load_model
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, dot3, matvec, normalised
from coreg.synthetic.drapes import CROTCH_M, Drape
from coreg.synthetic.furniture import joined
from coreg.synthetic.noise import cloth_folds, waves
from coreg.synthetic.wardrobe import Piece, piece, piece_names

_CLOTH_M = 0.002  # its thickness
_MAX_FOLD_M = 0.014
_TRUNK_GAPS_M = 0.003, 0.022  # from skin to suit: 2 to 14 cm of girth, as from leggings to a shirt
_TAUT_ROUNDS = 12  # in which cloth rises out of hollows
# Places on the starter's mean, in metres.
_WAIST, _SHOULDER, _ARMPIT_X, _SOLE = 0.05, np.array([0.17, 0.45, 0.01]), 0.19, -0.885


class Dressed(NamedTuple):
    vertices: HostArray
    """The body's vertices, followed by those of the garments."""
    faces: HostArray
    beneath: HostArray
    """For each vertex, the index of the nearest body vertex."""
    cover: HostArray
    """(V,): a `Cover` for each of the body's vertices."""


@dataclass(frozen=True)
class Worn:
    """A wardrobe piece with its cut and looseness. Lengths are in metres."""

    name: str
    cover: Cover
    volume: float
    """A factor on the piece's original distance from the skin."""
    ease: tuple[float, float] = (0.0, 0.0)
    """Extra distance from the skin, below and above the waist."""
    wrinkles: float = 0.0
    """The height of the wrinkles, as a fraction of the ease."""
    sole: float = 0.0
    sleeves: float = np.inf
    """The sleeves' length from the shoulder."""
    bands: tuple[tuple[float, float], ...] = ((-np.inf, np.inf),)
    """The ranges of height that are kept. Arms count as being at the height of the armpits."""

    def kept(self, garment: Piece) -> HostArray:
        x, y, z = garment.vertices.T
        arm = (np.abs(x) > _ARMPIT_X + np.maximum(0.3 - y, 0) / 2) & (y > 0)
        length = np.linalg.norm(np.column_stack([np.abs(x), y, z]) - _SHOULDER, axis=1)
        heights = np.where(arm, 0.35, y)
        within = np.any([(low < heights) & (heights < high) for low, high in self.bands], axis=0)
        return within & ~(arm & (length > self.sleeves))

    def on(
        self,
        garment: Piece,
        posed: HostArray,
        normals: HostArray,
        rotations: HostArray,
        rng: np.random.Generator,
    ) -> HostArray:
        """Return its vertices on the body `posed` (V, 3), whose vertices have `normals`."""
        skin = garment.ties.on(posed)
        outward = normalised(garment.blurred(garment.ties.on(normals)))
        offsets, (_, y, z) = self.volume * garment.offsets, garment.vertices.T
        offsets[:, 1] -= self.sole * (y < _SOLE) * np.interp(z, [0, 0.15], [1, 0.5])
        vertices = skin + matvec(np.tensordot(garment.weights, rotations, 1), offsets)
        if self.cover != Cover.HAIR:
            vertices += np.maximum(_CLOTH_M - dot3(vertices - skin, outward), 0)[:, None] * outward
            for _ in range(_TAUT_ROUNDS):
                sag = dot3(garment.averaging @ vertices - vertices, outward)
                vertices += 0.8 * np.maximum(sag, 0)[:, None] * outward
        ease = np.interp(y, [_WAIST - 0.02, _WAIST + 0.02], self.ease)
        ease *= np.interp(y, [-0.35, -0.05, _WAIST, _WAIST + 0.03], [1.2, 0.35, 0.35, 1])
        ease *= np.clip(0.9 - 1.3 * outward[:, 1], 0.1, 1.3)  # cloth rests on upward faces
        ease *= np.maximum(1 + 0.5 * waves(garment.vertices, 9, rng), 0)
        depths = self.wrinkles * np.minimum(ease + dot3(vertices - skin, outward), _MAX_FOLD_M)
        folds = depths * (cloth_folds(garment.vertices, rng) - 0.5)
        return vertices + np.maximum(ease + folds, -_CLOTH_M / 2)[:, None] * outward


@dataclass(frozen=True)
class Outfit:
    worn: tuple[Worn, ...] = ()
    drapes: tuple[Drape, ...] = ()

    @classmethod
    def random(cls, rng: np.random.Generator, clothed: bool, held_out: bool = False) -> "Outfit":
        """Return clothes, or else underwear or nothing; at times with shoes, hair or a hat."""

        def pick(kind: str) -> str:
            return str(rng.choice(piece_names(kind, held_out)))

        worn, drapes = [], list[Drape]()
        if clothed:
            suit, drapes = _clothes(pick("suit"), rng)
            worn.append(suit)
        elif rng.random() < 0.6:
            briefs = rng.uniform(-0.36, -0.09), rng.uniform(0, 0.13)
            bands = (briefs, (rng.uniform(0.2, 0.27), rng.choice([0.2, 0.45])))
            volume, wrinkles = rng.uniform(0, 0.25), rng.uniform(0, 0.9)
            tight = Worn(pick("suit"), Cover.BARE, volume, wrinkles=wrinkles)
            worn.append(replace(tight, sleeves=0, bands=bands))
        if rng.random() < (0.7 if clothed else 0.12):
            band = -np.inf, rng.uniform(-0.8, -0.7)
            volume, sole = (
                rng.uniform(0.9, 1.4),
                rng.uniform(0.005, 0.022) + 0.04 * rng.random() ** 6,
            )
            worn.append(Worn(pick("shoes"), Cover.SHOE, volume, sole=sole, bands=(band,)))
        if rng.random() < (0.75 if clothed else 0.35):
            ease = 0.004 + 0.07 * rng.random() ** 6
            worn.append(Worn(pick("hair"), Cover.HAIR, rng.uniform(0.8, 1.5), (ease, ease), 0.4))
        if rng.random() < (0.06 if clothed else 0.01):
            worn.append(Worn(pick("hat"), Cover.HAIR, 1))
        return cls(tuple(worn), tuple(drapes))

    def on(
        self, posed: HostArray, rotations: HostArray, rng: np.random.Generator, fine: bool = True
    ) -> Dressed:
        """Dress a body (V, 3) in metres with Y up, whose parts have `rotations` (K, 3, 3)."""
        model = load_model()
        cover, normals = np.full(len(posed), Cover.BARE), vertex_normals(posed, model.faces)
        meshes = []
        for worn in self.worn:
            garment = piece(worn.name, fine and worn.name.startswith("suit"))
            kept, vertices = worn.kept(garment), worn.on(garment, posed, normals, rotations, rng)
            faces = garment.faces[kept[garment.faces].all(axis=1)]
            meshes.append((vertices, faces, garment.ties.corners[:, 0]))
            cover[(garment.over >= 0) & kept[garment.over] & (cover == Cover.BARE)] = worn.cover
        for drape in self.drapes:
            (vertices, faces), under = drape.mesh(posed, rotations, rng), drape.covers()
            cover[under] = np.where(model.mean[under, 1] < CROTCH_M, Cover.SKIRT, Cover.CLOTH)
            near = np.flatnonzero(under)[Neighbours(posed[under]).nearest(vertices)]
            meshes.append((vertices, faces, near))
        # Toes would poke through shoes.
        shod = (cover == Cover.SHOE) & (model.mean[:, 1] < _SOLE + 0.035)
        skin = model.faces[model.template.exposed & ~shod[model.faces].all(axis=1)]
        meshes.insert(0, (posed, skin, np.arange(len(posed))))
        beneath = np.concatenate([mesh[2] for mesh in meshes])
        return Dressed(*joined([mesh[:2] for mesh in meshes]), beneath, cover)


def _trunk_gap(suit: Piece) -> float:
    """Return a suit's mean distance from the skin, between the hips and the chest."""
    x, y, _ = suit.vertices.T
    return float(
        np.linalg.norm(
            suit.offsets[(np.abs(x) < _ARMPIT_X) & (np.abs(y - 0.15) < 0.2)], axis=1
        ).mean()
    )


def _clothes(name: str, rng: np.random.Generator) -> tuple[Worn, list[Drape]]:
    """Return a suit with sleeves and legs of any length, and what hangs over it.

    A suit's own distance from the trunk is not kept. Most were modelled to hide the narrow waist of
    the starter's mean, and on a fuller body that distance would be ease that no real garment has.
    """
    looseness = rng.uniform(0.15, 1) ** 1.5
    ease = tuple(looseness * rng.uniform([0.004, 0.002], [0.024, 0.028]))
    gap = np.interp((rng.random() + looseness) / 2, [0.1, 0.9], _TRUNK_GAPS_M)
    volume = min(gap / _trunk_gap(piece(name, False)), 1.5)
    suit = Worn(name, Cover.CLOTH, volume, ease, rng.uniform(0.1, 1.2))
    if rng.random() < 0.3:
        suit = replace(suit, sleeves=rng.uniform(0, 0.3))
    lowest = rng.uniform(-0.55, -0.18) if rng.random() < 0.25 else -np.inf
    highest, style, drapes = np.inf, rng.random(), []

    def drape(top: float, hem: float, ease: float, taper: float, pleats: float) -> None:
        folds = _MAX_FOLD_M * 0.6 * suit.wrinkles
        drapes.append(Drape(top, hem, ease, taper, pleats, rng.random() < 0.6, folds))

    if style < 0.22:  # a skirt or a dress
        hem, flare = -0.2 - 0.55 * rng.random() ** 1.5, rng.uniform(0, 1)
        drape(rng.uniform(0, 0.14), hem, 0.006, 0.12 - 0.3 * flare, 0.045 * flare)
        lowest = lowest if rng.random() < 0.15 else CROTCH_M
        if rng.random() < 0.5:
            suit = replace(
                suit, volume=0.3 * volume, ease=(0.002, 0.002), sleeves=rng.uniform(0, 0.15)
            )
    elif style < 0.32:  # a coat
        hem, gap = rng.uniform(-0.55, -0.2), rng.uniform(0.01, 0.03)
        drape(0.36, hem, gap, rng.uniform(-0.05, 0.1), 0.01)
    elif style < 0.38:  # a bare chest
        highest, suit = _WAIST, replace(suit, ease=(rng.uniform(0.008, 0.025), 0.0))
    if 0.38 < style < 0.8 or style < 0.05:  # a shirt or a jacket that hangs
        ease = 0.003 + 0.022 * looseness * rng.random()
        drape(0.36, rng.uniform(-0.11, 0.03), ease, rng.uniform(0, 0.15), rng.uniform(0, 0.015))
    return replace(suit, bands=((lowest, highest),)), drapes
