"""Table 2 and Fig. 11 of Chen et al., under the paper's own conditions.

Training begins from an even mesh of the paper's size, with 19 free parts, bone-heat weights and no
correctives, and has the settings of `--preset paper`.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import igl
import numpy as np

from coreg.alternating.blendscape import blendscape_moments, solve_blendscape
from coreg.alternating.initial import initial_registration, initial_shared, initial_subject
from coreg.alternating.parts import solve_free_parts
from coreg.alternating.registration import solve_registration
from coreg.alternating.shape import deformation_to, solve_shape
from coreg.alternating.state import Registration, Shared, Subject
from coreg.body.model import BodyModel, without_joints
from coreg.body.model_file import load_model
from coreg.body.posing import PartTransforms
from coreg.geometry.anchors import Anchors
from coreg.io.scans import Scan
from coreg.linalg.backend import HostArray
from coreg.registration.scan_fit import load_fit
from coreg.rigging.rig import Rig, rigged_model
from coreg.scan.cloud import Cloud, sample_scan
from coreg.scan.markers import NO_MARKERS
from coreg.settings import PRESETS
from eval.alternating.recovery import learn_correctives, learn_weights, true_scans
from eval.alternating.skeletons import bones_of
from eval.bench import Bench, table
from eval.measures import smoothing_moves

_PAPER = PRESETS["paper"]
_FACES = 30_260
_PEOPLE, _ITERATIONS, _POINTS = 2, 4, 30_000
_ROUGH_MM = 2, 5
_FINE_PARTS = ("head", "wrist", "ankle")  # their own detail is rougher than any fault of skinning
VARIANTS = {
    "neither W nor B": "Q",
    "B": "BQ",
    "B, no BlendSCAPE": "B",
    "W": "WQ",
    "W and B": "WBQ",
}
"""What each one learns."""


class Person(NamedTuple):
    subject: Subject
    scans: list[Registration]
    clouds: list[Cloud]


@dataclass(frozen=True)
class EvenModel:
    model: BodyModel
    places: Anchors
    """Its vertices, on the starter."""

    @classmethod
    def build(cls) -> "EvenModel":
        source = without_joints(load_model(), _PAPER.rigid_joints)
        fine = igl.upsample(source.mean, source.faces.astype(np.int32))
        vertices, faces = igl.decimate(*fine, _FACES)[:2]
        places = Anchors.closest(vertices, source.mean, source.faces)
        hidden = np.zeros(len(source.mean))
        hidden[source.faces[~source.template.exposed]] = 1
        joints = source.joint_regressor @ source.mean
        rig = Rig(vertices, faces.astype(int), joints, source.parents, source.joint_names)
        exposed = (places.on(hidden) < 0.5)[faces].all(axis=1)
        rig = replace(rig, bones=bones_of(source, joints), exposed=exposed)
        return cls(rigged_model(rig), places)

    def person(self, on_starter: Person) -> Person:
        """Carry a person over from the starter. As in the paper, the template is the only prior."""
        model, rest = self.model, self.places.on(on_starter.subject.rest)
        kept, scans = [load_model().joint_names.index(name) for name in model.joint_names], []
        for scan in on_starter.scans:
            moved = PartTransforms(*(x[kept] for x in vars(scan.transforms).values()))
            pose = model.template.skeleton.pose_of(moved.rotations)
            scans.append(Registration(self.places.on(scan.vertices), pose, moved))
        deformation = deformation_to(model.template.surface, rest)
        subject = Subject(rest, deformation, on_starter.subject.joints[kept], prior=model.mean)
        return Person(subject, scans, on_starter.clouds)


def _scanned_people(bench: Bench) -> Iterator[Person]:
    starter, run = load_model(), bench.trained_on_all()
    for name in sorted({case.subject for case in bench.cases})[:_PEOPLE]:
        files = (run.first_fit(case.name) for case in bench.cases if case.subject == name)
        fits = [load_fit(file).straightened(starter) for file in files]
        subject = initial_subject(starter, np.array([fit.parameters.betas for fit in fits]))
        scans = [initial_registration(starter, fit.vertices, fit.parameters) for fit in fits]
        yield Person(subject, scans, [fit.skin_cloud for fit in fits])


def _synthetic_people() -> Iterator[Person]:
    """They begin from their true meshes, so that any roughness comes from training."""
    rng, template = np.random.default_rng(0), load_model().template
    for _ in range(_PEOPLE):
        subjects, scans = zip(*true_scans(1, rng), strict=True)
        surfaces = (Scan(scan.vertices, template.faces[template.exposed]) for scan in scans)
        yield Person(subjects[0], list(scans), [sample_scan(x, _POINTS, rng) for x in surfaces])


def _iterate(shared: Shared, people: list[Person], learned: str) -> tuple[Shared, list[Person]]:
    """One iteration of Algorithm 1."""
    people = [
        one._replace(scans=[solve_free_parts(shared, one.subject, x).value for x in one.scans])
        for one in people
    ]
    pairs, edges = [(one.subject, scan) for one in people for scan in one.scans], "Q" in learned
    if "W" in learned:
        shared = learn_weights(shared, pairs, _PAPER.weights)
    if "B" in learned:
        shared = learn_correctives(shared, pairs, _PAPER.correctives)
    if edges:
        solved = solve_blendscape(shared, blendscape_moments(shared, pairs), _PAPER.blendscape)
        shared = replace(shared, face_correctives=solved.value)
    # Without S's smoothness, the shape step only averages the unposed registrations.
    shape, results = _PAPER.shape if edges else replace(_PAPER.shape, smoothness=0), []
    for subject, scans, clouds in people:
        subject = solve_shape(shared, subject, scans, shape, edges).value
        scans = [
            solve_registration(shared, subject, *pair, NO_MARKERS, _PAPER.registration, edges).value
            for pair in zip(scans, clouds, strict=True)
        ]
        results.append(Person(subject, scans, clouds))
    return shared, results


def _rough_areas(model: BodyModel, meshes: list[HostArray]) -> str:
    """Return the mean areas of trunk and limbs in cm^2 that smoothing moves by `_ROUGH_MM`."""
    surface, fine = model.template.surface, [x.endswith(_FINE_PARTS) for x in model.joint_names]
    areas = 1e4 * surface.area * surface.mass * (model.weights[:, fine].sum(axis=1) < 0.05)
    moves = 1000 * np.array([smoothing_moves(surface, mesh) for mesh in meshes])
    return " / ".join(f"{((moves > mm) @ areas).mean():.1f}" for mm in _ROUGH_MM)


def _measured(model: BodyModel, people: list[Person], learned: str) -> list[str]:
    shared = initial_shared(model)
    for _ in range(_ITERATIONS):
        shared, people = _iterate(shared, people, learned)
    meshes = [x.vertices for one in people for x in one.scans], [x.subject.rest for x in people]
    return [_rough_areas(model, each) for each in meshes]


def run(bench: Bench) -> Iterator[str]:
    even = EvenModel.build()
    corpora = [list(map(even.person, x)) for x in (_scanned_people(bench), _synthetic_people())]
    rows = (
        [name, *(cell for people in corpora for cell in _measured(even.model, people, learned))]
        for name, learned in VARIANTS.items()
    )
    yield table(["learned", "FAUST", "its rest meshes", "synthetic", "its rest meshes"], rows)
