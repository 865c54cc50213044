"""The verdict by part, on synthetic scans."""

import numpy as np
import pytest

from coreg.body.parameters import Parameters
from coreg.body.parts import joint_parts, part_weight
from coreg.fitting.settings import FitSettings
from coreg.io.scans import Scan
from coreg.registration.evidence import Evidence
from coreg.registration.verdict.parts import judge_parts
from coreg.registration.verdict.status import read_verdict
from coreg.scan.cloud import sample_scan


def cloud_of(model, vertices, rng, kept=None):
    faces = model.faces[model.template.exposed]
    return sample_scan(
        Scan(vertices, faces if kept is None else faces[kept[faces].all(1)]), 30_000, rng
    )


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
    assert judge_parts(starter, body, cloud) == {part: "unseen"}


def test_a_hole_lists_nothing(starter, rng):
    back = starter.mean[np.abs(starter.mean[:, :2] - starter().joints[6, :2]).max(1) < 0.03]
    kept = np.linalg.norm(starter.mean - back[back[:, 2].argmin()], axis=1) > 0.09
    assert judge_parts(starter, starter.mean, cloud_of(starter, starter.mean, rng, kept)) == {}


def test_open_fingers_in_a_closed_hand_are_doubtful(starter, rng):
    cloud = cloud_of(starter, bent(starter, "right_hand", [1.5, 0, 0]), rng)
    assert judge_parts(starter, starter.mean, cloud) == {"right_hand": "doubtful"}


def test_a_head_inside_a_larger_one_is_doubtful(starter, rng):
    centre = starter().joints[starter.joint_names.index("head")]
    larger = starter.mean + 0.5 * starter.weights[:, [15]] * (starter.mean - centre)
    assert judge_parts(starter, starter.mean, cloud_of(starter, larger, rng)) == {
        "head": "doubtful"
    }


def test_a_part_that_the_scan_lacks_is_ok_and_one_that_lies_elsewhere_is_not(starter, rng):
    def status(cloud):
        evidence, rest = Evidence(cloud), Parameters.zero(24, starter.components)
        return read_verdict(evidence.search(starter, FitSettings()), rest, evidence, False)[
            0
        ].status

    forearm = starter.weights @ starter.template.skeleton.subtrees[18] > 0.5
    assert status(cloud_of(starter, starter.mean, rng, ~forearm)) == "ok"
    assert status(cloud_of(starter, bent(starter, "left_elbow", [1.5, 0, 0]), rng)) == "suspect"
