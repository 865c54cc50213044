"""The learned fitter (Choutas et al.): a recurrent network that takes an optimiser's place.

A regressor gives the first parameters and the hidden state from the data. At each step a
layer-normalised GRU (Eq. 3) reads the data term's gradient g, the parameters and the data, and
proposes a step. From the residuals before and after it, a second network chooses lambda and gamma,
and the update is  lambda * step - gamma * g.  Equation numbers are those of the supplement.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coreg.body.posing import Posed
from coreg.learned.layers import (
    Weights,
    detached,
    initial_weights,
    library,
    linear,
    normalise,
    relu,
    sigmoid,
)
from coreg.learned.posing import Skin, from_columns
from coreg.learned.signals import Signals
from coreg.linalg.backend import Array, matvec

STEPS = 5  # of the recurrent network, in training and in use
RULES = ("sum", "convex", "direction")
_STATE_WIDTH = 160  # channels of the GRU's hidden state
_CODE_WIDTH = 128  # of the encoded data
_RATE_WIDTH = 64  # of the network that chooses lambda and gamma

# The shipped weights are trained for these.
_FIRST_RATE = 0.15  # gamma at the start of training, for the scaled gradient
_RESIDUAL_GAIN = 50.0  # per metre: residuals of 2 cm and more reach the networks compressed
_DATA_GAIN, _PARAMETER_GAIN = 3, 2  # multiply those inputs of the networks
_STEP_GAIN = 0.3  # multiplies the proposed step


@dataclass(frozen=True)
class Update:
    """The variants of Eq. 1 and Table 1. The defaults are the paper's choice."""

    rule: str = "sum"
    vector_lambda: bool = True
    vector_gamma: bool = True
    shared: bool = True


class Estimate(NamedTuple):
    """The parameters of B bodies."""

    local: Array
    """(B, K, 3, 3): each joint's rotation relative to its parent."""
    translation: Array
    betas: Array

    @classmethod
    def of(cls, vectors: Array, joints: int) -> "Estimate":
        columns = vectors[:, : 6 * joints].reshape(len(vectors), joints, 6)
        others = vectors[:, 6 * joints :]
        return cls(from_columns(columns), others[:, :3], others[:, 3:])

    def vectors(self) -> Array:
        columns = self.local.mT[:, :, :2].reshape(len(self.local), -1)
        return library(columns).concatenate([columns, self.translation, self.betas], axis=1)


@dataclass(frozen=True)
class Fitter:
    skin: Skin
    """The data term's points."""
    scales: Array
    """Multiplies the gradient, so that one rate suits both the root and the fingers."""
    update: Update = Update()

    def untrained(self, rng: np.random.Generator) -> Weights:
        count, size = len(self.skin.rest), len(self.scales)
        shapes = {
            "data.0": (4 * count, 2 * _CODE_WIDTH),
            "data.1": (2 * _CODE_WIDTH, _CODE_WIDTH),
            "first": (_CODE_WIDTH, size),
            "state": (_CODE_WIDTH, _STATE_WIDTH),
            "input": (2 * size + _CODE_WIDTH, 3 * _STATE_WIDTH),
            "gates": (_STATE_WIDTH, 2 * _STATE_WIDTH),
            "candidate": (_STATE_WIDTH, _STATE_WIDTH),
            "step": (_STATE_WIDTH, size),
            "judge": (6 * count, _RATE_WIDTH),
            "lambda": (_RATE_WIDTH, size if self.update.vector_lambda else 1),
            "gamma": (_RATE_WIDTH, size if self.update.vector_gamma else 1),
        }
        if not self.update.shared:
            shapes["gamma_judge"] = shapes["judge"]
        weights = initial_weights(shapes, rng)
        for name in ("first", "step", "lambda", "gamma"):
            weights[f"{name}.weight"] *= 0.01
        joints = len(self.skin.joints)
        weights["first.bias"][: 6 * joints] = np.tile([1, 0, 0, 0, 1, 0], joints)
        return weights

    def estimates(
        self, weights: Weights, signals: Signals, steps: int = STEPS
    ) -> Iterator[Estimate]:
        """Yield the regressor's estimate, and that after each step."""
        xp, joints = library(signals.seen), len(self.skin.joints)
        data = xp.concatenate([signals.targets, signals.seen[..., None] - 1], axis=2)
        code = relu(linear(weights, "data.0", _DATA_GAIN * data.reshape(len(data), -1)))
        code = normalise(relu(linear(weights, "data.1", code)))
        hidden = xp.tanh(linear(weights, "state", code))
        estimate = Estimate.of(linear(weights, "first", code), joints)
        yield estimate
        for _ in range(steps):
            vectors, fixed = estimate.vectors(), Estimate(*map(detached, estimate))
            posed, before = self.residuals(fixed, signals)
            forces = matvec(signals.directions.mT, before)
            gradient = self.scales * self.skin.gradient(fixed.local, posed, forces)
            compressed = xp.asinh(_RESIDUAL_GAIN * gradient)
            inputs = xp.concatenate([compressed, _PARAMETER_GAIN * vectors, code], axis=1)
            hidden = _gru_step(weights, inputs, hidden)
            step = _STEP_GAIN * linear(weights, "step", hidden)
            after = self.residuals(Estimate.of(detached(vectors + step), joints), signals)[1]
            both = xp.concatenate([before, after], axis=2).reshape(len(step), -1)
            both = xp.asinh(_RESIDUAL_GAIN * both)
            estimate = Estimate.of(vectors + self._update(weights, both, step, gradient), joints)
            yield estimate

    def residuals(self, estimate: Estimate, signals: Signals) -> tuple[Posed, Array]:
        posed = self.skin.pose(*estimate)
        return posed, matvec(signals.directions, posed.positions - signals.targets)

    def _update(self, weights: Weights, residuals: Array, step: Array, gradient: Array) -> Array:
        hidden = relu(linear(weights, "judge", residuals))
        trust = linear(weights, "lambda", hidden)
        if not self.update.shared:
            hidden = relu(linear(weights, "gamma_judge", residuals))
        rate = _FIRST_RATE * (1 + linear(weights, "gamma", hidden))
        if self.update.rule == "sum":
            return (1 + trust) * step - rate * gradient
        trust = sigmoid(trust)
        if self.update.rule == "direction":
            step, gradient = (
                each / ((each**2).sum(axis=1, keepdims=True) + 1e-12) ** 0.5
                for each in (step, gradient)
            )
            return 2 * rate * (trust * step - (1 - trust) * gradient)
        return 2 * (trust * step - (1 - trust) * rate * gradient)


def _gru_step(weights: Weights, inputs: Array, hidden: Array) -> Array:
    """Return the next hidden state (Eq. 3)."""
    shape = len(hidden), -1, _STATE_WIDTH
    given = normalise(linear(weights, "input", inputs).reshape(shape))
    gates = sigmoid(given[:, :2] + normalise(linear(weights, "gates", hidden).reshape(shape)))
    kept = normalise(linear(weights, "candidate", gates[:, 1] * hidden))
    return hidden + gates[:, 0] * (library(hidden).tanh(given[:, 2] + kept) - hidden)
