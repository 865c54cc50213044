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
_JOINT_NOISE_M = 0.015
_SCANS = 20
_LEAF_BONE_LENGTH = 1.6  # relative to the distance from a leaf joint to its part's centre
_FEWER_PARTS = "--preset=paper", "--iterations=0"  # first fits with the 19 parts
_WEAK_PRIORS = {
    "weights": {"relative": False, "creases": 0, "prior": 1e-4},
    "parts": {"joint_spread": 0.1},
}
VARIANTS: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "default": ((), {}),
    "paper's weight energy, joints free of the regressor": ((), _WEAK_PRIORS),
    "that, with the paper's free parts": (
        PRESETS["paper"].rigid_joints,
        _WEAK_PRIORS | {"parts": {"free": True}},
    ),
}
"""For each variant: the joints that are left out, and the settings."""


def bones_of(model: BodyModel, joints: HostArray) -> Bones:
    """Return bones between the `joints` (K, 3), and one through the part of each leaf joint."""
    parents, rest = model.parents, model.joint_regressor @ model.mean
    areas = model.template.surface.mass[:, None] * model.weights
    centres = areas.T @ model.mean / areas.sum(axis=0)[:, None]
    leaves = np.setdiff1d(np.arange(1, len(parents)), parents)
    parts = np.concatenate([parents[1:], leaves])
    tips = np.vstack([joints[1:], (rest + _LEAF_BONE_LENGTH * (centres - rest))[leaves]])
    return Bones(parts, np.stack([joints[parts], tips], axis=1))


def bone_heat(model: BodyModel, joints: HostArray) -> HostArray:
    """Return symmetric bone-heat weights (V, K) for the `joints` (K, 3)."""
    template = model.template
    weights = bone_heat_weights(template.surface, bones_of(model, joints), len(joints))
    return (weights + weights[template.mirror][:, template.skeleton.mirror]) / 2


def perturb_skeleton(model: BodyModel, rng: np.random.Generator) -> BodyModel:
    """Return the model with its joints moved symmetrically, and bone-heat weights for them."""
    template, mirror = model.template, model.template.skeleton.mirror
    noise = rng.normal(0, _JOINT_NOISE_M, (len(model.parents), 3))
    joints = model.joint_regressor @ model.mean + (noise + noise[mirror] * POINT_SIGNS) / 2**0.5
    moments = JointMoments(template, joints, model.joint_regressor)
    moments.add(model.mean, joints)
    regressor = moments.solve(ridge=1e-5)[0]
    return replace(model, weights=bone_heat(model, joints), joint_regressor=regressor)


def _segmentation_differences(mass: HostArray, weights: list[HostArray]) -> str:
    percentages = [100 * mass @ (a != b) for a, b in combinations(map(segmentation, weights), 2)]
    return f"{np.mean(percentages):.1f} ({min(percentages):.1f} to {max(percentages):.1f})"


def compare_parts(bench: Bench, rigid: tuple[str, ...], config: dict[str, Any]) -> list[str]:
    """Return the number of parts, and the differences before and after training."""
    model, folder = without_joints(load_model(), rigid), bench.work / "skeleton"
    initial = [perturb_skeleton(model, np.random.default_rng(seed)) for seed in range(_SKELETONS)]
    scans = {case.name: (case.name, case.subject) for case in bench.seen[:_SCANS]}
    base = bench.run("seen_19", "train", bench.seen[:_SCANS], *_FEWER_PARTS) if rigid else None
    trainings = (variant(base or bench.trained_on_all(), folder, config, scans, s) for s in initial)
    learned = [train_without(training).store.shared().weights for training in trainings]
    shutil.rmtree(folder)
    mass = model.template.surface.mass
    return [
        str(len(model.parents)),
        _segmentation_differences(mass, [s.weights for s in initial]),
        _segmentation_differences(mass, learned),
    ]


def run(bench: Bench) -> Iterator[str]:
    rows = [[name, *compare_parts(bench, *setup)] for name, setup in VARIANTS.items()]
    yield table(["area in different parts, %", "parts", "before", "after"], rows)
