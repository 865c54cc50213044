"""Each block of Algorithm 1 as a step on a stored run: spread the work, solve, write the result.

A step returns its block's energy before and after, as a mean over scans or subjects. Its
function's name is the block's name in a run's history.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import chain
from operator import add
from typing import Any

import numpy as np

from coreg.alternating.albedo import Albedo, BandColours, band_colours
from coreg.alternating.appearance import solve_appearance
from coreg.alternating.blendscape import blendscape_moments, solve_blendscape
from coreg.alternating.correctives import corrective_moments, corrective_support, solve_correctives
from coreg.alternating.landmarks import landmark_votes, solve_landmarks
from coreg.alternating.parts import solve_chained_parts, solve_free_parts
from coreg.alternating.registration import solve_registration
from coreg.alternating.regression import RegressionMoments
from coreg.alternating.shape import solve_shape
from coreg.alternating.state import Registration, Solved, Subject
from coreg.alternating.weights import Candidates, WeightMoments, solve_weights, weight_moments
from coreg.body.parts import part_weight
from coreg.linalg.backend import Array, HostArray, like, to_host
from coreg.runs.roster import Member
from coreg.scan.markers import Markers
from coreg.settings import Settings
from coreg.training.scope import Energies, Scope
from coreg.training.store import Store

_SKIN_ERROR_M = 0.001  # the expected registration error on bare skin
# Each step costs a factorisation and lets a part grow by one ring; later iterations continue.
_WEIGHT_STEPS = 2


def _load_scans(store: Store, members: Iterable[Member]) -> Iterator[tuple[Subject, Registration]]:
    number = -1
    for member in members:
        if member.subject != number:
            number, subject = member.subject, store.subject(member.subject)
        yield subject, store.scan(member.number)


def _skin_scans(store: Store, members: Sequence[Member]) -> Iterator[tuple[Subject, Registration]]:
    """Like `_load_scans`, but without the effect of covered or left-out skin. For W, B and Q."""
    for member, (subject, scan) in zip(members, _load_scans(store, members), strict=True):
        if member.left_out or member.covered:
            fraction = part_weight(store.start_model(), member.left_out)
            if cover := store.cover(member):
                fraction = np.maximum(fraction, cover.share)
            scan = store.shared().towards_model(subject, scan, fraction)
        yield subject, scan


def _shape_targets(store: Store, members: Sequence[Member]) -> Iterator[Registration]:
    """Yield one subject's registrations, reweighted for solving its shape.

    At each vertex, a scan counts by its precision relative to the subject's most precise scan. So
    bare skin outweighs an estimate, and tight clothes outweigh loose ones. The skin is also kept
    inside any cover.
    """

    def errors(member: Member) -> HostArray:
        cover, start = store.cover(member), store.start_model()
        error = _SKIN_ERROR_M + (cover.share * cover.errors if cover else 0.0)
        return error + part_weight(start, member.left_out)

    shared = store.shared()
    best = reduce(np.minimum, map(errors, members)) if any(m.covered for m in members) else None
    for member, (subject, scan) in zip(members, _load_scans(store, members), strict=True):
        fraction = part_weight(store.start_model(), member.left_out)
        if best is not None:
            fraction = np.maximum(fraction, 1 - (best / errors(member)) ** 2)
        if fraction.any():
            scan = shared.towards_model(subject, scan, fraction)
        if cover := store.cover(member):
            bounded = cover.bounded(shared.template, to_host(scan.vertices))
            scan = replace(scan, vertices=like(bounded, scan.vertices))
        yield scan


def _without_value(solved: Solved[Any]) -> Solved[None]:
    """Drop the value, which is already stored, so that a worker sends back only the energies."""
    return solved._replace(value=None)


def _mean_energy(scope: Scope, outcomes: Iterable[Solved[Any]]) -> Energies:
    results = list(outcomes)
    scope.stops.update(result.stopped for result in results if result.stopped)
    before, after = np.mean([(result.before, result.after) for result in results], axis=0)
    return float(before), float(after)


def _store_shared(scope: Scope, field: str, solved: Solved[Any]) -> Energies:
    scope.store.put_shared(replace(scope.store.shared(), **{field: solved.value}))
    return _mean_energy(scope, [solved])


def parts(scope: Scope) -> Energies:
    if scope.settings.parts.free:
        return _mean_energy(scope, scope.each(_free_parts, scope.members))
    return _mean_energy(scope, scope.each(_chained_parts, scope.by_subject(), 1))


def _free_parts(store: Store, settings: Settings, member: Member) -> Solved[None]:
    solved = solve_free_parts(store.shared(), *next(_load_scans(store, [member])))
    store.put_scan(member.number, solved.value)
    return _without_value(solved)


def joints(scope: Scope) -> Energies:
    return _mean_energy(scope, scope.each(_chained_parts, scope.by_subject(), 2))


def _chained_parts(
    store: Store, settings: Settings, steps: int, members: list[Member]
) -> Solved[None]:
    number, scans = members[0].subject, [store.scan(member.number) for member in members]
    solved = solve_chained_parts(
        store.shared(), store.subject(number), scans, settings.parts, max_steps=steps
    )
    store.put_subject(number, solved.value[0])
    for member, scan in zip(members, solved.value[1], strict=True):
        store.put_scan(member.number, scan)
    return _without_value(solved)


def weights(scope: Scope) -> Energies:
    shared, moments = scope.store.shared(), scope.total(_weight_moments)
    candidates = Candidates(shared.template, shared.weights)
    solved = solve_weights(
        shared, candidates, moments, scope.settings.weights, max_steps=_WEIGHT_STEPS
    )
    return _store_shared(scope, "weights", solved)


def _weight_moments(store: Store, members: Sequence[Member]) -> WeightMoments:
    shared = store.shared()
    candidates = Candidates(shared.template, shared.weights)
    pairs = _skin_scans(store, members)
    return reduce(add, (weight_moments(shared, candidates, *pair) for pair in pairs))


def correctives(scope: Scope) -> Energies:
    solved = _correctives(scope.store, scope.settings, scope.total(_corrective_moments))
    return _store_shared(scope, "correctives", solved)


def _correctives(store: Store, settings: Settings, moments: RegressionMoments) -> Solved[Array]:
    shared = store.shared()
    return solve_correctives(shared, corrective_support(shared), moments, settings.correctives)


def _corrective_moments(store: Store, members: Sequence[Member]) -> RegressionMoments:
    shared, scans = store.shared(), list(_skin_scans(store, members))
    return corrective_moments(shared, corrective_support(shared), scans)


def blendscape(scope: Scope) -> Energies:
    shared, moments = scope.store.shared(), scope.total(_blendscape_moments)
    solved = solve_blendscape(shared, moments, scope.settings.blendscape)
    return _store_shared(scope, "face_correctives", solved)


def _blendscape_moments(store: Store, members: Sequence[Member]) -> RegressionMoments:
    return blendscape_moments(store.shared(), list(_skin_scans(store, members)))


def both_correctives(scope: Scope) -> tuple[Solved[Array], Solved[Array]]:
    """Do `correctives` and `blendscape` at once: B is solved while Q's moments are gathered.

    Q depends on B only where skin is covered or left out, and there it sees the B from before.
    """
    store, settings = scope.store, scope.settings
    solve = partial(_correctives, store, settings, scope.total(_corrective_moments))
    moments, of_vertices = scope.total_beside(_blendscape_moments, solve)
    of_faces = solve_blendscape(shared := store.shared(), moments, settings.blendscape)
    store.put_shared(
        replace(shared, correctives=of_vertices.value, face_correctives=of_faces.value)
    )
    return of_vertices, of_faces


def shape(scope: Scope) -> Energies:
    return _mean_energy(scope, scope.each(_shape, scope.by_subject()))


def _shape(store: Store, settings: Settings, members: list[Member]) -> Solved[None]:
    number, scans = members[0].subject, _shape_targets(store, members)
    solved = solve_shape(
        store.shared(), store.subject(number), scans, settings.shape, settings.blendscape.enabled
    )
    store.put_subject(number, solved.value)
    return _without_value(solved)


def _albedo_groups(members: Iterable[Member]) -> list[list[Member]]:
    """Group the coloured scans by person, and keep the groups of two or more."""
    groups: dict[tuple[int, str], list[Member]] = {}
    for member in (member for member in members if member.coloured):
        groups.setdefault((member.subject, member.stranger), []).append(member)
    return [group for group in groups.values() if len(group) > 1]


def comparable(members: Iterable[Member]) -> list[Member]:
    """Return the coloured scans that have another coloured scan of the same person."""
    return list(chain.from_iterable(_albedo_groups(members)))


def appearance(scope: Scope) -> Energies:
    by_group = scope.each(_appearance, _albedo_groups(scope.members))
    return _mean_energy(scope, chain.from_iterable(by_group))


def _appearance(store: Store, settings: Settings, members: list[Member]) -> list[Solved[None]]:
    """Scans are read twice, so that a subject may have any number of them."""
    shared, outcomes = store.shared(), []

    def sample(member: Member) -> list[BandColours]:
        stored = store.first_fit(member.name)
        assert stored.colours is not None
        vertices = store.gesture(stored).bent(to_host(store.scan(member.number).vertices))
        return band_colours(shared.template, stored.colours, vertices)

    albedo = Albedo.of(shared.template, map(sample, members))
    for member, pair in zip(members, _load_scans(store, members), strict=True):
        solved = solve_appearance(
            shared, *pair, albedo.colour_term(sample(member)), settings.appearance
        )
        store.put_scan(member.number, solved.value)
        outcomes.append(_without_value(solved))
    return outcomes


def landmarks(scope: Scope) -> Energies:
    votes = scope.each(_landmark_votes, scope.members)
    return _store_shared(scope, "landmarks", solve_landmarks(scope.store.shared(), votes))


def _landmark_votes(store: Store, _: Settings, member: Member) -> HostArray:
    markers = store.first_fit(member.name).straightened(store.start_model()).landmarks
    return landmark_votes(store.shared().template, store.scan(member.number), markers)


def registration(scope: Scope) -> Energies:
    return _mean_energy(scope, scope.each(_registration, scope.members, scope.landmarks))


def _registration(store: Store, settings: Settings, guided: bool, member: Member) -> Solved[None]:
    stored = store.first_fit(member.name)
    solved = solve_registration(
        store.shared(),
        *next(_load_scans(store, [member])),
        stored.skin_cloud,
        stored.landmarks if guided else Markers.certain({}),
        settings.registration,
        settings.blendscape.enabled,
        store.gesture(stored),
    )
    store.put_scan(member.number, solved.value)
    return _without_value(solved)


Block = Callable[[Scope], Energies]
