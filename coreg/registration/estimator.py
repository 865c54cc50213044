"""Estimate the pose and shape of one scan: descend from each initial guess, and keep the best."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from coreg.body.model import BodyModel, group_model, posed_mesh
from coreg.body.parameters import Parameters
from coreg.errors import InputError
from coreg.fitting.known_points import fit_markers
from coreg.fitting.matching import Kind
from coreg.fitting.placement import group_costs, place
from coreg.fitting.search import Search
from coreg.fitting.settings import FitSettings
from coreg.geometry.rotations import Similarity
from coreg.learned.guess import Guess
from coreg.registration.evidence import Evidence
from coreg.registration.scan_fit import ScanFit
from coreg.registration.verdict.status import read_verdict


@dataclass(frozen=True)
class _Proposal:
    """A state of the whole body, in the frame and the shape space of its group's model."""

    source: str
    group: int
    to_model: Similarity
    evidence: Evidence
    search: Search
    state: Parameters


def estimate(
    model: BodyModel,
    evidence: Evidence,
    guesses: Iterable[Guess],
    settings: FitSettings,
    unit: str | None = None,
) -> ScanFit:
    """Return the fit of least energy. Guesses are tried until one leaves no doubt.

    `evidence` and `guesses` are in the scan's frame, whose `unit` may be known.
    """
    costs, best, fit = group_costs(model, evidence.cloud.area, unit), None, None
    for guess in guesses:
        found = _descend_from(guess, model, 0, evidence, settings)
        kinds = found.search.energy(found.state, density=1).posterior(found.state).kinds
        unexplained = np.mean(kinds == Kind.COVER)  # another group could gain about half of it
        groups = [group for group, cost in costs.items() if group and 2 * cost < unexplained]
        others = [_descend_from(guess, model, group, evidence, settings) for group in groups]
        if (found := _lowest([*filter(None, [best]), found, *others], costs)) is not best:
            best = replace(found, state=found.search.finish(found.state))
            if (fit := _scan_fit(model, best)).verdict.settled:
                break
    if fit is None:
        raise InputError("not a body: no person was found in it from any side")
    return fit


def refit(
    model: BodyModel, fit: ScanFit, evidence: Evidence, settings: FitSettings, limbs_changed: bool
) -> ScanFit:
    """Go on from `fit`, with `evidence` in the model's frame that has changed a little.

    Limbs are searched again only if their surface has changed, as a second search of the same hand
    may end elsewhere.
    """
    search, state = evidence.search(group_model(model, fit.group), settings), fit.parameters
    if model.groups is not None:
        state = replace(state, betas=model.groups.standardised(fit.group, state.betas))
    state = search.finish(search.descend(state)) if limbs_changed else search.settle(state)
    return _scan_fit(model, _Proposal(fit.source, fit.group, fit.to_model, evidence, search, state))


def _lowest(proposals: list[_Proposal], costs: dict[int, float]) -> _Proposal:
    """All are compared at the same noise in the scan's unit, or the smallest scale would win."""

    def energy(each: _Proposal) -> float:
        widening = each.to_model.scale / proposals[0].to_model.scale
        return costs[each.group] + each.search.energy(each.state)(each.state, widening)

    return min(proposals, key=energy) if proposals[1:] else proposals[0]


def _descend_from(
    guess: Guess, model: BodyModel, group: int, evidence: Evidence, settings: FitSettings
) -> _Proposal:
    own, evidence = group_model(model, group), evidence.labelled_like(guess.markers)
    markers = guess.markers + evidence.landmarks
    state = Parameters.zero(len(own.parents), own.components)
    to_model = place(own, markers, guess.rotation)
    state = replace(state, pose=state.pose + guess.pose, hand_pose=guess.hand_pose)
    state, evidence = fit_markers(own, markers.moved(to_model), state), evidence.moved(to_model)
    search = evidence.search(own, settings)
    return _Proposal(guess.source, group, to_model, evidence, search, search.descend(state))


def _scan_fit(model: BodyModel, found: _Proposal) -> ScanFit:
    state, evidence = found.state, found.evidence
    vertices = posed_mesh(found.search.model, state)
    verdict, person, skin = read_verdict(found.search, state, evidence, found.source == "landmarks")
    if model.groups is not None:
        state = replace(state, betas=model.groups.betas(found.group, state.betas))
    cloud = replace(evidence.cloud, clutter=0.0).only(person)
    fitted = found.to_model, cloud, skin[person], evidence.landmarks, state, vertices
    return ScanFit(*fitted, verdict, found.source, found.group, evidence.joints)
