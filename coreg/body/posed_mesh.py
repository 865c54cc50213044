"""A fit's whole mesh. The steps of one scan ask for the same one in turn, so the last is kept."""

from functools import lru_cache

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.body.pose_features import WIDTHS, pose_features
from coreg.body.skinning import corrective_rows, skin
from coreg.linalg.backend import HostArray, SparseMatrix


def rest_mesh(model: BodyModel, betas: HostArray) -> HostArray:
    """As `model.rest_mesh`."""
    return _rest(model, np.asarray(betas, float).tobytes()).copy()


def posed_mesh(model: BodyModel, fit: Parameters) -> HostArray:
    """Return the vertices (V, 3) that calling the model would."""
    rest, skeleton = rest_mesh(model, fit.betas), model.template.skeleton
    moved = skeleton.transforms(model.joint_regressor @ rest, fit.pose, fit.translation)
    offsets = _correctives(model) @ pose_features(fit.pose[1:], WIDTHS[model.pose_features]).ravel()
    return skin(model.bent(rest, fit.hand_pose) + offsets.reshape(-1, 3), model.weights, moved)


@lru_cache(maxsize=1)
def _rest(model: BodyModel, betas: bytes) -> HostArray:
    return model.rest_mesh(np.frombuffer(betas))


@lru_cache(maxsize=3)  # a model and two groups of it
def _correctives(model: BodyModel) -> SparseMatrix:
    return corrective_rows(model.correctives)
