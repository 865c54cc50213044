"""Raw 3D body scans in, registered meshes and a posable body model out.

The names in `__all__` and the command line are the public interface. Sub-packages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from coreg.api.arrays import Registration, register_arrays
    from coreg.api.comparison import compare
    from coreg.api.learning import learn
    from coreg.api.measurements import measure
    from coreg.api.models import export_model, pose
    from coreg.api.runs import Run, register, train
    from coreg.api.statistics import stats
    from coreg.api.synthetic import synth
    from coreg.api.transfers import transfer
    from coreg.body.model import Body, BodyModel
    from coreg.body.model_file import load_model
    from coreg.errors import InputError
    from coreg.learned.face_fit import fit_face
    from coreg.learned.sparse_fit import fit_pose

__all__ = [
    "Body",
    "BodyModel",
    "InputError",
    "Registration",
    "Run",
    "compare",
    "export_model",
    "fit_face",
    "fit_pose",
    "learn",
    "load_model",
    "measure",
    "pose",
    "register",
    "register_arrays",
    "stats",
    "synth",
    "train",
    "transfer",
]
_OUTSIDE_API = {
    **dict.fromkeys(("Body", "BodyModel"), "body.model"),
    **dict.fromkeys(("Registration", "register_arrays"), "api.arrays"),
    "InputError": "errors",
    "fit_face": "learned.face_fit",
    "fit_pose": "learned.sparse_fit",
    "load_model": "body.model_file",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Import each name on first use, so that `coreg --help` and workers start quickly."""
        if name not in __all__:
            raise AttributeError(f"module 'coreg' has no attribute '{name}'")
        return getattr(import_module(f"coreg.{_OUTSIDE_API.get(name, 'api')}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
