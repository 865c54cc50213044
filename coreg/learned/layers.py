"""Layers that run on NumPy's arrays and on PyTorch's tensors, so that each network is written once.

A network's weights are a flat dictionary. A layer called `name` owns `name.weight` (out, in) and
`name.bias`.
"""

import sys
from typing import Any

import numpy as np

from coreg.linalg.backend import Array

Weights = dict[str, Array]
_VARIANCE_FLOOR = 1e-5  # of layer normalisation: PyTorch's default
_LEAST_EXPONENT = -60  # of a softmax: much smaller powers would be subnormal, which is slow


def library(array: Array) -> Any:
    """Return the array's module, NumPy or PyTorch, to call functions that both have."""
    return np if isinstance(array, np.ndarray) else sys.modules["torch"]


def linear(weights: Weights, name: str, x: Array) -> Array:
    matrix, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
    if isinstance(x, np.ndarray):
        return (x.reshape(-1, x.shape[-1]) @ matrix.T + bias).reshape(*x.shape[:-1], -1)
    return library(x).nn.functional.linear(x, matrix, bias)


def relu(x: Array) -> Array:
    return np.maximum(x, 0) if isinstance(x, np.ndarray) else x.relu()


def sigmoid(x: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * x) if isinstance(x, np.ndarray) else x.sigmoid()


def largest(x: Array, axis: int) -> Array:
    return x.max(axis=axis) if isinstance(x, np.ndarray) else x.max(dim=axis).values


def detached(x: Array) -> Array:
    return x if isinstance(x, np.ndarray) else x.detach()


def normalise(x: Array) -> Array:
    """Layer normalisation of the last axis, with no weights: the next layer has them."""
    if not isinstance(x, np.ndarray):
        return library(x).nn.functional.layer_norm(x, x.shape[-1:], eps=_VARIANCE_FLOOR)
    centred = x - x.mean(axis=-1, keepdims=True)
    return centred / np.sqrt((centred * centred).mean(axis=-1, keepdims=True) + _VARIANCE_FLOOR)


def softmax(x: Array, axis: int) -> Array:
    if not isinstance(x, np.ndarray):
        return x.softmax(axis)
    powers = np.exp(np.maximum(x - x.max(axis=axis, keepdims=True), _LEAST_EXPONENT))
    return powers / powers.sum(axis=axis, keepdims=True)


def attention(queries: Array, keys: Array, values: Array) -> Array:
    """All are (batch, heads, n, width). The products are not scaled."""
    if isinstance(queries, np.ndarray):
        powers = queries @ keys.mT
        powers -= powers.max(axis=-1, keepdims=True)
        np.exp(np.maximum(powers, _LEAST_EXPONENT, out=powers), out=powers)
        return powers @ values / (powers @ np.ones((powers.shape[-1], 1), powers.dtype))
    fused = library(queries).nn.functional.scaled_dot_product_attention
    return fused(queries, keys, values, scale=1.0)


def initial_weights(shapes: dict[str, tuple[int, int]], rng: np.random.Generator) -> Weights:
    """Return random weights for layers of the given (in, out) widths."""
    weights = {}
    for name, (inputs, outputs) in shapes.items():
        matrix = rng.normal(0, inputs**-0.5, (outputs, inputs))
        weights[f"{name}.weight"] = matrix.astype(np.float32)
        weights[f"{name}.bias"] = np.zeros(outputs, np.float32)
    return weights
