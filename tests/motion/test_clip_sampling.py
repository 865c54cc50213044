"""When a glTF clip begins, how its splines run, and how high SMPL-X's clips stand."""

import base64
import json

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from coreg import InputError
from coreg.motion.clips import read_animation
from coreg.motion.motion_file import read_motion


def clip_of(folder, *tracks):
    """Each track, of times, translations and an interpolation, moves a node of its own."""
    arrays = [np.array(each, "<f4") for times, values, _ in tracks for each in (times, values)]
    document = {
        "nodes": [{} for _ in tracks],
        "buffers": [{"uri": "data:," + base64.b64encode(a.tobytes()).decode()} for a in arrays],
        "bufferViews": [{"buffer": n, "byteLength": a.nbytes} for n, a in enumerate(arrays)],
        "accessors": [
            {"bufferView": n, "componentType": 5126, "count": len(a)}
            | {"type": "SCALAR" if a.ndim == 1 else "VEC3"}
            for n, a in enumerate(arrays)
        ],
    }
    samplers, channels = [], []
    for n, (_, _, how) in enumerate(tracks):
        samplers.append({"input": 2 * n, "output": 2 * n + 1, "interpolation": how})
        channels.append({"sampler": n, "target": {"node": n, "path": "translation"}})
    document["animations"] = [{"samplers": samplers, "channels": channels}]
    (folder / "a.gltf").write_text(json.dumps(document))
    return read_animation(folder / "a.gltf")


@pytest.mark.parametrize("seed", range(3))
def test_a_spline_leaves_and_reaches_a_key_with_different_slopes(tmp_path, seed):
    keys, triples = [0, 0.5, 2], np.random.default_rng(seed).normal(size=(3, 3, 3))
    clip = clip_of(tmp_path, (keys, triples.reshape(-1, 3), "CUBICSPLINE"))
    times = np.arange(len(clip.positions)) / clip.rate
    for n in (0, 1):
        slopes = triples[n, 2], triples[n + 1, 0]
        piece = CubicHermiteSpline(keys[n : n + 2], triples[n : n + 2, 1], slopes)
        own = (keys[n] <= times) & (times <= keys[n + 1])
        np.testing.assert_allclose(clip.positions[own, 0], piece(times[own]), atol=1e-6)


def test_a_splines_times_must_increase(tmp_path):
    with pytest.raises(InputError, match=r"a\.gltf: .*do not increase"):
        clip_of(tmp_path, ([0, 1, 1, 2], np.zeros((12, 3)), "CUBICSPLINE"))


def test_a_clip_begins_with_its_earliest_key(tmp_path):
    early, late = ([0, 2], [[0, 0, 0], [2, 0, 0]], "LINEAR"), ([1, 1.5, 2], np.eye(3), "LINEAR")
    clip = clip_of(tmp_path, early, late)
    np.testing.assert_allclose(clip.positions[:, 0, 0], np.linspace(0, 2, 49))
    np.testing.assert_allclose(clip.positions[:25, 1], [[1, 0, 0]] * 25)


@pytest.mark.parametrize(("joints", "pelvis"), [(24, -0.22), (52, -0.22), (55, -0.351)])
def test_each_smpl_model_has_its_own_pelvis_height(starter, tmp_path, joints, pelvis):
    """Whichever model puts its pelvis at 0.95 m, the hip joints lie 9 to 10 cm under that."""
    np.savez(tmp_path / "a.npz", poses=np.zeros((1, 3 * joints)), trans=[[0, 0.95 - pelvis, 0]])
    motion = read_motion(tmp_path / "a.npz", starter)
    posed = starter(pose=motion.poses[0], translation=motion.translations[0]).joints
    assert posed[starter.joint_names.index("left_hip"), 1] == pytest.approx(0.855, abs=0.01)
