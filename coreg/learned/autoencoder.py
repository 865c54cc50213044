"""The LBS autoencoder (Li et al.): a pose encoder f, a template deformation d, a segmenter s.

Clouds are (B, n, 6): points centred and scaled to `RADIUS`, and their normals. Equation numbers are
the paper's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from coreg.learned.layers import Weights, initial_weights, largest, library, linear, normalise, relu
from coreg.learned.posing import Skin, from_axis_angles
from coreg.linalg.backend import Array, HostArray, matvec

RADIUS = 0.5  # RMS; a body then lies within about [-1, 1]^3
POINTS = 256  # of a cloud, as the encoder reads it
_CODE_WIDTH = 128  # channels of phi(X)
_LOGIT_GAIN = 3  # of the segmenter; stored weights depend on this gain and the next
_DEFORMATION_GAIN = 0.05  # of the clouds' unit, for an output of one


class Code(NamedTuple):
    features: Array
    """(B, width): phi(X)."""
    angles: Array
    """(B, K, 3): f(X), axis-angle in each joint's own frame."""


class Decoded(NamedTuple):
    """The decoder's output, in the clouds' unit."""

    vertices: Array
    """(B, m, 3): V^d."""
    plain: Array
    """(B, m, 3): V, posed without the deformation."""
    joints: Array
    """(B, K, 3)"""


def untrained(parts: int, rng: np.random.Generator) -> Weights:
    shapes = {
        "f.0": (6, 64),
        "f.1": (64, 64),
        "f.1.set": (64, 64),
        "f.2": (64, _CODE_WIDTH),
        "f.2.set": (64, _CODE_WIDTH),
        "f.3": (_CODE_WIDTH, 2 * _CODE_WIDTH),
        "f.4": (2 * _CODE_WIDTH, _CODE_WIDTH),
        "f.angles": (_CODE_WIDTH, 3 * parts),
        "d.vertex": (3, 256),
        "d.code": (_CODE_WIDTH + 3 * parts, 256),
        "d.1": (256, 128),
        "d.offsets": (128, 3),
        "s.0": (6, 64),
        "s.1": (64, 64),
        "s.2": (64, _CODE_WIDTH),
        "s.whole": (_CODE_WIDTH, 2 * _CODE_WIDTH),
        "s.global": (2 * _CODE_WIDTH, _CODE_WIDTH),
        "s.local": (64, _CODE_WIDTH),
        "s.3": (_CODE_WIDTH, 64),
        "s.parts": (64, parts),
    }
    weights = initial_weights(shapes, rng)
    for name, gain in {"f.angles": 0.05, "d.offsets": 0.01, "d.code": 0.3, "d.vertex": 3.0}.items():
        weights[f"{name}.weight"] *= gain
    for name in ("f.0", "s.0"):
        weights[f"{name}.weight"][:, :3] *= 4
    for name in ("f.0", "s.0", "d.vertex"):
        weights[f"{name}.bias"] += rng.normal(0, 0.7, shapes[name][1]).astype(np.float32)
    return weights


def encode(weights: Weights, clouds: Array) -> Code:
    """A DeepSet: two layers that mix each point with the whole set, and a maximum."""
    x = relu(linear(weights, "f.0", clouds))
    for name in ("f.1", "f.2"):
        x = relu(linear(weights, name, x) - linear(weights, f"{name}.set", x.mean(axis=1))[:, None])
    x = relu(linear(weights, "f.3", normalise(largest(x, 1))))
    features = normalise(relu(linear(weights, "f.4", x)))
    return Code(features, linear(weights, "f.angles", features).reshape(len(x), -1, 3))


def segment(weights: Weights, clouds: Array, queries: Array = None) -> Array:
    """A PointNet. Return logits (B, n, K) for the clouds' own points, or for `queries`."""

    def local(points: Array) -> Array:
        return relu(linear(weights, "s.1", relu(linear(weights, "s.0", points))))

    codes = local(clouds)
    whole = relu(linear(weights, "s.whole", normalise(largest(linear(weights, "s.2", codes), 1))))
    x = linear(weights, "s.local", codes if queries is None else local(queries))
    x = relu(x + linear(weights, "s.global", whole)[:, None])
    return _LOGIT_GAIN * linear(weights, "s.parts", relu(linear(weights, "s.3", x)))


@dataclass(frozen=True)
class Decoder:
    """V = M(f(X), d(phi(X), U))  (Eq. 2), brought to the clouds' centre and size."""

    skin: Skin
    """U, with no shape components."""
    frames: Array
    """(K, 3, 3): the joints' axes."""
    mass: Array
    """(m,): each vertex's fraction of the area."""

    def converted(self, convert: Callable[[Array], Array]) -> "Decoder":
        return Decoder(self.skin.converted(convert), convert(self.frames), convert(self.mass))

    def offsets(self, weights: Weights, code: Code) -> Array:
        """Return U^d - U (B, m, 3), in the template's unit."""
        xp, rest = library(code.angles), self.skin.rest[None]
        centre, scale = self._centre_and_scale(rest)
        state = xp.concatenate([code.features, code.angles.reshape(len(code.angles), -1)], axis=1)
        by_vertex = linear(weights, "d.vertex", scale * (rest - centre))
        x = by_vertex + linear(weights, "d.code", state)[:, None]
        x = relu(linear(weights, "d.1", relu(x)))
        return _DEFORMATION_GAIN / scale * linear(weights, "d.offsets", x)

    def posed(self, angles: Array, offsets: Array = None) -> Decoded:
        zeros = 0 * angles[:, 0]
        posed = self.skin.pose(from_axis_angles(matvec(self.frames, angles)), zeros, zeros[:, :0])
        centre, scale = self._centre_and_scale(posed.positions)
        plain = scale * (posed.positions - centre)
        vertices = plain if offsets is None else plain + scale * matvec(posed.blended, offsets)
        return Decoded(vertices, plain, scale * (posed.joints - centre))

    def decode(self, weights: Weights, code: Code) -> Decoded:
        return self.posed(code.angles, self.offsets(weights, code))

    def _centre_and_scale(self, vertices: Array) -> tuple[Array, Array]:
        centre = (self.mass @ vertices)[:, None]
        spread = ((vertices - centre) ** 2).sum(axis=2) @ self.mass
        return centre, RADIUS * spread[:, None, None] ** -0.5


def normalise_cloud(points: HostArray, normals: HostArray) -> tuple[HostArray, HostArray, float]:
    """Return the networks' input (n, 6), and the centre and scale that normalised it."""
    centre = points.mean(axis=0)
    scale = RADIUS / float(np.sqrt(((points - centre) ** 2).sum(axis=1).mean()))
    return np.hstack([scale * (points - centre), normals]).astype(np.float32), centre, scale
