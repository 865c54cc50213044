"""BVH and AMASS clips on the starter."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import coreg
from coreg.body.t_pose import SmplPoses
from coreg.io.scans import read_scan
from coreg.motion.motion_file import read_motion
from tests.support.motions import random_poses, write_bvh


@pytest.mark.parametrize("hanging", [False, True])
def test_a_bvh_clip_points_the_limbs_as_it_says(starter, tmp_path, hanging):
    up = {"LeftArm": [180 if hanging else 90, 0, 0], "RightLeg": [0, 0, 90], "root": [7, 15, 0]}
    motion = read_motion(write_bvh(tmp_path / "a.bvh", [{}, up], hanging), starter)
    bodies = starter(pose=motion.poses, translation=motion.translations)

    def direction(frame, start, end):
        bone = np.subtract(
            *bodies.joints[frame, [starter.joint_names.index(n) for n in (end, start)]]
        )
        return bone / np.linalg.norm(bone)

    found = [direction(n, "left_shoulder", "left_wrist") for n in (0, 1)]
    expected = [[0, -1, 0] if hanging else [1, 0, 0], [0, 1, 0], [0, 0, -1]]
    np.testing.assert_allclose(
        [*found, direction(1, "right_knee", "right_ankle")], expected, atol=1e-3
    )
    assert motion.rate == pytest.approx(25)
    assert abs(bodies.vertices[0, :, 1].min()) < 0.1  # the clip's ankles are on the ground
    assert np.diff(motion.translations[:, 0]) == pytest.approx(0.41, abs=0.01)  # half a leg


# The pelvis lies at `offset` from `trans` along the file's axes, and `to_hips` from its hip joints.
@pytest.mark.parametrize(
    ("joints", "rate", "offset", "to_hips"),
    [
        (52, "mocap_framerate", [0, -0.22, 0.03], 0.09),
        (55, "mocap_frame_rate", [0, -0.351, 0.012], 0.101),
    ],
    ids=["SMPL-H", "SMPL-X"],
)
def test_amass_motion_is_stood_upright(starter, tmp_path, rng, joints, rate, offset, to_hips):
    converter, native = SmplPoses(starter), random_poses(starter, 3, rng, 0.2)
    smpl, shifts = np.array(list(map(converter.to_smpl, native))), rng.normal(size=(3, 3))
    smpl[:, 22:] = 0
    expected, z_up = (
        np.array(list(map(converter.from_smpl, smpl))),
        Rotation.from_euler("x", np.pi / 2),
    )
    smpl[:, 0] = (z_up * Rotation.from_rotvec(smpl[:, 0])).as_rotvec()
    poses = np.hstack([smpl[:, :22].reshape(3, -1), np.zeros((3, 3 * joints - 66))])
    poses[:, -90:].reshape(3, 30, 3)[:, 0, 2] = -1  # the left index finger bends down
    other = {"gender": b"male", "markers_meta": {"pickled": 1}, rate: 120.0}
    np.savez(tmp_path / "a.npz", poses=poses, trans=z_up.apply(shifts), **other)
    files = coreg.pose(None, tmp_path / "out", motion=tmp_path / "a.npz", frames="1:")
    assert [file.name for file in files] == ["frame_00001.ply", "frame_00002.ply"]
    motion = read_motion(tmp_path / "a.npz", starter)
    hands, shift = motion.hand_poses[2], motion.translations[2]
    assert hands[0] @ starter.fingers.frames[0, :, 0] > 0.7 > np.abs(hands[1:]).max()
    posed, joints = starter(pose=expected[2], translation=shift, hand_pose=hands)
    pelvis = shifts[2] + z_up.inv().apply(offset)
    assert np.linalg.norm(joints[1:3].mean(axis=0) - pelvis) == pytest.approx(to_hips, abs=0.002)
    np.testing.assert_allclose(read_scan(files[1]).vertices, posed, atol=1e-5)
    assert motion[::4].rate == 30
