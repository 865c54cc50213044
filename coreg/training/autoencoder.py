"""Train an LBS autoencoder on a folder of scans."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.io.scans import read_scan
from coreg.learned.own_start import Autoencoder
from coreg.runs.corpus import ScanFile
from coreg.runs.progress import Progress
from coreg.scan.cloud import Cloud, sample_scan

_POINTS = 2000


def learn_start(
    model: BodyModel, files: list[ScanFile], steps: int, progress: Progress
) -> Autoencoder:
    """Pretrain for `steps` on the rig alone, then for half as many on the scans."""
    if find_spec("torch") is None:
        raise InputError("training a network needs PyTorch: install coreg with the extra `learn`")
    from coreg.learned.training.autoencoder import AutoencoderTraining, Method
    from coreg.learned.training.optimiser import Trainer

    clouds, course = [_read_cloud(file.path) for file in files], AutoencoderTraining(model)
    progress.begin("Learning the rig", steps)
    weights = course.pretrain(Trainer(steps, advance=progress.advance))
    pretrained, samples = Autoencoder(weights, course.decoder, model.joint_names), []
    for cloud in clouds:
        view = cloud.moved(pretrained.views(cloud)[0])
        rows = np.linspace(0, len(view.points) - 1, _POINTS).astype(int)
        samples.append(np.hstack([view.points, view.normals])[rows])
    progress.begin("Learning the scans", steps // 2)
    trainer = Trainer(steps // 2, advance=progress.advance)
    weights = course.train(weights, np.array(samples, "f4"), Method(), trainer)
    return Autoencoder(weights, course.decoder, model.joint_names)


def _read_cloud(path: Path) -> Cloud:
    scan = read_scan(path)
    try:
        return sample_scan(scan, 2 * _POINTS, np.random.default_rng(0))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
