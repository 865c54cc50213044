"""The LBS autoencoder's Table 1 and ablations, on hands far from their rig (Li et al.)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from coreg.body.model import BodyModel
from coreg.fitting.point_model import PointModel
from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.surface import vertex_normals
from coreg.learned.autoencoder import POINTS, Decoder, encode, normalise_cloud, segment
from coreg.learned.layers import Weights
from coreg.learned.posing import Skin
from coreg.linalg.backend import HostArray, normalised
from coreg.rigging.rig_file import load_template
from eval.bench import Bench, table
from eval.learned.shapes import HAND_PATH, Maker, hands

METHODS: dict[str, dict[str, Any]] = {
    "Plain Chamfer": {"structured": 0.0},
    "Fixed segmenter": {"joint": False},
    "Modality gap": {"deformed": False},
    "Full method": {},
}
_GAP = 6.0  # the hands are 1.6 times as deep as the rig, and swollen by 5 mm
_TRAINING_SHAPES, _TEST_SHAPES = 500, 150
_PAIRS = 600  # of different test shapes, between which correspondences are scored
_PRETRAINING_STEPS, _TRAINING_STEPS = 1000, 500  # once for all methods, then for each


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


def run(bench: Bench) -> Iterator[str]:
    from coreg.learned.training.autoencoder import AutoencoderTraining, Method
    from coreg.learned.training.optimiser import Trainer

    model = load_template(HAND_PATH)
    training = Shapes.generate(model, hands(model, _GAP), _TRAINING_SHAPES, 0)
    testing = Shapes.generate(model, hands(model, _GAP), _TEST_SHAPES, 1)
    learner = AutoencoderTraining(model)
    pretrained = learner.pretrain(Trainer(_PRETRAINING_STEPS))
    rows = [["Pretrained", *evaluate(model, pretrained, testing)]]
    for name, method in METHODS.items():
        trainer = Trainer(_TRAINING_STEPS)
        weights = learner.train(pretrained, training.clouds, Method(**method), trainer)
        rows.append([name, *evaluate(model, weights, testing)])
    yield table(["mm", "surface", "joints", "matches", "parts right, %"], rows)
