"""The work on a take's frames that one worker does: its reference, a key frame or a stretch.

A key frame is located by itself, against the reference's surface. A stretch is tracked from one key
frame to the next, and the error by which it misses that one is spread over its frames. So errors do
not add up, stretches join without a jump, and each depends on nothing but its two key frames.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from coreg.alternating.albedo import band_colours
from coreg.appearance.colours import Colours, skin_colours
from coreg.body.model import BodyModel
from coreg.body.model_file import cached_model
from coreg.errors import InputError
from coreg.fitting.settings import FitSettings
from coreg.io.scans import Scan, read_scan
from coreg.linalg.backend import HostArray
from coreg.registration.options import Options
from coreg.registration.results import write_failure, write_registration
from coreg.registration.scan import given_facts, register_scan, sample_person, scan_record
from coreg.registration.scan_fit import ScanFit, load_fit, save_fit
from coreg.registration.verdict.status import Verdict
from coreg.runs.changes import size_and_checksum
from coreg.runs.corpus import ScanFile
from coreg.runs.failure import Failure, try_call
from coreg.runs.folder import Record, RunFolder
from coreg.scan.cloud import Cloud
from coreg.sequences.colour_lock import ColourLock
from coreg.sequences.expression import continued_face
from coreg.sequences.take import Singles, Take, estimate_take
from coreg.sequences.tracker import Tracked, Tracker
from coreg.settings import Settings

_LOST_BELOW = 0.9  # of what the last frame explained
_MOST_SPREAD = 0.15  # of the template's size, 20 cm: a greater miss is a lost limb, and no drift
_CLEARLY_BETTER = 0.01  # of the scan: a fresh search must explain so much more, as it makes a jump
_MAX_WAITING = 64  # frames that are kept in memory for their share of a stretch's error


class Frame(NamedTuple):
    file: ScanFile
    number: int
    options: Options
    """The take's, with this frame's corrections."""


class _Seen(NamedTuple):
    """A frame's scan, in the tracker's frame, and what has been found in it."""

    name: str
    facts: Record
    """The entries of its record that do not depend on the fit."""
    cloud: Cloud
    tracked: Tracked
    verdict: Verdict
    notes: tuple[str, ...] = ()


@lru_cache(maxsize=1)
def _tracker_of(
    model: BodyModel, take: Path, content: tuple[int, int], settings: FitSettings
) -> Tracker:
    """One for all of a process's stretches, as the fit's caches keep every model that they meet."""
    return Take.load(take).tracker(model, settings)


@dataclass(frozen=True)
class TakeWork:
    """What a worker needs for any frame of one take."""

    run: RunFolder
    name: str
    options: Options
    settings: Settings
    training: bool

    def register_singly(self, frame: Frame, landmarks: Path | None) -> tuple[ScanFit, Record]:
        options = replace(frame.options, unit=self.options.unit, clothed=self.options.clothed)
        scan = read_scan(frame.file.path, textured=True)
        return register_scan(self._model, scan, landmarks, options, self.settings)

    def begin(self, singles: Singles, frames: Sequence[Frame]) -> None:
        """Estimate and save the take from frames that were registered singly, and its reference."""
        take, tracked = estimate_take(self._model, singles, self.options, self.settings.fit)
        file = next(each.file for each in frames if each.file.name == take.reference)
        scan, to_tracker = read_scan(file.path, textured=True), take.to_tracker(self._model)
        cloud = sample_person(self._model, scan, self.options, self.settings).cloud.moved(
            to_tracker
        )
        tracker = take.tracker(self._model, self.settings.fit)
        # It is tracked onto its own scan until it has settled, or the next frame would jump.
        tracked = tracker.follow(tracked, tracked.state, 0, cloud)
        surface = take.size(self._model) * (tracker.person.mean + tracker.detail(tracked))
        tracker = (take := replace(take, surface=surface)).tracker(self._model, self.settings.fit)
        for _ in range(2):
            tracked = tracker.follow(tracked, tracked.state, 0, cloud)
        replace(take, explained=tracker.verdict(tracked.state, cloud).explained).save(self._path)
        seen = _Seen(
            file.name,
            given_facts(scan, self.options),
            cloud,
            tracked,
            singles[file.name][0].verdict,
        )
        self._write(seen, {"key": True, "reference": True}, self._colours(scan, tracked.vertices))

    def locate(self, candidates: Sequence[Frame]) -> None:
        """Make the first of these frames that is found for sure, or corrected, a key frame."""
        for frame in candidates:
            seen = try_call(self._located, frame)
            accepted = ("ok", "suspect") if frame.options.is_corrected else ("ok",)
            if not isinstance(seen, Failure) and seen.verdict.status in accepted:
                self._write(seen, {"key": True})
                break

    def track(self, frames: Sequence[Frame], closed: bool) -> None:
        """Track from the first frame, which is a key frame. If `closed`, the last is one too."""
        last, number, explained = self._stored(frames[0].file.name), frames[0].number, 1.0
        before, last_step, waiting = last.state, 1, list[_Seen]()
        for frame in frames[1:]:
            is_key, step = closed and frame is frames[-1], abs(frame.number - number)
            follow = partial(self._tracker.follow, last, before, step / last_step)
            seen = try_call(self._followed, frame, follow, last.state.hand_pose, explained)
            if isinstance(seen, Failure):
                if not is_key:
                    reason = seen.reason.removeprefix(f"{frame.file.path}: ")
                    write_failure(self.run, frame.file.name, replace(seen, reason=reason))
                continue
            if seen.notes or len(waiting) >= _MAX_WAITING:
                self._write_all(waiting)
            if is_key:
                waiting = list(self._closed(waiting, seen.tracked, self._stored(seen.name)))
                break
            before, last_step = seen.tracked.state if seen.notes else last.state, step
            last, number, explained = seen.tracked, frame.number, seen.verdict.explained
            waiting.append(seen)
        self._write_all(waiting)

    def _followed(
        self, frame: Frame, follow: Callable[[Cloud], Tracked], grip: HostArray, explained: float
    ) -> _Seen:
        """Follow the person into a frame, and look for them anew if that loses a limb or more."""
        scan, cloud = self._read(frame)
        seen = self._judged(frame, scan, cloud, follow(cloud))
        if not seen.verdict.settled or seen.verdict.explained < _LOST_BELOW * explained:
            anew = try_call(self._tracker.locate, cloud, grip, replace(self.options, up="y"))
            if not isinstance(anew, Failure):
                other = self._judged(frame, scan, cloud, anew)
                if other.verdict.explained > seen.verdict.explained + _CLEARLY_BETTER:
                    seen = other._replace(notes=("tracking was lost, and began again here",))
        if seen.verdict.status == "failed":
            raise InputError(seen.verdict.reason)
        return seen

    def _located(self, frame: Frame) -> _Seen:
        scan, cloud = self._read(frame)
        grip = self._stored(self._take.reference).state.hand_pose
        pins = frame.options.pins.moved(self._take.to_tracker(self._model))
        found = self._tracker.locate(cloud, grip, replace(frame.options, up="y", pins=pins))
        return self._judged(frame, scan, cloud, found, 3)

    def _judged(
        self, frame: Frame, scan: Scan, cloud: Cloud, tracked: Tracked, colour_steps: int = 1
    ) -> _Seen:
        """Align the colours, if there are any, and read the verdict."""
        tracker, lock = self._tracker, self._lock
        if lock is not None and (colours := self._colours(scan, tracked.vertices)) is not None:
            for _ in range(colour_steps):
                detail = tracker.detail(tracked) + lock.slide(colours, tracked.vertices)
                tracked = tracker.deformed(tracked.state, detail, cloud, rounds=1)
        verdict = tracker.verdict(tracked.state, cloud)
        verdict = replace(verdict, explained=min(verdict.explained / self._take.explained, 1.0))
        return _Seen(frame.file.name, given_facts(scan, self.options), cloud, tracked, verdict)

    def _closed(self, frames: list[_Seen], end: Tracked, key: Tracked) -> Iterator[_Seen]:
        """Move each of the frames by its share of the way from the stretch's `end` to its `key`.

        The way is that of the mesh. Their poses may differ much more, as in the twist of an arm.
        A face gets no unit that it did not show.
        """
        tracker = self._tracker
        goal = replace(end.state, hand_pose=key.state.hand_pose, expression=key.state.expression)
        miss = np.linalg.norm(key.vertices - end.vertices, axis=1).max()
        if miss > _MOST_SPREAD * tracker.person.template.surface.size:
            yield from frames
            return
        error = tracker.detail(Tracked(goal, key.vertices)) - tracker.detail(end)
        for count, seen in enumerate(frames, 1):
            share = count / (len(frames) + 1)
            state = continued_face(seen.tracked.state, end.state, goal, share)
            shown = seen.tracked.state.expression > 0
            state = replace(state, expression=shown * state.expression)
            detail = tracker.detail(seen.tracked) + share * error
            yield seen._replace(tracked=tracker.deformed(state, detail, seen.cloud, rounds=1))

    def _read(self, frame: Frame) -> tuple[Scan, Cloud]:
        scan = read_scan(frame.file.path, textured=True)
        cloud = sample_person(self._model, scan, self.options, self.settings).cloud
        return scan, cloud.moved(self._take.to_tracker(self._model))

    def _colours(self, scan: Scan, vertices: HostArray) -> Colours | None:
        if not self.settings.appearance.enabled:
            return None
        where = self._take.to_tracker(self._model), self._model.template, vertices
        return skin_colours(scan, *where, ~self._tracker.hidden)

    def _stored(self, name: str) -> Tracked:
        return self._take.tracked(self._model, load_fit(self.run.first_fit(name)))

    def _write_all(self, waiting: list[_Seen]) -> None:
        while waiting:
            self._write(waiting.pop(0), {})

    def _write(self, seen: _Seen, role: Record, colours: Colours | None = None) -> None:
        model, take = self._model, self._take
        fit = take.scan_fit(model, self._tracker, seen.tracked, seen.cloud, seen.verdict)
        notes = [*take.notes * ("reference" in role), *seen.notes]
        record = scan_record(model, seen.facts, fit, take.unit, notes) | role
        if role or self.training:
            save_fit(self.run.first_fit(seen.name), replace(fit, colours=colours))
        write_registration(self.run, seen.name, record, model, fit, self.settings.fit)

    @property
    def _model(self) -> BodyModel:
        return cached_model(self.run.start_model)

    @property
    def _path(self) -> Path:
        return self.run.take(self.name)

    @cached_property
    def _take(self) -> Take:
        return Take.load(self._path)

    @cached_property
    def _tracker(self) -> Tracker:
        return _tracker_of(
            self._model, self._path, size_and_checksum(self._path), self.settings.fit
        )

    @cached_property
    def _lock(self) -> ColourLock | None:
        """The reference's colours are stored in the tracker's frame."""
        fit, template = load_fit(self.run.first_fit(self._take.reference)), self._model.template
        if fit.colours is None:
            return None
        own = band_colours(template, fit.colours, self._take.tracked(self._model, fit).vertices)
        return ColourLock(template, own, self.settings.appearance)
