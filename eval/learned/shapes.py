"""Generated hands with known correspondence, which differ from their rig."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from coreg.body.model import Body, BodyModel
from coreg.body.posing import skin
from coreg.geometry.surface import vertex_normals

HAND_PATH = Path(__file__).parents[2] / "examples" / "hand.npz"
Maker = Callable[[np.random.Generator], Body]
_TILT = 0.12  # radians, on each axis


def hands(model: BodyModel, gap: float = 1.0) -> Maker:
    """Hands of varied length, width and thickness, whose fingers mostly curl together.

    `gap` multiplies their mean difference from the model.
    """
    skeleton, normals = model.template.skeleton, vertex_normals(model.mean, model.faces)
    low, high = np.moveaxis(skeleton.ranges, 2, 0)
    fingers = np.unique(skeleton.limbs, return_inverse=True)[1]

    def make(rng: np.random.Generator) -> Body:
        stretch = rng.normal(1 + gap * np.array([0.03, -0.03, 0.1]), [0.06, 0.06, 0.1])
        rest = model.mean * stretch + rng.normal(gap * 0.0008, 0.0006) * normals
        joints = model.joint_regressor @ model.mean * stretch
        bends = np.clip(rng.uniform(-0.2, 1.0) + rng.normal(0, 0.12, fingers.max() + 1), 0, 1)
        bends = np.where(rng.random(len(bends)) < 0.2, 1 - bends, bends)
        angles = rng.normal(0, 0.08, low.shape) * (high - low)
        angles[:, 0] += bends[fingers] * high[:, 0]
        angles = np.clip(angles, low, high)
        angles[0] = rng.normal(0, _TILT, 3)
        transforms = skeleton.transforms(joints, skeleton.pose_from_angles(angles), np.zeros(3))
        return Body(skin(rest, model.weights, transforms), transforms.move_each(joints))

    return make
