"""The training loop that the networks share: Muon for hidden matrices, Adam for the rest."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from coreg.archive import read_archive, write_archive
from coreg.learned.layers import Weights

Losses = Callable[[Weights, np.random.Generator], dict[str, torch.Tensor]]
_REPORT_EVERY = 250  # steps; a checkpoint is written as often
_WARM_UP_STEPS = 100  # over which the rate rises, also after a checkpoint, as momenta start afresh
_COOL_DOWN_FRACTION = 0.6  # the last part of the steps, over which the rate falls to zero
_MAX_GRADIENT = 2.0  # the norm over all weights, to which a larger one is clipped

# Muon.
_MOMENTUM = 0.95  # the fraction of the momentum that each step keeps
_NEWTON_SCHULZ_STEPS = 4  # that bring the singular values near one
_WEIGHT_DECAY = 0.02  # per unit of the rate
_STEP_RMS = 0.2  # of a step's entries, per unit of the rate, so that one rate serves Adam too
_MIN_HIDDEN_WIDTH = 48  # a matrix narrower than this is an input or output layer


@dataclass(frozen=True)
class Trainer:
    steps: int
    checkpoint: Path | None = None
    """Weights are saved here regularly. Training resumes from them with fresh momenta."""
    rate: float = 3e-3
    report: Callable[[str], None] = lambda line: None
    """Called with a line of mean losses at regular intervals."""
    advance: Callable[[], None] = lambda: None
    """Is called after each step."""

    def run(self, start: Weights, losses: Losses) -> Weights:
        """Minimise the sum of the `losses`, and return the weights as NumPy arrays."""
        done = 0
        if self.checkpoint and self.checkpoint.exists():
            start = read_archive(self.checkpoint, "training")
            done = int(start.pop("steps"))
        weights = {name: torch.tensor(each, requires_grad=True) for name, each in start.items()}
        hidden = {
            w: torch.zeros_like(w)
            for w in weights.values()
            if w.ndim == 2 and min(w.shape) >= _MIN_HIDDEN_WIDTH
        }
        adam = torch.optim.Adam(
            [w for w in weights.values() if w not in hidden], self.rate, fused=True
        )
        totals: Any = Counter()
        torch.set_flush_denormal(True)
        for step in range(done, self.steps):
            rate = self.rate * min(
                (step + 1 - done) / _WARM_UP_STEPS, (1 - step / self.steps) / _COOL_DOWN_FRACTION, 1
            )
            terms = losses(weights, np.random.default_rng([1, step]))
            torch.stack(list(terms.values())).sum().backward()
            totals.update({name: term.item() / _REPORT_EVERY for name, term in terms.items()})
            torch.nn.utils.clip_grad_norm_(weights.values(), _MAX_GRADIENT)
            adam.param_groups[0]["lr"] = rate
            adam.step()
            adam.zero_grad()
            for matrix, momentum in hidden.items():
                if matrix.grad is not None:
                    _muon_step(matrix, momentum, rate)
            self.advance()
            if (step + 1) % _REPORT_EVERY == 0:
                means = ", ".join(f"{name} {mean:.3f}" for name, mean in totals.items())
                self.report(f"step {step + 1}: {means}")
                totals.clear()
                if self.checkpoint:
                    arrays = _arrays(weights) | {"steps": step + 1}
                    write_archive(self.checkpoint, "training", arrays)
        torch.set_flush_denormal(False)
        return _arrays(weights)


def _arrays(weights: Weights) -> Weights:
    return {name: each.detach().numpy() for name, each in weights.items()}


@torch.no_grad()
def _muon_step(matrix: Any, momentum: torch.Tensor, rate: float) -> None:
    """Step along the momentum with its singular values brought near one (Jordan et al.).

    PyTorch's own Muon does this in bfloat16, which most CPUs only emulate.
    """
    momentum.lerp_(matrix.grad, 1 - _MOMENTUM)
    x, tall = matrix.grad.lerp(momentum, _MOMENTUM), matrix.shape[0] > matrix.shape[1]
    x = (x.T if tall else x) / (x.norm() + 1e-12)
    for _ in range(_NEWTON_SCHULZ_STEPS):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    step_size = _STEP_RMS * rate * max(matrix.shape) ** 0.5
    matrix.mul_(1 - _WEIGHT_DECAY * rate).sub_(x.T if tall else x, alpha=step_size)
    matrix.grad = None
