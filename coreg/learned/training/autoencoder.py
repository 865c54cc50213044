"""Algorithm 1 of Li et al.: train the LBS autoencoder on unlabelled clouds, from a rig alone."""

from dataclasses import dataclass, replace

import igl
import numpy as np
import torch
from torch.nn import functional

from coreg.body.model import BodyModel
from coreg.fitting.point_model import PointModel
from coreg.geometry.sampling import uniform_samples
from coreg.learned.autoencoder import POINTS, Code, Decoder, encode, segment, untrained
from coreg.learned.layers import Weights
from coreg.learned.posing import Skin, unit
from coreg.learned.training.chamfer import chamfer
from coreg.learned.training.coarse_mesh import coarse_mesh
from coreg.learned.training.optimiser import Trainer
from coreg.linalg.backend import HostArray, area_vectors

Terms = dict[str, torch.Tensor]
_BATCH = 12  # clouds in a step
_FACES = 700  # of the decimated template that is decoded
_ROOT_RANGE = 0.4  # radians either way: the clouds have roughly the template's orientation
_FREE_RANGE = 1.0  # radians either way, for a joint that has no limits
_UNLIMITED_WIDTH = 6  # radians: a wider range is a whole turn, and so no limit
_JITTER = 0.12  # of a joint's range: how far training poses are perturbed from an inferred one
_LOSS_GAIN = 100  # brings Eq. 7 to the size of the cross-entropy, with which it shares an optimiser
_PRETRAINING_LOOP_BACK = 10  # the weight of the squared angle errors, against the cross-entropy


@dataclass(frozen=True)
class Method:
    """The weights of Eq. 7, and the paper's ablations."""

    plain: float = 0.5
    """lambda, on the undeformed template."""
    structured: float = 1.0
    """lambda_s. The paper gives none. Zero is its LBS-AE_CD."""
    laplacian: float = 0.005
    loop_back: float = 0.5
    joint: bool = True
    """Whether the segmenter goes on learning. If not, this is LBS-AE_RAND."""
    deformed: bool = True
    """Whether the segmenter learns from deformed templates, which closes the modality gap."""
    targets: int = POINTS
    """Points of scan and mesh among which the Chamfer distance seeks partners."""


