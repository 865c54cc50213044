"""The cloth, shoes and hair of one scan. The body lies under them, the registration on them."""

from dataclasses import dataclass, field, replace

import numpy as np

from coreg.body.cover import Cover
from coreg.body.model import BodyModel
from coreg.body.parts import joint_parts, part_weight
from coreg.body.template import Template
from coreg.fitting.energy import NOISE
from coreg.fitting.matching import REACH
from coreg.fitting.nonrigid import refine
from coreg.fitting.settings import FitSettings
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, dot3
from coreg.scan.cloud import Cloud
from coreg.scan.markers import NO_MARKERS

# Fractions of the scan's size.
_THICKNESS = 0.001  # of cloth: 1.5 mm
_SKIRT_FADE = 0.12  # 16 cm: the distance over which a registration blends to the skin
_MIN_COSINE = 0.3  # between the normals of the skin and of what lies over it
_MIN_COVERED = 0.2  # the covered fraction of a part, from which it is listed


@dataclass(frozen=True)
class Covering:
    """What covers the skin in one scan. All geometry is in the model's frame."""

    clothed: bool
    """False if there are only hair and shoes."""
    scan: Cloud
    """The whole scan, with its cover."""
    followed: HostArray
    """(n,): which of the scan's points a registration can follow."""
    cover: HostArray
    """(V,): the likeliest `Cover` of each vertex, if it is not bare."""
    share: HostArray
    """(V,): the probability that each vertex is covered."""
    ease: HostArray
    """(V,): the height of the followed surface above the skin."""
    errors: HostArray
    """(V,): the network's expected distance between the estimated and the true skin."""
    tracked: HostArray = field(default_factory=lambda: np.zeros((0, 3)))
    """(V, 3) in a take: the registration, which is then not derived from the body."""

    def moved(self, by: Similarity) -> "Covering":
        ease, errors = by.scale * self.ease, by.scale * self.errors
        return replace(
            self, scan=self.scan.moved(by), ease=ease, errors=errors, tracked=by(self.tracked)
        )

    def arrays(self) -> dict[str, HostArray]:
        scan = {name: getattr(self.scan, name) for name in ("points", "normals", "area")}
        fields = {name: value for name, value in vars(self).items() if name != "scan"}
        return {f"attire_{name}": np.asarray(value) for name, value in (scan | fields).items()}

    @classmethod
    def stored(cls, arrays: dict[str, HostArray]) -> "Covering | None":
        data = {k.removeprefix("attire_"): v for k, v in arrays.items() if k.startswith("attire_")}
        if not data:
            return None
        scan = Cloud(data.pop("points"), data.pop("normals"), float(data.pop("area")))
        return cls(bool(data.pop("clothed")), scan, **data)

    def covered_parts(self, model: BodyModel) -> dict[str, str]:
        """Return what covers most of each part that is not bare, as {"left_leg": "skirt"}."""
        covered, mass = {}, model.template.surface.mass
        for part in dict.fromkeys(joint_parts(model.template.skeleton)):
            part_mass = mass * part_weight(model, [part])
            areas = np.bincount(self.cover, part_mass * (self.share > 0.5), len(Cover))
            if areas.sum() > _MIN_COVERED * part_mass.sum():
                covered[part] = Cover(int(areas.argmax())).name.lower()
        return covered

    def bounded(self, template: Template, body: HostArray) -> HostArray:
        """Return `body` (V, 3) with every covered vertex that sticks out moved under the scan."""
        return body + (self.share > 0.5)[:, None] * offsets_under_cover(template, body, self.scan)

    def registration(self, template: Template, body: HostArray, settings: FitSettings) -> HostArray:
        """Return `body` (V, 3) deformed onto the scan. Near a skirt, it blends back to the skin."""
        if len(self.tracked):
            return self.tracked
        start = body + self.ease[:, None] * vertex_normals(body, template.faces)
        scan, none = self.scan.only(self.followed), NO_MARKERS
        outer = refine(template, start, scan, none, settings.surface, settings.surface_rounds)
        if not len(legs := template.vertices[(self.cover == Cover.SKIRT) & (self.share > 0.5)]):
            return outer
        gaps = template.vertices - legs[Neighbours(legs).nearest(template.vertices)]
        away = np.minimum(np.linalg.norm(gaps, axis=1) / (_SKIRT_FADE * template.surface.size), 1)
        return body + (away**2 * (3 - 2 * away))[:, None] * (outer - body)


def offsets_under_cover(template: Template, body: HostArray, scan: Cloud) -> HostArray:
    """Return (V, 3): the smallest offset that puts each vertex under the cloth; zero at holes."""
    normals, size = vertex_normals(body, template.faces), scan.area**0.5
    length = REACH * NOISE * size
    partners = scan.search(length).nearest(np.hstack([body, length * normals]))
    offsets, outward = body - scan.points[partners], scan.normals[partners]
    heights = dot3(offsets, outward)
    beside = np.sqrt(np.abs(dot3(offsets, offsets) - heights**2))
    facing = (dot3(normals, outward) > _MIN_COSINE) & (beside < 2 * scan.spacing + heights)
    return -(facing * np.maximum(heights + _THICKNESS * size, 0))[:, None] * outward
