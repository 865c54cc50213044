"""Build the synthetic people's wardrobe:  python scripts/build_wardrobe.py ASSETS [WHEEL]

ASSETS holds `clothes` and `hair` of github.com/makehumancommunity/makehuman-assets (CC0). Each
piece is put on MakeHuman's average person, carried to the starter's mean, and thinned.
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
MOST_FACES = {"suit": 3000, "hair": 1200, "shoes": 700, "hat": 400}
CARRYING_VERTICES = 8  # of the body, whose mean motion a piece's vertex takes


def worn(ties: Path, body: HostArray) -> HostArray:
    """Return a piece's vertices on MakeHuman's `body`, helpers included, as its .mhclo has it."""
    rows = [line.split() for line in ties.read_text().split("delete_verts")[0].splitlines()]
    scales, vertices = np.zeros(3), []
    for row in filter(None, rows):
        if row[0] in ("x_scale", "y_scale", "z_scale"):
            axis = "xyz".index(row[0][0])
            scales[axis] = abs(body[int(row[1]), axis] - body[int(row[2]), axis]) / float(row[3])
        elif row[0].isdigit():
            tie = np.array(row if row[1:] else [*row, 0, 0, 1, 0, 0, 0, 0, 0], float)
            vertices.append(tie[3:6] @ body[tie[:3].astype(int)] + scales * tie[6:])
    return np.array(vertices)


def build(source: MakeHuman, assets: Path) -> None:
    rng, model = np.random.default_rng(0), load_model()
    average = np.mean([source.shaped(random_sliders(rng)) for _ in range(PEOPLE)], axis=0)
    body, arrays = average[:BODY_VERTICES], {}
    for ties in sorted(assets.glob("*/*/*.mhclo")):
        vertices, faces = worn(ties, average), read_scan(ties.with_suffix(".obj")).faces
        near = Neighbours(body).nearest(vertices, CARRYING_VERTICES)
        vertices += (model.mean - body)[near].mean(axis=1)
        kind = next((k for k in ("suit", "shoes") if k in ties.stem), "hat")
        kind = "hair" if ties.parts[-3] == "hair" else kind
        if len(faces) > MOST_FACES[kind]:
            vertices, faces = thinned(vertices, faces, MOST_FACES[kind])
        arrays[f"{kind}/{ties.stem}/vertices"] = (vertices * STEPS_PER_METRE).round().astype("i2")
        arrays[f"{kind}/{ties.stem}/faces"] = faces.astype("u2")
        gaps = vertices - Anchors.closest(vertices, model.mean, model.faces).on(model.mean)
        gap = 1000 * np.median(np.linalg.norm(gaps, axis=1))
        print(f"{ties.stem}: {len(faces)} faces, {gap:.0f} mm from the skin")
    write_archive(WARDROBE_PATH, "wardrobe", arrays, compress=True)


def thinned(vertices: HostArray, faces: HostArray, count: int) -> tuple[HostArray, HostArray]:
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
