"""Other people's clips: any names, any bones' axes, BVH or glTF."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import coreg
from coreg.cli.main import main
from coreg.io.formats.bvh import parse_bvh
from coreg.io.scans import read_scan
from coreg.motion.clips import read_bvh
from coreg.motion.motion_file import read_motion
from coreg.motion.retarget import smpl_rotations
from coreg.rigging.bone_names import human_joints
from tests.support.motions import random_poses, write_bvh

FRAMES = [
    {},
    {
        "LeftForeArm": [0, -80, 0],
        "RightLeg": [0, 0, 70],
        "LeftArm": [-50, 0, 20],
        "Hips": [0, 30, 0],
    },
    {"RightForeArm": [0, 60, 0], "LeftLeg": [0, 0, 40], "Head": [0, 40, 0], "Spine": [0, 0, 20]},
]
LIMBS = "hip", "knee", "ankle", "shoulder", "elbow", "wrist"
OURS = "UpLeg", "Leg", "Foot", "Arm", "ForeArm", "Hand"
SCHEMES = {
    "HumanIK": ("Character1_{Side}{}", OURS),
    "Rokoko": ("{Side}{}", ("Thigh", "Shin", "Foot", "Arm", "ForeArm", "Hand")),
    "Unreal": ("{}_{s}", ("thigh", "calf", "foot", "upperarm", "lowerarm", "hand")),
    "Rigify": ("DEF-{}.{S}", ("thigh", "shin", "foot", "upper_arm", "forearm", "hand")),
    "VRoid": ("J_Bip_{S}_{}", ("UpperLeg", "LowerLeg", "Foot", "UpperArm", "LowerArm", "Hand")),
    "Biped": ("Bip01 {S} {}", ("Thigh", "Calf", "Foot", "UpperArm", "Forearm", "Hand")),
    "Daz": ("{s}{}", ("ThighBend", "Shin", "Foot", "ShldrBend", "ForearmBend", "Hand")),
    "unknown": ("{}{s}", ("a", "b", "c", "d", "e", "f")),
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return write_bvh(tmp_path_factory.mktemp("clip") / "clean.bvh", FRAMES)


def renamed(clean, path, scheme):
    (form, words), text = SCHEMES[scheme], clean.read_text()
    for side in ("Left", "Right"):
        for old, new in zip(OURS, words, strict=True):
            name = form.format(new, Side=side, S=side[0], s=side[0].lower())
            text = text.replace(f"rig:{side}{old}\n", f"{name}\n")
    path.write_text(text.replace("rig:", "Character1_" if scheme == "HumanIK" else ""))
    return path


def assert_same(first, second):
    np.testing.assert_allclose(first.poses, second.poses, atol=1e-4)
    np.testing.assert_allclose(first.translations, second.translations, atol=1e-4)


@pytest.mark.parametrize("scheme", list(SCHEMES)[:-1])
def test_the_usual_names_are_known(starter, clean, tmp_path, scheme):
    other = renamed(clean, tmp_path / "a.bvh", scheme)
    assert_same(read_motion(other, starter), read_motion(clean, starter))


@pytest.mark.parametrize("ending", ["json", "csv"])
def test_a_joint_map_names_the_rest(starter, clean, tmp_path, ending):
    clip, file = renamed(clean, tmp_path / "a.bvh", "unknown"), tmp_path / f"map.{ending}"
    with pytest.raises(coreg.InputError, match=r"a.bvh: .* left hip; .*--joint-map"):
        read_motion(clip, starter)

    def written(sides, **changes):
        pairs = {
            f"{side}_{k}": b + s for side, s in sides for k, b in zip(LIMBS, "abcdef", strict=True)
        }
        rows = "".join(f"{joint};{bone}\r\n" for joint, bone in (pairs | changes).items())
        file.write_text(json.dumps(pairs | changes) if ending == "json" else f"Joint;Bone\n{rows}")
        return file

    sides = ("left", "l"), ("right", "r")
    assert_same(read_motion(clip, starter, joint_map=written(sides)), read_motion(clean, starter))
    for changes, cause in {"left_knee": "no bone 'zz'", "left_nee": "such as 'left_knee'"}.items():
        with pytest.raises(coreg.InputError, match=f"map.{ending}: .*{cause}"):
            read_motion(clip, starter, joint_map=written(sides, **{changes: "zz"}))
    with pytest.raises(coreg.InputError, match="left and right were swapped"):
        read_motion(clip, starter, joint_map=written([("left", "r"), ("right", "l")]))


@settings(derandomize=True, max_examples=10, deadline=None)
@given(seed=st.integers(0, 2**31))
def test_the_bones_axes_do_not_matter(clean, seed):
    clip, up = read_bvh(clean), np.eye(3)[1]
    axes = Rotation.random(len(clip.names), seed).as_matrix()
    other = replace(clip, rotations=clip.rotations @ axes, rest=np.nan * clip.rest)
    joints = human_joints(clip.names, clip.parents, {})
    np.testing.assert_allclose(*(smpl_rotations(c, joints, up) for c in (other, clip)), atol=1e-6)


def test_hinges_bend_and_do_not_wring(starter, clean):
    skeleton, motion = starter.template.skeleton, read_motion(clean, starter)
    angles = np.degrees([skeleton.angles(pose) for pose in motion.poses])
    at = starter.joint_names.index
    np.testing.assert_allclose((angles[1] - angles[0])[at("left_elbow")], [80, 0, 0], atol=3)
    np.testing.assert_allclose((angles[1] - angles[0])[at("right_knee")], [70, 0, 0], atol=5)
    turned = (angles[2] - angles[0])[[at("neck"), at("head")], 2].sum()
    assert turned == pytest.approx(40, abs=2)


def test_a_row_too_many_gets_a_note_and_one_too_few_is_refused(starter, clean, tmp_path, caplog):
    lines, path = clean.read_text().splitlines(), tmp_path / "a.bvh"
    path.write_text("\n".join([*lines, lines[-1]]))
    assert_same(read_motion(path, starter), read_motion(clean, starter))
    assert "announces 3 frames and holds 4" in caplog.text
    path.write_text("\n".join(lines[:-1]))
    with pytest.raises(coreg.InputError, match="announces 3 frames"):
        read_motion(path, starter)


def test_position_channels_may_add_to_the_offsets(clean):
    head, motion = clean.read_text().split("MOTION")
    head = re.sub("CHANNELS 3", "CHANNELS 6 Xposition Yposition Zposition", head)
    rows = np.loadtxt(motion.splitlines()[3:]).reshape(3, -1, 3)
    moving = np.stack([0 * rows[:, 2:], rows[:, 2:]], axis=2).reshape(3, -1)
    lines = [" ".join(map(str, row)) for row in np.hstack([rows[:, :2].reshape(3, -1), moving])]
    clip = parse_bvh("\n".join([head, "MOTION", *motion.splitlines()[1:3], *lines]))
    np.testing.assert_allclose(clip.positions, read_bvh(clean).positions, atol=1e-9)


def test_a_gltf_animation_plays_with_its_fingers(starter, tmp_path, rng, caplog):
    poses, shifts = random_poses(starter, 6, rng), rng.normal(size=(6, 3))
    hands = starter.fingers.hand_pose(starter.fingers.grips[[-1, 1]])
    np.savez(tmp_path / "a.npz", pose=poses, translation=shifts, hand_pose=hands)
    coreg.export_model(None, path := tmp_path / "a.gltf", betas=[0], motion=tmp_path / "a.npz")
    document = json.loads(path.read_text())
    document["animations"].append(document["animations"][0] | {"name": "again"})
    path.write_text(json.dumps(document))
    motion = read_motion(path, starter)
    assert "--animation chooses from again" in caplog.text and motion.rate == 30
    found = starter(pose=motion.poses, translation=motion.translations, hand_pose=motion.hand_poses)
    misses = found.joints - starter(pose=poses, translation=shifts).joints
    assert np.linalg.norm(misses, axis=2).mean() < 0.03
    bent = starter(hand_pose=[motion.hand_poses[0], hands, 0 * hands]).vertices
    own, open_hand = np.linalg.norm(bent[[0, 2]] - bent[1], axis=2).mean(axis=1)
    assert own < open_hand / 4
    with pytest.raises(coreg.InputError, match="no animation 'agin'; is it 'again'"):
        read_motion(path, starter, animation="agin")


def test_people_stand_on_the_ground_when_asked(clean, tmp_path):
    words = ["--betas", "-2", "--ground", "-o"]
    clip = ["--motion", str(clean), "--frames", "-3:-2"]
    assert main(["pose", *clip, *words, str(tmp_path / "a.ply")]) == 0
    assert main(["export", *words, str(tmp_path / "a.glb")]) == 0
    for name in ("a.ply", "a.glb"):
        assert read_scan(tmp_path / name).vertices[:, 1].min() == pytest.approx(0, abs=1e-5)