class AutoencoderTraining:
    """Trains the autoencoder for one rig, on a decimated copy of its template."""

    def __init__(self, model: BodyModel) -> None:
        anchors, self._faces = coarse_mesh(model.template, _FACES)
        points, skeleton = PointModel.on_surface(model, anchors), model.template.skeleton
        self._rest, self._weights = points.rest, points.weights
        areas = np.linalg.norm(area_vectors(points.rest, self._faces), axis=1)
        corner_areas = np.bincount(self._faces.ravel(), np.repeat(areas, 3), len(anchors))
        mass = corner_areas / (3 * areas.sum())
        self.decoder = Decoder(Skin.of(points, 0), skeleton.frames.astype("f4"), mass.astype("f4"))
        self._decoder = self.decoder.converted(torch.from_numpy)
        linked = igl.adjacency_matrix(self._faces).toarray()
        umbrella = np.eye(len(linked)) - linked / linked.sum(axis=1, keepdims=True)
        self._laplacian = torch.from_numpy(umbrella.astype("f4"))
        self._ranges = skeleton.ranges.copy()
        self._ranges[np.ptp(self._ranges, axis=2) > _UNLIMITED_WIDTH] = -_FREE_RANGE, _FREE_RANGE
        self._ranges[0] = -_ROOT_RANGE, _ROOT_RANGE

    def pretrain(self, trainer: Trainer) -> Weights:
        """Train the segmenter s and the encoder f on the undeformed template in random poses."""

        def losses(weights: Weights, rng: np.random.Generator) -> Terms:
            angles = self._random_angles(rng, 2 * _BATCH)
            clouds, parts = self._sample_points(self._decoder.posed(angles).plain, rng)
            errors = encode(weights, clouds).angles - angles
            return {
                "parts": _segmentation_loss(weights, clouds, parts),
                "loop-back": _PRETRAINING_LOOP_BACK * errors.square().mean(),
            }

        return trainer.run(untrained(len(self._ranges), np.random.default_rng(0)), losses)

    def train(self, start: Weights, clouds: HostArray, method: Method, trainer: Trainer) -> Weights:
        """Train on `clouds` (scans, n, 6), which have roughly the template's orientation."""

        def losses(weights: Weights, rng: np.random.Generator) -> Terms:
            rows = rng.integers(len(clouds), size=(_BATCH, 1))
            columns = rng.permutation(clouds.shape[1])[: method.targets]
            return self._losses(weights, torch.from_numpy(clouds[rows, columns]), method, rng)

        return replace(trainer, rate=trainer.rate / 2).run(start, losses)

    def _losses(
        self, weights: Weights, scans: torch.Tensor, method: Method, rng: np.random.Generator
    ) -> Terms:
        code = encode(weights, scans[:, :POINTS])
        offsets = self._decoder.offsets(weights, code)
        decoded = self._decoder.posed(code.angles, offsets)
        both = torch.cat([decoded.vertices, decoded.plain])
        points, parts = self._sample_points(both, rng, method.targets)
        deformed, plain = points[:_BATCH, :, :3], points[_BATCH:, :, :3]

        def distance(labels: tuple[torch.Tensor, torch.Tensor] | None) -> torch.Tensor:
            every = method.targets // POINTS
            own, bare = (chamfer(scans[..., :3], x, labels, every) for x in (deformed, plain))
            return own + method.plain * bare

        roughness = self._laplacian @ (decoded.vertices - decoded.plain)
        terms = {
            "chamfer": distance(None),
            "laplacian": method.laplacian * roughness.norm(dim=2).mean(),
        }
        if method.structured:
            with torch.no_grad():
                labels = segment(weights, scans[:, :POINTS], scans).argmax(2)
            both_parts = labels.short(), parts[None].short()
            terms["structured"] = method.structured * distance(both_parts)
        terms = {name: _LOSS_GAIN * term for name, term in terms.items()}
        return terms | self._self_supervised(weights, code, offsets.detach(), method, rng)

    def _self_supervised(
        self,
        weights: Weights,
        code: Code,
        offsets: torch.Tensor,
        method: Method,
        rng: np.random.Generator,
    ) -> Terms:
        """Steps 2 and 3: poses near the inferred ones and anywhere, with known angles and parts."""
        jitter = rng.uniform(-1, 1, code.angles.shape) * _JITTER * np.ptp(self._ranges, axis=2)
        near = np.clip(code.angles.detach().numpy() + jitter, *np.moveaxis(self._ranges, 2, 0))
        angles = torch.cat(
            [torch.from_numpy(near.astype("f4")), self._random_angles(rng, _BATCH // 2)]
        )
        decoded = self._decoder.posed(angles, offsets.repeat(2, 1, 1)[: len(angles)])
        both, parts = self._sample_points(torch.cat([decoded.vertices, decoded.plain]), rng)
        clouds, plain = both.chunk(2)
        errors = encode(weights, clouds).angles - angles
        terms = {"loop-back": _LOSS_GAIN * method.loop_back * errors.square().mean()}
        if method.joint and method.structured:
            examples = clouds if method.deformed else plain
            terms["parts"] = _segmentation_loss(weights, examples, parts)
        return terms

    def _random_angles(self, rng: np.random.Generator, count: int) -> torch.Tensor:
        """Draw angles uniformly within the ranges, scaled by a random factor for each pose."""
        low, high = np.moveaxis(self._ranges, 2, 0)
        drawn = rng.uniform(low, high, (count, *low.shape))
        return torch.from_numpy((drawn * rng.uniform(0.3, 1, (count, 1, 1))).astype("f4"))

    def _sample_points(
        self, vertices: torch.Tensor, rng: np.random.Generator, count: int = POINTS
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the same random points (B, n, 6) on each mesh, and their parts (n,)."""
        samples = uniform_samples(self._rest, self._faces, count, rng)
        a, b, c = (
            vertices.index_select(1, each) for each in torch.from_numpy(samples.corners.T.copy())
        )
        u, v, w = torch.from_numpy(samples.barycentric.T.astype("f4"))[..., None]
        normals = unit(torch.linalg.cross(b - a, c - a).detach())
        parts = torch.from_numpy(samples.on(self._weights).argmax(axis=1))
        return torch.cat([u * a + v * b + w * c, normals], 2), parts


def _segmentation_loss(weights: Weights, clouds: torch.Tensor, parts: torch.Tensor) -> torch.Tensor:
    logits = segment(weights, clouds).flatten(0, 1)
    return functional.cross_entropy(logits, parts.repeat(len(clouds)))
