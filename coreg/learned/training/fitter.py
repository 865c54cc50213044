"""Train the learned fitter, with the losses of Eq. 5-9 on the output of every step (Eq. 4)."""

from collections.abc import Callable
from functools import partial

import igl
import numpy as np
import torch
from scipy.spatial import Delaunay

from coreg.body.model import BodyModel
from coreg.fitting.point_model import PointModel
from coreg.learned.face_signals import FaceTerm
from coreg.learned.fitter import Estimate, Fitter, Update
from coreg.learned.layers import Weights
from coreg.learned.posing import Skin
from coreg.learned.signals import COMPONENTS, DataTerm, Signals
from coreg.learned.training.coarse_mesh import coarse_mesh
from coreg.learned.training.fitter_examples import examples, face_examples
from coreg.learned.training.optimiser import Trainer
from coreg.linalg.backend import HostArray
from coreg.synthetic.poses import PoseSampler

_BATCH = 48  # bodies or faces in a step
_FACES = 240  # of the decimated template on which the losses are measured
# The paper's, divided by 100. Each term is a mean.
_WEIGHTS = {"vertices": 10.0, "edges": 10.0, "transforms": 1.0, "pose": 0.01, "translation": 1.0}
# Many units move a face alike, so the mesh alone does not say which of them it shows.
_FACE_WEIGHTS = _WEIGHTS | {"coefficients": 1.0}
_FACE_POINTS = 30  # for the losses, besides the landmarks


def training_poses(model: BodyModel, captured: HostArray, count: int) -> HostArray:
    """Return (count, K, 3). Every other one is from a clip."""
    sampler, rng = PoseSampler(model, captured), np.random.default_rng(0)
    return np.array([sampler.sample(rng, "captured" if i % 2 else None) for i in range(count)])


def _errors(
    mesh: Skin, edges: torch.Tensor, found: Estimate, truth: Estimate
) -> dict[str, torch.Tensor]:
    """`found` holds every step's estimate of each body of `truth`, step after step."""
    posed, true = mesh.pose(*found), mesh.pose(*truth)

    def errors(estimated: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        return estimated.reshape(-1, *target.shape) - target

    vertices = errors(posed.positions, true.positions)
    rotations = errors(posed.transforms.rotations, true.transforms.rotations)
    return {
        "vertices": vertices,
        "edges": vertices.index_select(2, edges[0]) - vertices.index_select(2, edges[1]),
        "transforms": torch.cat([rotations, errors(posed.joints, true.joints)[..., None]], 4),
        "pose": errors(found.local, truth.local),
        "translation": errors(found.translation, truth.translation),
        "coefficients": errors(found.betas, truth.betas),
    }


def train_fitter(
    model: BodyModel, kind: str, update: Update, poses: HostArray, trainer: Trainer
) -> Weights:
    term, (anchors, faces) = DataTerm.of(model, kind), coarse_mesh(model.template, _FACES)
    mesh = Skin.of(PointModel.on_surface(model, anchors), COMPONENTS)

    def batch(rng: np.random.Generator) -> tuple[Estimate, Signals]:
        return examples(term, mesh, poses[rng.integers(len(poses), size=_BATCH)], rng)

    return _train(Fitter(term.skin, term.scales, update), mesh, faces, batch, _WEIGHTS, trainer)


def train_face_fitter(starter: BodyModel, trainer: Trainer) -> Weights:
    """The losses are measured on a triangulation of the landmarks and other points of the face."""
    term = FaceTerm.of(starter)
    samples = term.on_face(starter.template.samples)
    mesh = term.skin_at(term.landmarks + samples.every(len(samples) // _FACE_POINTS))
    faces, batch = Delaunay(mesh.rest[:, :2]).simplices, partial(face_examples, term, _BATCH)
    return _train(Fitter(term.skin, term.scales), mesh, faces, batch, _FACE_WEIGHTS, trainer)


def _train(
    fitter: Fitter,
    mesh: Skin,
    faces: HostArray,
    batch: Callable[[np.random.Generator], tuple[Estimate, Signals]],
    shares: dict[str, float],
    trainer: Trainer,
) -> Weights:
    tensors = mesh.converted(torch.from_numpy)
    edges = torch.from_numpy(igl.edges(faces.astype(np.int64)).T.copy())
    skin, scales = fitter.skin.converted(torch.from_numpy), torch.from_numpy(fitter.scales)
    fitter = Fitter(skin, scales, fitter.update)

    def step_losses(weights: Weights, rng: np.random.Generator) -> dict[str, torch.Tensor]:
        truth, signals = batch(rng)
        steps = fitter.estimates(weights, Signals(*map(torch.from_numpy, vars(signals).values())))
        found = Estimate(*map(torch.cat, zip(*steps, strict=True)))
        terms = _errors(tensors, edges, found, Estimate(*map(torch.from_numpy, truth)))
        return {name: share * terms[name].abs().mean() for name, share in shares.items()}

    return trainer.run(fitter.untrained(np.random.default_rng(0)), step_losses)
