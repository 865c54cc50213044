"""What lies over the skin in one scan: it bounds the body, and the registration follows it."""

from dataclasses import dataclass, replace

import numpy as np

from coreg.body.cover import Cover
from coreg.body.model import BodyModel
from coreg.body.parts import joint_parts, share_of
from coreg.body.template import Template
from coreg.fitting.nonrigid import refine
from coreg.fitting.settings import FitSettings
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.geometry.surface import vertex_normals
from coreg.linalg.backend import HostArray, dot3
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers

# Fractions of the scan's size.
_THICKNESS = 0.001  # of cloth: 1.5 mm
_NORMAL_LENGTH = 0.01  # in the search, a turn of the normal by 60 degrees counts as this far
_SKIRT_FADE = 0.12  # 16 cm
_LEAST_COSINE = 0.3  # between the normals of the skin and of what lies over it
_LEAST_COVERED = 0.2  # share of a part, from which it is listed


@dataclass(frozen=True)
class Attire:
    """In the model's frame."""

    clothed: bool
    """False if there are only hair and shoes."""
    scan: Cloud
    """All of it, as it was scanned."""
    followed: HostArray
    """(n,): its points that a registration can follow."""
    cover: HostArray
    """(V,): the likeliest `Cover` of each vertex, if it is not bare."""
    share: HostArray
    """(V,): from 0, surely bare, to 1."""
    ease: HostArray
    """(V,): how far the followed surface lies over the skin."""
    errors: HostArray
    """(V,): the mean distance of the true skin from the estimate, as the network expects it."""

    def moved(self, by: Similarity) -> "Attire":
        ease, errors = by.scale * self.ease, by.scale * self.errors
        return replace(self, scan=self.scan.moved(by), ease=ease, errors=errors)

    def arrays(self) -> dict[str, HostArray]:
        scan = {name: getattr(self.scan, name) for name in ("points", "normals", "area")}
        own = {name: each for name, each in vars(self).items() if name != "scan"}
        return {f"attire_{name}": np.asarray(each) for name, each in (scan | own).items()}

    @classmethod
    def stored(cls, arrays: dict[str, HostArray]) -> "Attire | None":
        own = {k.removeprefix("attire_"): v for k, v in arrays.items() if k.startswith("attire_")}
        if not own:
            return None
        scan = Cloud(own.pop("points"), own.pop("normals"), float(own.pop("area")))
        return cls(bool(own.pop("clothed")), scan, **own)

    def covered_parts(self, model: BodyModel) -> dict[str, str]:
        """Return what covers most of each part that is not bare, as {"left_leg": "skirt"}."""
        found, mass = {}, model.template.surface.mass
        for part in dict.fromkeys(joint_parts(model.template.skeleton)):
            own = mass * share_of(model, [part])
            areas = np.bincount(self.cover, own * (self.share > 0.5), len(Cover))
            if areas.sum() > _LEAST_COVERED * own.sum():
                found[part] = Cover(int(areas.argmax())).name.lower()
        return found

    def bounded(self, template: Template, body: HostArray) -> HostArray:
        """Return a mesh (V, 3) whose covered vertices lie under the scan."""
        return body + (self.share > 0.5)[:, None] * ways_inside(template, body, self.scan)

    def registration(self, template: Template, body: HostArray, settings: FitSettings) -> HostArray:
        """Return the `body` (V, 3) laid on the scan. Towards a skirt, it sinks back to the skin."""
        start = body + self.ease[:, None] * vertex_normals(body, template.faces)
        scan, none = self.scan.only(self.followed), Markers.certain({})
        outer = refine(template, start, scan, none, settings.surface, settings.surface_rounds)
        if not len(legs := template.vertices[(self.cover == Cover.SKIRT) & (self.share > 0.5)]):
            return outer
        gaps = template.vertices - legs[Neighbours(legs).nearest(template.vertices)]
        away = np.minimum(np.linalg.norm(gaps, axis=1) / (_SKIRT_FADE * template.surface.size), 1)
        return body + (away**2 * (3 - 2 * away))[:, None] * (outer - body)


def ways_inside(template: Template, body: HostArray, scan: Cloud) -> HostArray:
    """Return (V, 3): the least move that puts each vertex under cloth. Over a hole it is zero."""
    normals, size = vertex_normals(body, template.faces), scan.area**0.5
    length = _NORMAL_LENGTH * size
    over = scan.search(length).nearest(np.hstack([body, length * normals]))
    offsets, outward = body - scan.points[over], scan.normals[over]
    heights = dot3(offsets, outward)
    beside = np.sqrt(np.abs(dot3(offsets, offsets) - heights**2))
    facing = (dot3(normals, outward) > _LEAST_COSINE) & (beside < 2 * scan.spacing + heights)
    return -(facing * np.maximum(heights + _THICKNESS * size, 0))[:, None] * outward
