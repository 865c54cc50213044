"""Do the segmentations from five different initial skeletons converge? (Chen et al., Fig. 4)"""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from coreg.alternating.weights import segmentation
from coreg.body.bone_heat import Bones, bone_heat_weights
from coreg.body.joint_regressor import JointMoments
from coreg.body.model import BodyModel
from coreg.body.model_file import load_model
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.linalg.backend import HostArray
from eval.bench import Bench, table
from eval.variants import train_without, variant

_SKELETONS = 5
_SHIFT_M = 0.015
_SCANS = 30
FORMS: dict[str, dict[str, Any]] = {
    "default": {},
    "paper's form": {"weights": {"relative": False, "prior": 1e-4}},
}


def shifted(model: BodyModel, rng: np.random.Generator) -> BodyModel:
    """Return the model with its joints moved symmetrically, and bone-heat weights for them."""
    template, mirror = model.template, model.template.skeleton.mirror
    shifts = rng.normal(0, _SHIFT_M, (len(model.parents), 3))
    joints = model.joint_regressor @ model.mean + (shifts + shifts[mirror] * POINT_SIGNS) / 2**0.5
    bones = Bones.of_skeleton(joints, model.parents)
    weights = bone_heat_weights(template.surface, bones, len(joints))
    moments = JointMoments(template, joints, model.joint_regressor)
    moments.add(model.mean, joints)
    weights = (weights + weights[template.mirror][:, mirror]) / 2
    return replace(model, weights=weights, joint_regressor=moments.solve(ridge=1e-5)[0])


def _differences(weights: list[HostArray]) -> list[str]:
    shares = [100 * np.mean(a != b) for a, b in combinations(map(segmentation, weights), 2)]
    return [f"{summary:.1f}" for summary in (np.mean(shares), min(shares), max(shares))]


def run(bench: Bench) -> Iterator[str]:
    starts = [shifted(load_model(), np.random.default_rng(seed)) for seed in range(_SKELETONS)]
    scans = {case.name: (case.name, case.subject) for case in bench.seen[:_SCANS]}
    rows = [["before training", *_differences([start.weights for start in starts])]]
    folder = bench.work / "skeleton"
    for name, config in FORMS.items():
        each = (variant(bench.trained_on_seen(), folder, config, scans, start) for start in starts)
        learned = [train_without(training).store.shared().weights for training in each]
        rows.append([name, *_differences(learned)])
    shutil.rmtree(folder)
    yield table(["vertices in different parts, %", "mean of pairs", "least", "most"], rows)
