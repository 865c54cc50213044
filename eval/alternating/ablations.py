"""Training with a block or a term left out (Chen et al., Section 5.1)."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from coreg.body.model_file import load_model
from coreg.eval.correspondence import score
from eval.bench import Bench, table
from eval.measures import area_by_error, smoothing_moves, unseen_fit_mm
from eval.variants import train_without, variant

_SCANS = 20
_LARGE_MM = 5
VARIANTS: dict[str, tuple[dict[str, Any], tuple[str, ...]]] = {
    "default": ({}, ()),
    "no relief": ({"relief": {"enabled": False}}, ()),
    "W not biharmonic": ({"weights": {"smoothness": 0, "creases": 0}}, ()),
    "W not learned": ({}, ("weights",)),
}
"""For each variant: the settings, and the blocks that are left out."""


def measured(bench: Bench, config: dict[str, Any], left_out: tuple[str, ...]) -> list[str]:
    starter, cases = load_model(), bench.seen[:_SCANS]
    start = replace(starter, correctives=0 * starter.correctives)
    scans = {case.name: (case.name, case.subject) for case in cases}
    training = variant(bench.trained_on_all(), bench.work / "variant", config, scans, start)
    store = train_without(training, left_out).store
    shared, surface, areas = store.shared(), starter.template.surface, []
    for member in training.members:
        scan, subject = store.scan(member.number), store.subject(member.subject)
        misses = np.linalg.norm(shared.skinned(subject, scan) - scan.vertices, axis=1)
        excess = smoothing_moves(surface, scan.vertices) - smoothing_moves(surface, subject.rest)
        areas.append(
            [area_by_error(surface, x.clip(0))[_LARGE_MM:].sum() for x in (misses, excess)]
        )
    (missed, rough), errors = 1e4 * np.mean(areas, axis=0), score(cases, training.run.path)
    row = [
        f"{missed:.0f}",
        f"{rough:.1f}",
        f"{surface.mass @ smoothing_moves(surface, shared.weights):.4f}",
        *(f"{errors[key]:.3f}" for key in ("intra_cm", "inter_cm")),
        f"{unseen_fit_mm(bench, load_model(training.run.model)):.2f}",
    ]
    shutil.rmtree(training.run.path)
    return row


def run(bench: Bench) -> Iterator[str]:
    header = ["", "missed cm²", "rough cm²", "W's roughness", "intra cm", "inter cm", "held out mm"]
    yield table(header, ([name, *measured(bench, *setup)] for name, setup in VARIANTS.items()))
