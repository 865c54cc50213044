"""Train the clothing networks."""

import numpy as np
import torch
from torch.nn import functional

from coreg.body.cover import Cover
from coreg.learned.clothing_network import find_covers, find_depths, untrained
from coreg.learned.layers import Weights
from coreg.learned.skin_patches import skin_patches
from coreg.learned.training.clothing_examples import ClothingExamples, simulated_colours
from coreg.learned.training.optimiser import Trainer

_BATCH = 12  # scans in a step
_TOLD_CLOTHED, _TOLD_SEX = 0.3, 0.3  # the chances that an example's input has these facts
_BARE_ODDS = 0.25  # of a bare example for the depth network, which only sees their hair and shoes
_MIN_ERROR_M = 0.001  # added to each error, or bare skin would dominate the loss
_SLIDES_WEIGHT, _HEIGHTS_WEIGHT, _SEX_WEIGHT = 0.5, 400, 0.3  # the second is per metre


def _cover_losses(
    weights: Weights, examples: ClothingExamples, rng: np.random.Generator
) -> dict[str, torch.Tensor]:
    batch = examples.batch(rng.integers(len(examples.sex), size=_BATCH), rng)
    colours = np.array([simulated_colours(each, rng) for each in batch.covers])
    relief, covers = torch.from_numpy(batch.relief), torch.from_numpy(batch.covers)
    clothed = (covers[:, :, Cover.CLOTH].sum(1) > 0).float()
    known = clothed * torch.from_numpy(rng.random(_BATCH) < _TOLD_CLOTHED)
    found = find_covers(weights, relief, torch.from_numpy(colours), known)
    return {
        "clothed": 0.3 * functional.binary_cross_entropy_with_logits(found.clothed, clothed),
        "covers": -(covers * found.kinds.log_softmax(2)).sum(2).mean(),
    }


def _depth_losses(
    weights: Weights, examples: ClothingExamples, odds: np.ndarray, rng: np.random.Generator
) -> dict[str, torch.Tensor]:
    """Errors are predicted as Laplace distributions.

    The last term is the RMS error of the heights. Its minimum is the posterior mean, where the
    likelihood's is the median, which is thinner.
    """
    batch = examples.batch(rng.choice(len(odds), _BATCH, p=odds), rng)
    blur = rng.random((_BATCH, 1, 1), np.float32)  # as the cover network is unsure of hems
    covers = (1 - blur) * batch.covers + blur * (skin_patches().around @ batch.covers)
    relief, over_body, sex, _, heights, slides = map(torch.from_numpy, vars(batch).values())
    told = sex * torch.from_numpy(rng.random(_BATCH) < _TOLD_SEX)
    found = find_depths(weights, relief, over_body, torch.from_numpy(covers), told)
    errors = torch.stack([(found.heights - heights).abs(), (found.slides - slides).norm(dim=2)], 2)
    fixed = errors * torch.tensor([0, 1]) + errors.detach() * torch.tensor([1, 0])
    nll = ((fixed + _MIN_ERROR_M) * (-found.spreads).exp() + found.spreads).mean((0, 1))
    precisions = (-found.spreads[:, :, 0]).exp().detach()
    squares = (precisions * errors[:, :, 0] ** 2).sum() / precisions.sum()
    return {
        "sex": _SEX_WEIGHT * functional.binary_cross_entropy_with_logits(found.male, (1 + sex) / 2),
        "surprise": nll[0] + _SLIDES_WEIGHT * nll[1],
        "heights": _HEIGHTS_WEIGHT * squares.sqrt(),
    }


def train_clothing(network: str, examples: ClothingExamples, trainer: Trainer) -> Weights:
    """Train the "cover" or the "depth" network."""
    start = untrained(network, np.random.default_rng(0))
    if network == "cover":
        return trainer.run(start, lambda weights, rng: _cover_losses(weights, examples, rng))
    odds = np.where(examples.covers[:, :, Cover.CLOTH].any(axis=1), 1, _BARE_ODDS)
    return trainer.run(start, lambda w, rng: _depth_losses(w, examples, odds / odds.sum(), rng))
