"""The state that the loop starts from (Algorithm 1, step 1)."""

import numpy as np

from coreg.alternating.blendscape import face_support
from coreg.alternating.shape import deformation_to
from coreg.alternating.state import Registration, Shared, Subject
from coreg.body.model import BodyModel, posed_skeleton
from coreg.body.parameters import Parameters
from coreg.linalg.backend import HostArray


def initial_shared(model: BodyModel) -> Shared:
    support = face_support(model)
    zeros = np.zeros((len(support.joints), 9, 3))
    return Shared(model, model.weights, model.correctives, support, zeros, model.template.landmarks)


def initial_subject(model: BodyModel, betas: HostArray) -> Subject:
    """Start from the mean of the shapes (scans, C) fitted to the subject's scans."""
    rest = model.rest_mesh(betas.mean(axis=0))
    deformation = deformation_to(model.template.surface, rest)
    return Subject(rest, deformation, model.joint_regressor @ rest, prior=rest)


def initial_registration(model: BodyModel, vertices: HostArray, fit: Parameters) -> Registration:
    return Registration(vertices, fit.pose, posed_skeleton(model, fit)[1])
