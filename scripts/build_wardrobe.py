"""Build the synthetic people's wardrobe:  python scripts/build_wardrobe.py ASSETS [WHEEL]

ASSETS holds `clothes` and `hair` of github.com/makehumancommunity/makehuman-assets (CC0). Each
piece is put on MakeHuman's average person, transferred to the starter's mean, and decimated.
"""

from pathlib import Path

import igl
import numpy as np
from makehuman import BODY_VERTICES, MakeHuman, from_command_line, random_sliders

from coreg.archive import write_archive
from coreg.body.model_file import load_model
from coreg.geometry.anchors import Anchors
from coreg.geometry.neighbours import Neighbours
from coreg.io.scans import read_scan
from coreg.linalg.backend import HostArray
from coreg.synthetic.wardrobe import STEPS_PER_METRE, WARDROBE_PATH

PEOPLE = 100  # random ones, whose average wears the pieces
FACE_LIMITS = {"suit": 3000, "hair": 1200, "shoes": 700, "hat": 400}
NEAREST_VERTICES = 8  # a piece's vertex moves by the mean motion of this many body vertices


def fit_to_body(mhclo: Path, body: HostArray) -> HostArray:
    """Return a piece's vertices on MakeHuman's `body`, helpers included, from its .mhclo file."""
    rows = [line.split() for line in mhclo.read_text().split("delete_verts")[0].splitlines()]
    scales, vertices = np.zeros(3), []
    for row in filter(None, rows):
        if row[0] in ("x_scale", "y_scale", "z_scale"):
            axis = "xyz".index(row[0][0])
            scales[axis] = abs(body[int(row[1]), axis] - body[int(row[2]), axis]) / float(row[3])
        elif row[0].isdigit():
            binding = np.array(row if row[1:] else [*row, 0, 0, 1, 0, 0, 0, 0, 0], float)
            vertices.append(binding[3:6] @ body[binding[:3].astype(int)] + scales * binding[6:])
    return np.array(vertices)


def build(source: MakeHuman, assets: Path) -> None:
    rng, model = np.random.default_rng(0), load_model()
    average = np.mean([source.shaped(random_sliders(rng)) for _ in range(PEOPLE)], axis=0)
    body, arrays = average[:BODY_VERTICES], {}
    for mhclo in sorted(assets.glob("*/*/*.mhclo")):
        vertices, faces = fit_to_body(mhclo, average), read_scan(mhclo.with_suffix(".obj")).faces
        near = Neighbours(body).nearest(vertices, NEAREST_VERTICES)
        vertices += (model.mean - body)[near].mean(axis=1)
        kind = next((k for k in ("suit", "shoes") if k in mhclo.stem), "hat")
        kind = "hair" if mhclo.parts[-3] == "hair" else kind
        if len(faces) > FACE_LIMITS[kind]:
            vertices, faces = decimate(vertices, faces, FACE_LIMITS[kind])
        arrays[f"{kind}/{mhclo.stem}/vertices"] = (vertices * STEPS_PER_METRE).round().astype("i2")
        arrays[f"{kind}/{mhclo.stem}/faces"] = faces.astype("u2")
        gaps = vertices - Anchors.closest(vertices, model.mean, model.faces).on(model.mean)
        gap = 1000 * np.median(np.linalg.norm(gaps, axis=1))
        print(f"{mhclo.stem}: {len(faces)} faces, {gap:.0f} mm from the skin")
    write_archive(WARDROBE_PATH, "wardrobe", arrays, compress=True)


def decimate(vertices: HostArray, faces: HostArray, count: int) -> tuple[HostArray, HostArray]:
    """Merge the vertices within cells, as hair is made of cards that no edge collapse can join."""
    for side in np.arange(0.004, 0.05, 0.001):
        cells = np.unique(np.floor(vertices / side), axis=0, return_inverse=True)[1]
        merged = cells[faces]
        merged = merged[(merged != np.roll(merged, 1, axis=1)).all(axis=1)]
        merged = merged[np.unique(np.sort(merged), axis=0, return_index=True)[1]]
        if len(merged) <= count:
            break
    means = (
        np.column_stack([np.bincount(cells, x) for x in vertices.T]) / np.bincount(cells)[:, None]
    )
    return igl.remove_unreferenced(means, merged)[:2]


if __name__ == "__main__":
    from_command_line(build, __doc__, "assets")
