"""Meshes that `coreg pose` made. They have the starter's vertices, so they need no registration."""

from dataclasses import dataclass, field

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.model_file import load_model
from coreg.body.parameters import Parameters
from coreg.body.person import baked
from coreg.errors import InputError
from coreg.fitting.known_points import fit_known_mesh
from coreg.fitting.settings import FitSettings
from coreg.geometry.rotations import Similarity
from coreg.io.scans import Scan, read_scan
from coreg.linalg.backend import HostArray, dot3, normalised
from coreg.runs.corpus import ScanFile
from coreg.runs.finished import RegisteredScan, Source

_SIZES_M = 0.3, 3.0  # of a body's longest side: a mesh outside these is not in metres
_REST_DEGREES = 12  # the bones of bodies at rest differ in direction by less than this
_SHORT_BONE = 0.1  # of the template's size: the direction of a shorter bone says little


@dataclass(frozen=True)
class MadeBodies(Source):
    """A source whose scans are such meshes. Each scan's `model` is that of its own person."""

    files: dict[str, ScanFile] = field(default_factory=dict)

    @classmethod
    def of(cls, files: list[ScanFile], label: str) -> "MadeBodies | None":
        """Return None unless all the files are such meshes."""
        model = load_model()
        if not all(_is_made(model, file) for file in files):
            return None
        record = {"status": "ok", "reason": None, "unit": "m"}
        records = {file.name: dict(record) for file in files}
        return cls(model, label, None, records, {file.name: file for file in files})

    def scan(self, given: str, bare: bool = False) -> RegisteredScan:
        mesh = read_scan(self.files[given].path)
        person, pose, to_scan = _unposed(self.model, mesh)
        fit, nothing = Parameters(pose, np.zeros(3), np.zeros(0)), np.zeros((0, 3))
        return RegisteredScan(person, mesh.vertices, fit, to_scan, np.zeros(0), nothing)


def _is_made(model: BodyModel, file: ScanFile) -> bool:
    try:
        mesh = read_scan(file.path)
    except InputError:  # which registering reports
        return False
    same = mesh.vertices.shape == model.mean.shape and np.array_equal(mesh.faces, model.faces)
    return same and _SIZES_M[0] < np.ptp(mesh.vertices, axis=0).max() < _SIZES_M[1]


def _unposed(model: BodyModel, mesh: Scan) -> tuple[BodyModel, HostArray, Similarity]:
    """Return a model of this one person, their pose (K, 3), and the rigid map to the mesh."""
    joints = model.joint_regressor @ mesh.vertices
    own, usual = ((j - j[model.parents])[1:] for j in (joints, model.joint_regressor @ model.mean))
    long = np.linalg.norm(usual, axis=1) > _SHORT_BONE * model.template.surface.size
    if dot3(normalised(own), normalised(usual))[long].min() > np.cos(np.radians(_REST_DEGREES)):
        same = Similarity(1.0, np.eye(3), np.zeros(3))
        return baked(model, mesh.vertices, joints), np.zeros_like(joints), same
    to_model, fit = fit_known_mesh(model, mesh, FitSettings())
    to_scan = to_model.inverse()
    person = RegisteredScan(model, mesh.vertices, fit, to_scan, joints[:0], joints[:0]).person()
    rest, joints = (to_scan.scale * each for each in person())
    rigid = Similarity(1.0, to_scan.rotation, to_scan(fit.translation))
    return baked(model, rest, joints), fit.pose, rigid
