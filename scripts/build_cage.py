"""Build the starter's cage:  python scripts/build_cage.py [WHEEL]

It is box-modelled inside MakeHuman's base mesh, whose joints place the rings, then moved to the
starter's template and shrink-wrapped to it. Only the left half is modelled. Lengths are in metres.
"""

import numpy as np
from box_model import BoxModel, along
from makehuman import BODY_VERTICES, MakeHuman, from_command_line

from coreg.archive import write_archive
from coreg.body.model_file import load_model
from coreg.geometry.anchors import Anchors, distances_to_mesh
from coreg.geometry.limit_surface import LimitSurface
from coreg.geometry.symmetry import mirror_map
from coreg.geometry.tessellation import Tessellation
from coreg.joint.cage import CAGE_PATH
from coreg.joint.wrapping import wrap_cage
from coreg.linalg.backend import HostArray, normalised

ACROSS, UP, FORWARD = np.eye(3)


class CageBuilder:
    """Models the trunk, and extrudes the leg, the arm and the head from holes in it."""

    def __init__(self, source: MakeHuman, faces: HostArray) -> None:
        self._source, self.box = source, BoxModel(source.base, faces)
        trunk = self._trunk()
        floor = self.box.cap(trunk[0], (8, 4), -0.02 * UP)
        roof = self.box.cap(trunk[-1], (8, 4), 0.02 * UP)
        self._leg(self.box.cut(floor[5:]))
        self._arm(self.box.cut(trunk[-4:, 9:12]))
        self._head(self.box.cut(roof[2:7]))

    def _joint(self, name: str) -> HostArray:
        return self._source.point(self._source.base, name)

    def _trunk(self) -> HostArray:
        shoulder = self._joint("l-shoulder")
        spine = np.array(
            [self._joint(n) for n in ("pelvis", "spine-3", "spine-2", "spine-1", "neck")]
        )
        heights = np.linspace(self._joint("l-upper-leg")[1] - 0.035, shoulder[1] + 0.035, 13)
        depths = np.interp(heights, spine[:, 1], spine[:, 2]) + 0.02
        widths = [*[0.25] * 8, 0.15, 0.14, 0.15, 0.155, 0.15]
        return self.box.tube(
            [
                self.box.ring(np.array([0, y, z]), UP, FORWARD, (8, 4), (0.2, width))
                for y, z, width in zip(heights, depths, widths, strict=True)
            ]
        )

    def _leg(self, hole: HostArray) -> None:
        ankle, ball = self._joint("l-ankle"), self._joint("l-foot-1")
        path = [self._joint("l-upper-leg"), self._joint("l-knee"), ankle]
        stations = [0.28, 0.44, 0.6, 0.75, 0.88, 1, 1.12, 1.27, 1.45, 1.65, 1.83, 1.96]
        rings = [
            self.box.ring(centre, axis, FORWARD, (3, 4), (0.12, 0.1))
            for centre, axis in along(path, stations)
        ]
        # The tube turns the corner like a sock.
        for ahead, height, degrees in (
            (0.08, 0.72, 24),
            (0.2, 0.55, 48),
            (0.48, 0.42, 70),
            (0.8, 0.25, 90),
            (1.1, 0.14, 90),
            (1.32, 0.1, 90),
        ):
            centre = ankle + ahead * (ball - ankle)
            centre[1] = ball[1] + height * (ankle[1] - ball[1]) + 0.005
            sine, cosine = np.sin(np.radians(degrees)), np.cos(np.radians(degrees))
            frame = sine * FORWARD - cosine * UP, cosine * FORWARD + sine * UP
            rings.append(self.box.ring(centre, *frame, (3, 4), (0.1, 0.06)))
        self.box.cap(np.roll(self.box.tube(rings, hole)[-1], 1), (5, 2), 0.02 * FORWARD)

    def _arm(self, hole: HostArray) -> None:
        digits = [[self._joint(f"l-finger-{d}-{i}") for i in range(1, 5)] for d in range(1, 6)]
        wrist, knuckles = self._joint("l-hand"), np.mean([d[0] for d in digits[1:]], axis=0)
        back = normalised(np.cross(digits[1][0] - digits[4][0], knuckles - wrist))
        path = [self._joint("l-shoulder"), self._joint("l-elbow"), wrist, knuckles]
        stations = [0.2, 0.42, 0.64, 0.84, 1, 1.16, 1.38, 1.6, 1.82, 2, 2.3, 2.65, 3]
        rings = [
            self.box.ring(centre, axis, back, (4, 1), (0.06, 0.06) if s <= 2 else (0.025, 0.043))
            for s, (centre, axis) in zip(stations, along(path, stations), strict=True)
        ]
        arm = self.box.tube(rings, hole)
        end = self.box.cap(arm[-1], (4, 1), np.zeros(3))
        sockets = [arm[-3:-1, n : n + 2] for n in range(9)] + [end[i : i + 2] for i in range(4)]
        for digit, choices in zip(digits, [sockets[:9], *[sockets[9:]] * 4], strict=True):
            thumb = digit is digits[0]
            base = digit[int(thumb)]
            socket = min(
                choices, key=lambda g: np.linalg.norm(self.box.points[g].mean((0, 1)) - base)
            )
            stations = [1.3, 2.1, 2.85] if thumb else [0.65, 1.6, 2.8]
            rings = [
                self.box.ring(centre, axis, back, (1, 1), (0.014, 0.014))
                for centre, axis in along(digit, stations)
            ]
            self.box.cap(self.box.tube(rings, self.box.cut(socket))[-1], (1, 1), np.zeros(3))

    def _head(self, hole: HostArray) -> None:
        neck, head, crown = self._joint("neck"), self._joint("head"), self._joint("head-2")
        path = [each * [0, 1, 1] for each in (neck, head, crown)]
        levels = {0.15: 20, 0.5: 25, 0.8: 32, 1: 25, 1.12: 17, 1.27: 12, 1.45: 6, 1.65: 0, 1.84: 0}
        rings = []
        for (centre, _), tilt in zip(along(path, list(levels)), levels.values(), strict=True):
            axis = UP + np.tan(np.radians(tilt)) * FORWARD
            ring = self.box.ring(centre, axis, FORWARD, (4, 4), (0.16, 0.075))
            rings.append(ring)
        self.box.cap(self.box.tube(rings, hole)[-1], (4, 4), 0.02 * UP)


def build(source: MakeHuman) -> None:
    template = load_model().template
    outside = template.faces[template.exposed]
    rough, quads = CageBuilder(source, outside).box.mirrored()
    mirror = mirror_map(rough, 1e-9)
    grid = Tessellation(LimitSurface.of(quads), 4)
    initial = Anchors.closest(rough, source.base[:BODY_VERTICES], outside).on(template.vertices)
    cage = wrap_cage(template, initial, quads, mirror)
    write_archive(CAGE_PATH, "cage", {"vertices": cage, "quads": quads}, compress=True)
    errors = distances_to_mesh(
        template.samples.on(template.vertices), grid.on(cage), grid.triangles
    )
    print(f"{len(cage)} vertices and {len(quads)} quads")
    print(
        f"template to surface: mean {1000 * errors.mean():.2f} mm, most {1000 * errors.max():.1f}"
    )


if __name__ == "__main__":
    from_command_line(build, __doc__)
