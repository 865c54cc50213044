"""Train the start network.

Each token learns its part. For each marker, the tokens near it learn to vote for it and to predict
its position. Nearness is measured on the template, not in the pose, to tell touching limbs apart.
For a marker that the scan lacks, all tokens learn to vote equally, each for its own position.
"""

import numpy as np
import torch
from torch.nn import functional

from coreg.body.model import known_names
from coreg.body.model_file import load_model
from coreg.learned.layers import Weights
from coreg.learned.start_network import untrained, votes
from coreg.learned.training.optimiser import Trainer
from coreg.learned.training.start_examples import Examples, rest_markers
from coreg.linalg.backend import HostArray

_BATCH = 12  # scans in a step
_NEARNESS_WIDTH_M = 0.06  # of the Gaussian, on the template, within which a token is at a marker
_OFF_BODY_M = 10  # added to the distances of clutter, so that it is near no marker
_MIN_NEARNESS = 1e-4  # a token with a smaller weight for a marker gets no loss for it
_PLACES_WEIGHT, _TRUNK_WEIGHT = 3, 2  # of those losses, where the cross-entropies have 1
_MISSING_WEIGHT = 0.15  # of the places of a missing marker, relative to those of another


def losses(
    weights: Weights, batch: Examples, trunks: HostArray, at_rest: torch.Tensor
) -> dict[str, torch.Tensor]:
    patches, parts, rest, markers, missing = map(torch.from_numpy, vars(batch).values())
    output = votes(weights, patches)
    off_body = (parts == output.parts.shape[2] - 1)[:, :, None]
    gaps = torch.cdist(rest, at_rest.expand(len(rest), -1, -1)) + _OFF_BODY_M * off_body
    target = (-0.5 * (gaps / _NEARNESS_WIDTH_M) ** 2).clamp(min=-4000).softmax(1)
    target = target * (target > _MIN_NEARNESS)
    target = torch.where(missing[:, None], 1 / target.shape[1], target)
    wanted = torch.where(missing[:, None, :, None], patches[:, :, :1, :3], markers[:, None])
    errors = (output.places - wanted).abs().sum(3)
    errors = errors * torch.where(missing[:, None], _MISSING_WEIGHT, 1)
    trunk = torch.from_numpy(trunks) * ~missing.all(1)[:, None, None]
    return {
        "parts": functional.cross_entropy(output.parts.flatten(0, 1), parts.flatten()),
        "nearness": -(target * output.nearness.log_softmax(1)).sum(1).mean(),
        "places": _PLACES_WEIGHT * (target * errors).sum(1).mean(),
        "trunk": _TRUNK_WEIGHT * (output.trunk - trunk).square().mean(),
    }


def train_start(examples: Examples, trainer: Trainer, start: Weights | None = None) -> Weights:
    """Return the trained weights, going on from `start` if it is given."""
    model = load_model()
    examples, at_rest = examples.with_mirror_images(model), torch.from_numpy(rest_markers(model))

    def step_losses(weights: Weights, rng: np.random.Generator) -> dict[str, torch.Tensor]:
        rows = rng.integers(len(examples.parts), size=_BATCH)
        return losses(weights, *examples.batch(rows, rng), at_rest)

    start = start or untrained(
        len(model.parents), len(known_names(model)), np.random.default_rng(0)
    )
    return trainer.run(start, step_losses)
