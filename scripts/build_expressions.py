"""Give the starter its face units:  python scripts/build_expressions.py [WHEEL]

The units are MakeHuman's, by Mika Suominen. The features that a fit tells them from are the
principal components of MakeHuman's face targets and of the starter's own heads.
"""

from dataclasses import replace

import numpy as np
from build_starter import rounded
from makehuman import BODY_VERTICES, MakeHuman, from_command_line

from coreg.body.expressions import Expressions, size_regressor
from coreg.body.model import BodyModel, group_model
from coreg.body.model_file import STARTER_PATH, load_model, save_model
from coreg.geometry.rotations import rigid_motions
from coreg.linalg.backend import HostArray

_FEATURES = 30
_TARGET_SPREAD = 0.3  # the standard deviation of each target's amount
_REGIONS = "cheek", "chin", "eyebrows", "forehead", "head", "mouth", "nose"
_NO_FEATURES = "head/head-trans", "head/head-angle"  # they move the head as a whole


def _features(source: MakeHuman, model: BodyModel, moving: HostArray) -> HostArray:
    """Return (V, 3, F). They are orthogonal on the face, and to its shifts, turns and growth."""
    both_sides: dict[str, dict[str, float]] = {}
    for name in source.target_names():
        if name.split("/")[0] in _REGIONS and not name.startswith(_NO_FEATURES):
            both_sides.setdefault(name.replace("/r-", "/l-"), {})[name] = _TARGET_SPREAD
    targets = [(source.shaped(x) - source.base)[:BODY_VERTICES] for x in both_sides.values()]
    shapes, mean = np.dstack([*targets, group_model(model, 0).shape_directions]), model.mean
    whole = np.dstack([rigid_motions(mean), mean])
    samples = model.template.samples
    samples = samples[moving[samples.corners].all(axis=1)]

    def on_face(directions: HostArray) -> HostArray:
        return samples.on(directions).reshape(3 * len(samples), -1)

    shapes -= whole @ np.linalg.lstsq(on_face(whole), on_face(shapes))[0]
    return shapes @ np.linalg.svd(on_face(shapes), full_matrices=False)[2][:_FEATURES].T


def build(source: MakeHuman) -> None:
    model, units = load_model(), source.face_units()
    offsets = np.dstack(list(units.values()))[:BODY_VERTICES]
    head, moving = model.weights[:, model.joint_names.index("head")], offsets.any(axis=(1, 2))
    rows, features = (
        np.flatnonzero(moving | (head > 0)),
        _features(source, model, moving & (head > 0.5)),
    )
    arrays = rounded(offsets[rows]), rounded(features[rows]), size_regressor(model.mean[rows])
    expressions = Expressions(np.array(list(units)), rows, *arrays)
    save_model(replace(model, expressions=expressions), STARTER_PATH)
    print(f"{len(units)} face units on {len(rows)} vertices")


if __name__ == "__main__":
    from_command_line(build, __doc__)
