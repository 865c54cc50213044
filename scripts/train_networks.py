"""Train the shipped networks:  python scripts/train_networks.py MOTION BODIES WORK

MOTION is a folder of CMU clips in B. Hahne's BVH conversion. Every fifth is left out, for testing.
BODIES is a folder of bare meshes of other makers, which CREDITS.md lists.
WORK keeps the examples and checkpoints, so that a second call goes on where the first stopped.
With --further, only the start network is trained, from its shipped weights and on other examples.
"""

import argparse
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from coreg import register_arrays
from coreg.archive import read_archive, write_archive
from coreg.body.model import known_names
from coreg.body.model_file import load_model
from coreg.body.parameters import Parameters
from coreg.body.parts import part_weight
from coreg.body.person import registered_person
from coreg.body.population import starter_people
from coreg.geometry.rotations import Similarity
from coreg.geometry.surface import vertex_normals
from coreg.io.scans import read_scan
from coreg.learned.clothing import CLOTHING_PATH
from coreg.learned.face_fit import FACE_FITTER_PATH
from coreg.learned.fitter import Update
from coreg.learned.layers import Weights
from coreg.learned.signals import KINDS
from coreg.learned.sparse_fit import FITTER_PATH
from coreg.learned.start import START_PATH, shipped_network
from coreg.learned.training.clothing import train_clothing
from coreg.learned.training.clothing_examples import ClothingExamples
from coreg.learned.training.fitted_scans import fitted_scans
from coreg.learned.training.fitter import train_face_fitter, train_fitter, training_poses
from coreg.learned.training.optimiser import Trainer
from coreg.learned.training.start import train_start
from coreg.learned.training.start_examples import Examples
from coreg.linalg.backend import HostArray, dot3
from coreg.runs.corpus import find_scans
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.synthetic.motion import captured_angles

_NETWORKS = ("start", "clothing", "fitter", "face")
# Each file of examples is one worker's task, and is kept.
_FILES = {"start": 20, "clothing": 12, "fitter": 0, "face": 0, "further": 9}
_EXAMPLES_PER_FILE = {"start": 2000, "clothing": 250, "further": 2000}
_STREAMS = {"start": 0, "clothing": 1, "further": 2}  # of random numbers
_FURTHER_STEPS, _FURTHER_RATE = 10_000, 2e-3
_START_STEPS, _CLOTHING_STEPS = 14_000, {"cover": 3000, "depth": 4000}
_FITTER_STEPS = {"markers": 5000, "keypoints": 3000, "devices": 2000, "face": 3000}
_SIMILAR, _SHAPE_SHARE = 30, 0.5  # people; the part of a mesh's difference from them that is lent
_FITTER_POSES = 30_000  # drawn once, for all three kinds


def _to_float16(weights: Weights, prefix: str = "") -> Weights:
    return {prefix + name: each.astype(np.float16) for name, each in weights.items()}


def _write_examples(
    captured: HostArray, reliefs: list[HostArray], work: Path, task: tuple[str, int]
) -> None:
    network, number = task
    if not (path := work / f"{network}_examples_{number}.npz").exists():
        count, seed = _EXAMPLES_PER_FILE[network], (_STREAMS[network], number)
        examples: Examples | ClothingExamples
        if network == "clothing":
            scans = islice(fitted_scans(captured, reliefs, np.random.default_rng(seed)), count)
            examples = ClothingExamples.of(scans, np.random.default_rng(number))
        else:
            examples = Examples.generated(captured, count, seed)
        write_archive(path, "examples", vars(examples))


def _read_examples(work: Path, network: str) -> dict[str, HostArray]:
    paths = (work / f"{network}_examples_{number}.npz" for number in range(_FILES[network]))
    files = [read_archive(path, "examples") for path in paths]
    return {name: np.concatenate([file[name] for file in files]) for name in files[0]}


def _trainer(steps: int, work: Path, name: str) -> Trainer:
    return Trainer(steps, checkpoint=work / f"{name}.npz", report=partial(_report, name))


