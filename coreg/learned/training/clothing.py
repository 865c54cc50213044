"""Train the clothing network. Lengths are predicted with errors, as Laplace distributions."""

import numpy as np
import torch
from torch.nn import functional

from coreg.body.cover import Cover
from coreg.learned.clothing_network import outputs, untrained
from coreg.learned.layers import Weights
from coreg.learned.training.clothing_examples import ClothingExamples
from coreg.learned.training.optimiser import Trainer
from coreg.linalg.backend import HostArray

_BATCH = 12  # scans in a step
_TOLD_CHANCE = 0.6  # that a clothed example is marked as clothed in the network's input
_MIN_ERROR_M = 0.001  # added to each error, or bare skin would dominate the loss
_SLIDES_WEIGHT, _HEIGHTS_WEIGHT = 0.5, 60  # the second is per metre, and stresses large errors


def losses(
    weights: Weights, examples: ClothingExamples, bodies: HostArray, rng: np.random.Generator
) -> dict[str, torch.Tensor]:
    rows = rng.integers(len(examples.heights), size=_BATCH)
    features, covers, heights, slides = map(
        torch.from_numpy, vars(examples.batch(rows, bodies, rng)).values()
    )
    clothed = (covers[:, :, Cover.CLOTH].sum(1) > 0).float()
    known = clothed * torch.from_numpy(rng.random(_BATCH) < _TOLD_CHANCE)
    found = outputs(weights, features, known)
    errors = torch.stack([(found.heights - heights).abs(), (found.slides - slides).norm(dim=2)], 2)
    nll = ((errors + _MIN_ERROR_M) * (-found.spreads).exp() + found.spreads).mean((0, 1))
    return {
        "clothed": functional.binary_cross_entropy_with_logits(found.clothed, clothed),
        "covers": -(covers * found.covers.log_softmax(2)).sum(2).mean(),
        "surprise": nll[0] + _SLIDES_WEIGHT * nll[1],
        "heights": _HEIGHTS_WEIGHT * errors[:, :, 0].mean(),
    }


def train_clothing(examples: ClothingExamples, bodies: HostArray, trainer: Trainer) -> Weights:
    """`bodies` (m, P, FEATURES) are the features of bare people from outside the generator."""
    both = examples.with_mirror_images()
    bodies = np.concatenate([bodies, np.roll(bodies, bodies.shape[1] // 2, axis=1)])
    return trainer.run(
        untrained(np.random.default_rng(0)), lambda w, rng: losses(w, both, bodies, rng)
    )
