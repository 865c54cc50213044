"""A hand model, trained on generated scans through a glTF template and started from landmarks."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import coreg
from coreg.io.scans import read_scan, write_ply
from coreg.io.text import write_json
from coreg.linalg.backend import HostArray
from coreg.rigging.rig_file import load_template
from coreg.synthetic.scanner import scan_mesh
from eval.bench import Bench, table
from eval.learned.shapes import HAND_PATH, hands

_ENLARGEMENT = 5  # the scanner is made for bodies
_SCANS = 30


def write_hands(folder: Path, count: int) -> HostArray:
    """Write hand.glb, scans in mm, and their fingertips and joints. Returns the true meshes."""
    model, rng, truths = load_template(HAND_PATH), np.random.default_rng(0), []
    coreg.export_model(model, folder / "hand.glb", format="gltf", overwrite=True)
    for number in range(count):
        hand = hands(model)(rng)
        vertices, faces = scan_mesh(_ENLARGEMENT * hand.vertices, model.faces, rng)
        write_ply(folder / f"scans/{number:02}.ply", 1000 / _ENLARGEMENT * vertices, faces, True)
        markers = np.vstack([hand.joints, model.template.landmarks.on(hand.vertices)])
        noisy = (1000 * markers + rng.normal(0, 2, markers.shape)).tolist()
        names = (*model.joint_names, *model.template.landmark_names)
        write_json(folder / f"landmarks/{number:02}.json", dict(zip(names, noisy, strict=True)))
        truths.append(1000 * hand.vertices)
    return np.array(truths)


def errors_mm(run: coreg.Run, truths: HostArray) -> HostArray:
    """Return each registered scan's mean vertex error."""
    names = [name for name in run.scans if name not in run.failed]
    meshes = [read_scan(run.path / f"registrations/{name}.ply").vertices for name in names]
    return np.linalg.norm(meshes - truths[list(map(int, names))], axis=2).mean(axis=1)


def run(bench: Bench) -> Iterator[str]:
    work = bench.work / "hand"
    truths, template = write_hands(work, _SCANS), work / "hand.glb"
    if not (work / "start.npz").exists():
        coreg.learn(work / "scans", work / "start.npz", template=template)
    guess_sources = {
        "landmarks": (work / "landmarks", None),
        "LBS autoencoder": (None, work / "start.npz"),
    }
    rows = []
    for label, (landmarks, network) in guess_sources.items():
        result = coreg.train(
            work / "scans",
            work / label,
            template=template,
            landmarks=landmarks,
            network=network,
            overwrite=True,
        )
        errors, ok = (
            errors_mm(result, truths),
            [r for r in result.scans.values() if r["status"] == "ok"],
        )
        measures = errors.mean(), errors.max(), np.mean([record["mean_mm"] for record in ok])
        rows.append([label, len(ok), len(result.failed), *(f"{each:.2f}" for each in measures)])
    header = [f"`ok` of {_SCANS}", "failed", "vertex error, mm", "worst scan, mm", "fit mm"]
    yield table(["initialisation", *header], rows)
