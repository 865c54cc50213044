"""How near W and B come to the synthetic people's own, given their true meshes and poses."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from coreg.alternating.correctives import corrective_moments, corrective_support, solve_correctives
from coreg.alternating.initial import initial_shared
from coreg.alternating.settings import CorrectiveSettings, WeightSettings
from coreg.alternating.shape import deformation_to
from coreg.alternating.state import Registration, Shared, Subject
from coreg.alternating.weights import Candidates, solve_weights, weight_moments
from coreg.archive import read_archive
from coreg.linalg.backend import HostArray
from coreg.synthetic.people import ARTIST_WEIGHTS_PATH, population
from eval.alternating.skeletons import bone_heat
from eval.bench import Bench, table

Scans = list[tuple[Subject, Registration]]
_POSES = 10
_PEOPLE, _HELD_OUT_PEOPLE, _TRUTH_PEOPLE = 3, 2, 12
_ITERATIONS = 4
_HARDLY_ANY_PRIOR = CorrectiveSettings(smoothness=0.004, prior=0.01)
VARIANTS = {
    "default": WeightSettings(),
    "the paper's": WeightSettings(relative=False, creases=0),
}


def true_scans(count: int, rng: np.random.Generator) -> Scans:
    people, scans = population(), []
    template = people.starter.template
    for person in (people.person(rng) for _ in range(count)):
        deformation = deformation_to(template.surface, person.rest)
        subject = Subject(person.rest, deformation, person.joints, prior=person.rest)
        for pose in (people.random_pose(person, rng) for _ in range(_POSES)):
            transforms = template.skeleton.transforms(person.joints, pose, np.zeros(3))
            scans.append((subject, Registration(people.posed(person, pose), pose, transforms)))
    return scans


def learn_weights(shared: Shared, scans: Scans, settings: WeightSettings) -> Shared:
    candidates = Candidates(shared.template, shared.weights)
    moments = reduce(add, (weight_moments(shared, candidates, *pair) for pair in scans))
    solved = solve_weights(shared, candidates, moments, settings, max_steps=2)
    return replace(shared, weights=solved.value)


def learn_correctives(shared: Shared, scans: Scans, settings: CorrectiveSettings) -> Shared:
    support = corrective_support(shared)
    moments = corrective_moments(shared, support, scans)
    return replace(shared, correctives=solve_correctives(shared, support, moments, settings).value)


def _errors(shared: Shared, truth: Shared, scans: Scans) -> HostArray:
    """Return the RMS errors of W, of B's offsets in mm, and of the posed vertices in mm."""

    def rms(differences: list[HostArray]) -> float:
        squares = (np.array(differences) ** 2).sum(axis=2).mean(axis=0)
        return float(np.sqrt(shared.template.surface.mass @ squares))

    offsets = [shared.offsets(scan) - truth.offsets(scan) for _, scan in scans]
    posed = [shared.skinned(subject, scan) - scan.vertices for subject, scan in scans]
    return np.array([rms([shared.weights - truth.weights]), 1000 * rms(offsets), 1000 * rms(posed)])


def run(bench: Bench) -> Iterator[str]:
    starter, rng = population().starter, np.random.default_rng(0)
    scans, held_out, many = (
        true_scans(count, rng) for count in (_PEOPLE, _HELD_OUT_PEOPLE, _TRUTH_PEOPLE)
    )
    plain = replace(starter, correctives=0 * starter.correctives)
    true_weights = read_archive(ARTIST_WEIGHTS_PATH, "weights")["weights"]
    truth = initial_shared(replace(plain, weights=true_weights))
    for _ in range(2):  # the people's bulges are not linear in the pose; find the B nearest to them
        truth = learn_correctives(truth, many, _HARDLY_ANY_PRIOR)
    heat = replace(plain, weights=bone_heat(plain, plain.joint_regressor @ plain.mean))
    rows = []
    for origin, start in {"starter": starter, "bone heat, B = 0": heat}.items():
        for name, settings in VARIANTS.items():
            shared = initial_shared(start)
            before = _errors(shared, truth, held_out)
            for _ in range(_ITERATIONS):
                shared = learn_weights(shared, scans, settings)
                shared = learn_correctives(shared, scans, CorrectiveSettings())
            pairs = zip(before, _errors(shared, truth, held_out), strict=True)
            rows.append([origin, name, *(f"{old:.3g} → {new:.3g}" for old, new in pairs)])
    yield table(["from", "W's term", "W", "B, mm", "posed vertices, mm"], rows)
