"""The LBS autoencoder's Table 1 and ablations, on generated bodies and hands (Li et al.)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.model_file import load_model
from coreg.fitting.point_model import PointModel
from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.surface import vertex_normals
from coreg.learned.autoencoder import POINTS, Decoder, encode, normalise_cloud, segment
from coreg.learned.layers import Weights
from coreg.learned.posing import Skin
from coreg.linalg.backend import HostArray, normalised
from coreg.rigging.rig_file import load_template
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from eval.bench import Bench, table
from eval.learned.shapes import HAND_PATH, Maker, bodies, hands

METHODS: dict[str, dict[str, Any]] = {
    "Plain Chamfer": {"structured": 0.0},
    "Fixed segmentation": {"joint": False},
    "Segmenter without deformed templates": {"deformed": False},
    "Full method": {},
    "That among 256 points, as in `coreg learn`": {"targets": POINTS},
}
_TARGETS = 2048  # with only 256, the spacing of a body's points would exceed any modality gap
_TRAINING_SHAPES, _TEST_SHAPES = 1000, 150
_PAIRS = 600  # of different test shapes, between which correspondences are scored
_PRETRAINING_STEPS, _TRAINING_STEPS = 2000, 1200  # once for all methods, then for each


@dataclass(frozen=True)
class Shapes:
    """n shapes, with the same m points of each, in the networks' frame."""

    clouds: HostArray
    """(n, m, 6)"""
    joints: HostArray
    """(n, K, 3)"""
    millimetres: HostArray
    """(n,): the length of one unit of the networks' frame."""

    @classmethod
    def generate(cls, model: BodyModel, make: Maker, count: int, seed: int) -> "Shapes":
        rng, samples, rows = np.random.default_rng(seed), model.template.coarse_samples, []
        for vertices, joints in (make(rng) for _ in range(count)):
            normals = normalised(samples.on(vertex_normals(vertices, model.faces)))
            cloud, centre, scale = normalise_cloud(samples.on(vertices), normals)
            rows.append((cloud, scale * (joints - centre), 1000 / scale))
        return cls(*map(np.array, zip(*rows, strict=True)))


def decoder_at(model: BodyModel, anchors: Anchors, mass: HostArray) -> Decoder:
    skin = Skin.of(PointModel.on_surface(model, anchors), 0)
    return Decoder(skin, model.template.skeleton.frames.astype("f4"), mass.astype("f4"))


def evaluate(model: BodyModel, weights: Weights, shapes: Shapes) -> list[str]:
    """Return reconstruction, pose and correspondence errors in mm, and segmentation accuracy."""
    rng, samples = np.random.default_rng(0), model.template.coarse_samples
    decoder = decoder_at(model, samples, np.full(len(samples), 1 / len(samples)))
    taken, points = rng.permutation(len(samples))[:POINTS], shapes.clouds[..., :3]
    few = shapes.clouds[:, taken]
    decoded = decoder.decode(weights, encode(weights, few))
    pairs = list(zip(points, decoded.vertices, strict=True))
    to_mesh = np.array([Neighbours(mesh).nearest(cloud) for cloud, mesh in pairs])
    to_scan = np.array([Neighbours(cloud).nearest(mesh) for cloud, mesh in pairs])

    def lengths(offsets: HostArray, rows: HostArray | slice = slice(None)) -> HostArray:
        return np.linalg.norm(offsets, axis=2) * shapes.millimetres[rows, None]

    every = np.arange(len(points))[:, None]
    forward, backward = (
        points - decoded.vertices[every, to_mesh],
        decoded.vertices - points[every, to_scan],
    )
    reconstruction = np.sqrt((lengths(forward) ** 2 + lengths(backward) ** 2).mean(axis=1))
    a = rng.integers(len(points), size=_PAIRS)
    b = (a + rng.integers(1, len(points), _PAIRS)) % len(points)
    mapped = points[b[:, None], to_scan[b[:, None], to_mesh[a]]]
    right = segment(weights, few).argmax(axis=2) == samples.on(model.weights).argmax(axis=1)[taken]
    errors = reconstruction, lengths(decoded.joints - shapes.joints), lengths(mapped - points[b], b)
    return [f"{each.mean():.1f}" for each in (*errors, 100 * right)]


def _rig_table(seen: HostArray, unseen: HostArray, rig: str) -> str:
    from coreg.learned.training.autoencoder import AutoencoderTraining, Method
    from coreg.learned.training.optimiser import Trainer

    model = load_model() if rig == "Bodies" else load_template(HAND_PATH)
    makers = (bodies(seen), bodies(unseen)) if rig == "Bodies" else (hands(model),) * 2
    training, testing = (
        Shapes.generate(model, makers[0], _TRAINING_SHAPES, 0),
        Shapes.generate(model, makers[1], _TEST_SHAPES, 1),
    )
    learner = AutoencoderTraining(model)
    pretrained = learner.pretrain(Trainer(_PRETRAINING_STEPS))
    rows = [["Pretrained on the rig alone", *evaluate(model, pretrained, testing)]]
    for name, changes in METHODS.items():
        method = Method(**{"targets": _TARGETS, **changes})
        weights = learner.train(pretrained, training.clouds, method, Trainer(_TRAINING_STEPS))
        rows.append([name, *evaluate(model, weights, testing)])
    return table([rig, "reconstruction mm", "pose mm", "correspondence mm", "parts right, %"], rows)


def run(bench: Bench) -> Iterator[str]:
    clips = bench.captured(held_out=False), bench.captured(held_out=True)
    yield from Workers.start(None, Progress()).map(_rig_table, ["Bodies", "Hands"], *clips)
