"""The verdict by part, on synthetic scans."""

import numpy as np
import pytest

from coreg.body.parameters import Parameters
from coreg.body.parts import joint_parts, part_weight
from coreg.body.person import baked
from coreg.fitting.settings import FitSettings
from coreg.io.scans import Scan
from coreg.registration.evidence import Evidence
from coreg.registration.verdict.parts import judge_parts
from coreg.registration.verdict.status import read_verdict
from coreg.registration.verdict.uncertainty import read_uncertainty, scan_distances
from coreg.scan.cloud import sample_scan


def cloud_of(model, vertices, rng, kept=None):
    faces = model.faces[model.template.exposed]
    return sample_scan(
        Scan(vertices, faces if kept is None else faces[kept[faces].all(1)]), 30_000, rng
    )


def uncertainty_of(model, body, cloud, covered=0.0):
    """`body` is the model's mean at any size."""
    sized = baked(model, body, model.joint_regressor @ body)
    return read_uncertainty(sized, Parameters.zero(24, 0), body, cloud, covered)


def listed(model, body, cloud):
    parts = judge_parts(model, uncertainty_of(model, body, cloud))
    return {name: each.verdict for name, each in parts.items()}


def bent(model, joint, angles):
    skeleton = model.template.skeleton
    every = np.zeros((len(skeleton), 3))
    every[skeleton.names.index(joint)] = angles
    return model(pose=skeleton.pose_from_angles(every)).vertices


def test_a_person_has_ten_parts_and_another_rig_its_chains(starter, tube):
    parts = dict(zip(starter.joint_names, joint_parts(starter.template.skeleton), strict=True))
    assert len(set(parts.values())) == 10
    own = [parts[joint] for joint in ("left_collar", "left_elbow", "left_hand", "right_ankle")]
    assert own == ["trunk", "left_arm", "left_hand", "right_foot"]
    names = joint_parts(tube.template.skeleton)
    assert len(set(names)) == 3 and set(names) < set(tube.joint_names)


@pytest.mark.parametrize("size", [0.4, 1.0])
@pytest.mark.parametrize("part", ["head", "left_hand", "right_foot"])
def test_a_part_that_is_cut_off_is_unseen(starter, rng, part, size):
    body = size * starter.mean
    cloud = cloud_of(starter, body, rng, part_weight(starter, [part]) < 0.5)
    assert listed(starter, body, cloud) == {part: "unseen"}


def test_a_hole_lists_nothing(starter, rng):
    back = starter.mean[np.abs(starter.mean[:, :2] - starter().joints[6, :2]).max(1) < 0.03]
    kept = np.linalg.norm(starter.mean - back[back[:, 2].argmin()], axis=1) > 0.09
    assert listed(starter, starter.mean, cloud_of(starter, starter.mean, rng, kept)) == {}


def test_open_fingers_in_a_closed_hand_are_doubtful(starter, rng):
    cloud = cloud_of(starter, bent(starter, "right_hand", [1.5, 0, 0]), rng)
    assert listed(starter, starter.mean, cloud) == {"right_hand": "doubtful"}


def test_a_head_inside_a_larger_one_is_doubtful(starter, rng):
    centre = starter().joints[starter.joint_names.index("head")]
    larger = starter.mean + 0.5 * starter.weights[:, [15]] * (starter.mean - centre)
    assert listed(starter, starter.mean, cloud_of(starter, larger, rng)) == {"head": "doubtful"}


def test_a_part_that_the_scan_lacks_is_ok_and_one_that_lies_elsewhere_is_not(starter, rng):
    def status(cloud):
        evidence, rest = Evidence(cloud), Parameters.zero(24, starter.components)
        return read_verdict(evidence.search(starter, FitSettings()), rest, evidence, False)[
            0
        ].status

    forearm = starter.weights @ starter.template.skeleton.subtrees[18] > 0.5
    assert status(cloud_of(starter, starter.mean, rng, ~forearm)) == "ok"
    assert status(cloud_of(starter, bent(starter, "left_elbow", [1.5, 0, 0]), rng)) == "suspect"


def test_uncertainty_doubles_on_a_part_that_is_cut_off_and_nowhere_else(starter, rng):
    shin = starter.weights @ starter.template.skeleton.subtrees[4] > 0.5
    whole, cut = (
        uncertainty_of(starter, starter.mean, cloud_of(starter, starter.mean, rng, kept))
        for kept in (None, ~shin)
    )
    head = part_weight(starter, ["head"]) > 0.5
    assert cut.total[shin].mean() > 0.05 > 10 * whole.total[shin].mean()
    assert cut.total[head].mean() == pytest.approx(whole.total[head].mean(), rel=0.2)
    assert 0.005 < cut.across[shin].mean() < 0.01 and whole.across[shin].mean() < 0.001


def test_the_mesh_may_slide_where_the_model_misses_the_scan(starter, rng):
    belly = np.exp(-(((starter.mean - [0, 0.1, 0.12]) / 0.1) ** 2).sum(axis=1))
    body, rest = starter.mean + belly[:, None] * [0, 0, 0.03], Parameters.zero(24, 0)
    slide = read_uncertainty(starter, rest, body, cloud_of(starter, body, rng)).slide
    assert slide[belly > 0.5].min() > 0.005 and slide[starter.mean[:, 1] < -0.5].max() < 1e-4


def test_skin_that_the_scan_lacks_is_not_shown_as_near_it(starter, rng):
    front = cloud_of(starter, starter.mean, rng, starter.mean[:, 2] > 0.02)
    errors = scan_distances(starter.template, starter.mean, front)[1]
    assert errors[starter.mean[:, 2] < -0.08].min() > 0.05
    assert np.median(errors[starter.mean[:, 2] > 0.05]) < 0.001
