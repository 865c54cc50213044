"""`coreg learn` on the scans, with no labels: the autoencoder's meshes, and its initial guesses."""

from collections.abc import Iterator

import numpy as np

import coreg
from coreg.eval.correspondence import score
from coreg.geometry.anchors import Anchors
from coreg.io.scans import read_scan, write_ply
from coreg.learned.autoencoder import POINTS, encode
from coreg.learned.own_start import load_autoencoder
from coreg.scan.cloud import sample_scan
from eval.bench import Bench, table
from eval.learned.autoencoder import decoder_at


def run(bench: Bench) -> Iterator[str]:
    path, meshes, model = bench.work / "autoencoder.npz", bench.work / "decoded", coreg.load_model()
    if not path.exists():
        coreg.learn(bench.folder_of("learn", bench.cases), path)
    network, template = load_autoencoder(path), model.template
    vertices = Anchors.closest(template.vertices, template.vertices, template.faces)
    decoder = decoder_at(model, vertices, template.surface.mass)
    for case in bench.cases:
        cloud = sample_scan(read_scan(case.scan), 4000, np.random.default_rng(0))
        view = network.views(cloud)[0]
        few = cloud.moved(view).thinned(POINTS)
        code = encode(network.weights, np.hstack([few.points, few.normals])[None].astype("f4"))
        mesh = view.inverse()(decoder.decode(network.weights, code).vertices[0])
        write_ply(meshes / f"{case.name}.ply", mesh, template.faces)
    fitted = bench.run("own_start", "register", bench.cases, "--init=network", f"--network={path}")
    rows = []
    for label, folder in (
        ("By itself", meshes),
        ("As the initialisation of `register`", fitted.path),
    ):
        result = score(bench.cases, folder)
        rows.append(
            [
                label,
                *(f"{result[k]:.2f}" for k in ("intra_cm", "inter_cm", "fit_mm")),
                len(result["failed"]),
            ]
        )
    yield table(["", "intra cm", "inter cm", "fit mm", "failed"], rows)
