"""Play a take of a finished run: its motion and its meshes, with missing frames bridged."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from coreg.archive import read_archive
from coreg.body.model import BodyModel, posed_mesh
from coreg.body.parameters import Parameters
from coreg.errors import InputError, note
from coreg.linalg.backend import HostArray
from coreg.messages import format_count, format_list, near_name
from coreg.motion.motion_file import Motion
from coreg.runs.finished import RegisteredScan, Source
from coreg.runs.takes import Timeline, bridged_frames, find_takes
from coreg.sequences.expression import continued_face


@dataclass(frozen=True)
class Playback:
    source: Source
    name: str
    timeline: Timeline
    fps: float

    @classmethod
    def open(cls, source: Source, name: str | None) -> "Playback":
        """Open the take of that name. Without one, the run must have just one take."""
        if (fps := source.require_run().job()["options"].get("fps")) is None:
            raise InputError(f"{source.label}: has no take, as it was made without --sequence")
        takes = find_takes(source.records)
        if not name and len(takes) > 1:
            raise InputError(f"{source.label}: name one of its takes: {format_list([*takes])}")
        if (name := name or next(iter(takes))) not in takes:
            near = near_name(name, takes)
            hint = f"is it '{near}'?" if near else f"it has {format_list([*takes])}"
            raise InputError(f"{source.label}: has no take '{name}'; {hint}")
        if set(source.fitted).isdisjoint(takes[name]):
            raise InputError(f"{source.label}: no frame of the take '{name}' was registered")
        opened = cls(source, name, takes[name], fps)
        if bridged := opened.bridged:
            count = format_count(len(bridged), "frame")
            note(f"{name}: {count} with no registration bridged, from 0: {format_list(bridged)}")
        return opened

    def __len__(self) -> int:
        return max(self.timeline.values()) - min(self.timeline.values()) + 1

    @cached_property
    def bridged(self) -> list[int]:
        return bridged_frames(self.timeline, self.timeline.keys() - set(self.source.fitted))

    @cached_property
    def reference(self) -> str:
        """The scan that gives the person's own detail and texture."""
        names = list(self._fitted.values())
        return next((x for x in names if self.source.records[x].get("reference")), names[0])

    def scan(self, dressed: bool) -> RegisteredScan:
        return self.source.scan(self.reference, bare=not dressed)

    @cached_property
    def _fitted(self) -> dict[int, str]:
        first, fitted = min(self.timeline.values()), set(self.source.fitted)
        return {n - first: name for name, n in self.timeline.items() if name in fitted}

    def _neighbours(self, frames: range) -> Iterator[tuple[str, str, float]]:
        """Yield the registered frames before and after each frame, and the share of the second."""
        numbers, names = list(self._fitted), list(self._fitted.values())
        for place in np.interp(frames, numbers, range(len(numbers))):
            yield names[int(place)], names[int(np.ceil(place))], place % 1

    def states(self, frames: range) -> Iterator[Parameters]:
        """Yield the parameters of the `frames`, in the model's frame."""
        run = self.source.require_run()

        def stored(name: str) -> Parameters:
            run.require([run.params(name)])
            return Parameters.stored(read_archive(run.params(name), "parameters"))

        for before, after, share in self._neighbours(frames):
            first = stored(before)
            yield continued_face(first, first, stored(after), share) if share else first

    def meshes(self, frames: range, dressed: bool) -> Iterator[HostArray]:
        """Yield the registrations (V, 3), or the bodies, in the capture's frame and unit."""
        person = self.scan(dressed).person()
        read = lru_cache(maxsize=2)(lambda name: self.source.scan(name, bare=not dressed))

        def posed(scan: RegisteredScan, state: Parameters) -> HostArray:
            return scan.to_scan(posed_mesh(person, replace(state, betas=np.zeros(0))))

        for before, after, share in self._neighbours(frames):
            first, second = read(before), read(after)
            if not share:
                yield first.vertices
                continue
            detail = [scan.vertices - posed(scan, scan.parameters) for scan in (first, second)]
            state = continued_face(first.parameters, first.parameters, second.parameters, share)
            yield posed(first, state) + (1 - share) * detail[0] + share * detail[1]

    def motion_for(self, model: BodyModel) -> Motion:
        """Return the motion for anyone with the same joints, with Y up and the floor at zero.

        The travel is scaled by the height of the root, so that feet reach the floor and stay put.
        """
        if model.joint_names != self.source.model.joint_names:
            raise InputError(f"{self.source.label}: its take is of a model with other joints")
        motion, person = (
            as_motion([*self.states(range(len(self)))], self.fps),
            self.scan(False).person(),
        )
        roots = [each.joint_regressor[0] @ each.mean for each in (person, model)]
        heights = [
            root[1] - x.mean[:, 1].min() for root, x in zip(roots, (person, model), strict=True)
        ]
        sample = motion[:: 1 + len(self) // 30]
        lowest = person(pose=sample.poses, translation=sample.translations).vertices[..., 1].min(1)
        places = motion.translations + roots[0] - [0, np.quantile(lowest, 0.25), 0]
        hands = motion.hand_poses if model.fingers else None
        return replace(
            motion, translations=heights[1] / heights[0] * places - roots[1], hand_poses=hands
        )


def as_motion(states: list[Parameters], fps: float) -> Motion:
    poses, translations, hands = (
        np.array([getattr(state, name) for state in states])
        for name in ("pose", "translation", "hand_pose")
    )
    return Motion(poses, translations, fps, hands if hands.any() else None)
