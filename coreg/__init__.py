"""Raw 3D body scans in, registered meshes and a posable body model out.

The names in `__all__` and the command line are the public interface. Sub-packages are internal.
"""

from coreg.api import Run, export_model, learn, measure, pose, register, train, transfer
from coreg.api.arrays import Registration, register_arrays
from coreg.body.model import Body, BodyModel
from coreg.body.model_file import load_model
from coreg.errors import InputError
from coreg.learned.sparse_fit import fit_pose

__all__ = [
    "Body",
    "BodyModel",
    "InputError",
    "Registration",
    "Run",
    "export_model",
    "fit_pose",
    "learn",
    "load_model",
    "measure",
    "pose",
    "register",
    "register_arrays",
    "train",
    "transfer",
]
