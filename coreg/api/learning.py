"""`coreg.learn`."""

from collections.abc import Iterable
from pathlib import Path

from coreg.api.arguments import PathLike, model_path, optional_path, scan_sources, starting_model
from coreg.api.checking import checked
from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.runs.corpus import find_scans
from coreg.runs.outputs import Outputs
from coreg.runs.progress import Progress
from coreg.settings import Settings
from coreg.training.autoencoder import learn_start


@checked
def learn(
    scans: PathLike | Iterable[PathLike],
    output: PathLike,
    *,
    template: PathLike | None = None,
    model: PathLike | BodyModel | None = None,
    steps: int = 3000,
    overwrite: bool = False,
    progress: bool = False,
) -> None:
    """Train a start network for any rig on unlabelled scans, and write it to the file `output`.

    The arguments are those of `coreg learn`. It needs PyTorch.
    """
    path = Path(output)
    if steps < 2:
        raise InputError(f"--steps must be 2 or more, not {steps}")
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file, such as start.npz")
    files = find_scans(scan_sources(scans))
    Outputs([*(file.path for file in files), template, model_path(model)], overwrite).check(path)
    rig = starting_model(model, Settings(), False, False, optional_path(template))[0]
    path.parent.mkdir(parents=True, exist_ok=True)
    with Progress(visible=progress) as bars:
        learn_start(rig, files, steps, bars).save(path)
