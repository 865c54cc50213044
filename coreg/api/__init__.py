"""The public functions, one file for each family. They know no flags or exit statuses."""

from coreg.api.comparison import compare
from coreg.api.learning import learn
from coreg.api.measurements import measure
from coreg.api.models import export_model, pose
from coreg.api.runs import Run, register, train
from coreg.api.statistics import stats
from coreg.api.synthetic import synth
from coreg.api.transfer import transfer

__all__ = [
    "Run",
    "compare",
    "export_model",
    "learn",
    "measure",
    "pose",
    "register",
    "stats",
    "synth",
    "train",
    "transfer",
]