def _build_start_network(work: Path, name: str) -> None:
    examples, trainer = Examples(**_read_examples(work, name)), _trainer(_START_STEPS, work, name)
    start = None
    if name == "further":
        trainer = replace(trainer, steps=_FURTHER_STEPS, rate=_FURTHER_RATE)
        start = shipped_network()[0]
    weights = _to_float16(train_start(examples, trainer, start))
    write_archive(START_PATH, "start network", weights | {"names": known_names(load_model())})


def _relief(path: Path) -> HostArray:
    """Return heights (V,) of a bare mesh's trunk and limbs over the most similar people."""
    model, mesh = load_model(), read_scan(path)
    found = register_arrays(mesh.vertices, mesh.faces, clothed="no")
    fit, posed = (
        Parameters.stored(found.parameters),
        Similarity.from_matrix(found.to_scan).inverse(),
    )
    rest = registered_person(
        model, posed(found.vertices), fit.pose, fit.betas, fit.translation
    ).mean
    betas = starter_people().betas
    shifts = (betas - fit.betas) @ model.shape_directions[::20].reshape(-1, model.components).T
    similar = model.rest_mesh(betas[np.argsort((shifts**2).sum(axis=1))[:_SIMILAR]].mean(axis=0))
    fleshy = part_weight(model, ["trunk", "left_arm", "right_arm", "left_leg", "right_leg"])
    offsets = rest - model.rest_mesh(fit.betas)
    offsets += _SHAPE_SHARE * (model.rest_mesh(fit.betas) - similar)
    return fleshy * dot3(offsets, vertex_normals(rest, model.faces))


def _build_clothing_networks(work: Path) -> None:
    examples, weights = ClothingExamples(**_read_examples(work, "clothing")), Weights()
    for name, steps in _CLOTHING_STEPS.items():
        trained = train_clothing(name, examples, _trainer(steps, work, name))
        weights |= _to_float16(trained, f"{name}/")
    write_archive(CLOTHING_PATH, "clothing network", weights)


def _build_fitter(captured: HostArray, work: Path) -> None:
    model = load_model()
    weights: Weights = {}
    poses = training_poses(model, captured, _FITTER_POSES)
    for kind in KINDS:
        trainer = _trainer(_FITTER_STEPS[kind], work, kind)
        weights |= _to_float16(train_fitter(model, kind, Update(), poses, trainer), f"{kind}/")
    write_archive(FITTER_PATH, "learned fitter", weights)


def _build_face_fitter(work: Path) -> None:
    weights = train_face_fitter(load_model(), _trainer(_FITTER_STEPS["face"], work, "face"))
    write_archive(FACE_FITTER_PATH, "learned fitter", _to_float16(weights))


def _report(network: str, line: str) -> None:
    print(f"{network}, {line}", flush=True)


def _train(captured: HostArray, work: Path, network: str) -> None:
    if network in ("start", "further"):
        _build_start_network(work, network)
    elif network == "clothing":
        _build_clothing_networks(work)
    elif network == "face":
        _build_face_fitter(work)
    else:
        _build_fitter(captured, work)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("motion", type=Path)
    parser.add_argument("bodies", type=Path)
    parser.add_argument("work", type=Path)
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--only", choices=_NETWORKS)
    which.add_argument("--further", action="store_const", const="further", dest="only")
    args, workers = parser.parse_args(), Workers.start(None, Progress())
    captured = captured_angles(args.motion, load_model().template.skeleton, held_out=False)
    networks = [args.only] if args.only else list(_NETWORKS)
    tasks = [(network, number) for network in networks for number in range(_FILES[network])]
    reliefs = [_relief(x.path) for x in find_scans([args.bodies])] if "clothing" in networks else []
    list(workers.map(_write_examples, tasks, captured, reliefs, args.work))
    list(workers.map(_train, networks, captured, args.work))


if __name__ == "__main__":
    main()
