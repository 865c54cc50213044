"""Do the segmentations from five different initial skeletons converge? (Chen et al., Fig. 4)"""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from coreg.alternating.weights import segmentation
from coreg.body.joint_regressor import JointMoments
from coreg.body.model import BodyModel, without_joints
from coreg.body.model_file import load_model
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.linalg.backend import HostArray
from coreg.rigging.bone_heat import Bones, bone_heat_weights
from coreg.settings import PRESETS
from eval.bench import Bench, table
from eval.variants import train_without, variant

_SKELETONS = 5
_SHIFT_M = 0.015
_SCANS = 20
_LEAF_REACH = 1.6  # a leaf's bone ends so many times as far from its joint as its part's centre
_FEWER_PARTS = "--preset=paper", "--iterations=0"  # first fits with the 19 parts
_LOOSE = {"weights": {"relative": False, "prior": 1e-4}, "parts": {"joint_spread": 0.1}}
FORMS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "default": ((), {}),
    "paper's weight energy, joints free of the regressor": ((), _LOOSE),
    "that, with the paper's free parts": (
        PRESETS["paper"].rigid_joints,
        _LOOSE | {"parts": {"free": True}},
    ),
}
"""The joints left out, and the settings."""


def _bones(model: BodyModel, joints: HostArray) -> Bones:
    """Link the `joints` (K, 3), and give each leaf a bone through the part that it has now."""
    parents, own = model.parents, model.joint_regressor @ model.mean
    shares = model.template.surface.mass[:, None] * model.weights
    centres = shares.T @ model.mean / shares.sum(axis=0)[:, None]
    leaves = np.setdiff1d(np.arange(1, len(parents)), parents)
    parts = np.concatenate([parents[1:], leaves])
    tips = np.vstack([joints[1:], (own + _LEAF_REACH * (centres - own))[leaves]])
    return Bones(parts, np.stack([joints[parts], tips], axis=1))


def shifted(model: BodyModel, rng: np.random.Generator) -> BodyModel:
    """Return the model with its joints moved symmetrically, and bone-heat weights for them."""
    template, mirror = model.template, model.template.skeleton.mirror
    shifts = rng.normal(0, _SHIFT_M, (len(model.parents), 3))
    joints = model.joint_regressor @ model.mean + (shifts + shifts[mirror] * POINT_SIGNS) / 2**0.5
    weights = bone_heat_weights(template.surface, _bones(model, joints), len(joints))
    moments = JointMoments(template, joints, model.joint_regressor)
    moments.add(model.mean, joints)
    weights = (weights + weights[template.mirror][:, mirror]) / 2
    return replace(model, weights=weights, joint_regressor=moments.solve(ridge=1e-5)[0])


def _differences(mass: HostArray, weights: list[HostArray]) -> str:
    shares = [100 * mass @ (a != b) for a, b in combinations(map(segmentation, weights), 2)]
    return f"{np.mean(shares):.1f} ({min(shares):.1f} to {max(shares):.1f})"


def compared(bench: Bench, rigid: tuple[str, ...], config: dict[str, Any]) -> list[str]:
    """Return the number of parts, and the differences before and after training."""
    model, folder = without_joints(load_model(), rigid), bench.work / "skeleton"
    starts = [shifted(model, np.random.default_rng(seed)) for seed in range(_SKELETONS)]
    scans = {case.name: (case.name, case.subject) for case in bench.seen[:_SCANS]}
    base = bench.run("seen_19", "train", bench.seen[:_SCANS], *_FEWER_PARTS) if rigid else None
    each = (variant(base or bench.trained_on_all(), folder, config, scans, s) for s in starts)
    learned = [train_without(training).store.shared().weights for training in each]
    shutil.rmtree(folder)
    mass = model.template.surface.mass
    return [
        str(len(model.parents)),
        _differences(mass, [s.weights for s in starts]),
        _differences(mass, learned),
    ]


def run(bench: Bench) -> Iterator[str]:
    rows = [[name, *compared(bench, *form)] for name, form in FORMS.items()]
    yield table(["area in different parts, %", "parts", "before", "after"], rows)
