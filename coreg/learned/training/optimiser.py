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
_REPORT_EVERY = 250
_WARM_UP, _COOL_DOWN = 100, 0.6  # steps, and the share of all steps
_MOMENTUM = 0.95
_HIDDEN = 48  # a matrix narrower than this is an input or output layer


@dataclass(frozen=True)
class Trainer:
    steps: int
    checkpoint: Path | None = None
    """Weights are saved here now and then, and training goes on from there with fresh momenta."""
    rate: float = 3e-3
    report: Callable[[str], None] = lambda line: None
    """Is given the mean losses now and then."""
    advance: Callable[[], None] = lambda: None
    """Is called after each step."""

    def run(self, start: Weights, losses: Losses) -> Weights:
        """Minimise the sum of the `losses`, and return NumPy's weights."""
        done = 0
        if self.checkpoint and self.checkpoint.exists():
            start = read_archive(self.checkpoint, "training")
            done = int(start.pop("steps"))
        weights = {name: torch.tensor(each, requires_grad=True) for name, each in start.items()}
        hidden = {
            w: torch.zeros_like(w)
            for w in weights.values()
            if w.ndim == 2 and min(w.shape) >= _HIDDEN
        }
        adam = torch.optim.Adam(
            [w for w in weights.values() if w not in hidden], self.rate, fused=True
        )
        totals: Any = Counter()
        torch.set_flush_denormal(True)
        for step in range(done, self.steps):
            rate = self.rate * min(
                (step + 1 - done) / _WARM_UP, (1 - step / self.steps) / _COOL_DOWN, 1
            )
            terms = losses(weights, np.random.default_rng([1, step]))
            torch.stack(list(terms.values())).sum().backward()
            totals.update({name: term.item() / _REPORT_EVERY for name, term in terms.items()})
            torch.nn.utils.clip_grad_norm_(weights.values(), 2.0)
            adam.param_groups[0]["lr"] = rate
            adam.step()
            adam.zero_grad()
            for matrix, momentum in hidden.items():
                if matrix.grad is not None:
                    _muon_step(matrix, momentum, rate)
            self.advance()
            if (step + 1) % _REPORT_EVERY == 0:
                self.report(
                    f"step {step + 1}: " + ", ".join(f"{k} {v:.3f}" for k, v in totals.items())
                )
                totals.clear()
                if self.checkpoint:
                    write_archive(
                        self.checkpoint, "training", _arrays(weights) | {"steps": step + 1}
                    )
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
    for _ in range(4):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    matrix.mul_(1 - 0.02 * rate).sub_(
        x.T if tall else x, alpha=0.2 * rate * max(matrix.shape) ** 0.5
    )
    matrix.grad = None
