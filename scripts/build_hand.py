"""Cut the left hand from the starter and rig its fingers:  python scripts/build_hand.py [WHEEL]

Writes examples/hand.npz, a file for `--template`. The fingers point up and the palm faces +Z.
"""

from pathlib import Path

import igl
import numpy as np
from makehuman import BODY_VERTICES, MakeHuman, from_command_line, random_sliders

from coreg.body.model_file import load_model
from coreg.geometry.rotations import frame_around
from coreg.linalg.backend import HostArray

OUTPUT = Path(__file__).parents[1] / "examples" / "hand.npz"
FINGERS = ("thumb", "index", "middle", "ring", "little")
_CUFF_M = 0.025  # of the forearm, kept behind the wrist
_HAND_RADIUS_M = 0.24  # around the wrist: takes in the fingertips
_PEOPLE = 200  # the hand is cut from the mean of this many random people
# Degrees about the bending, sideways and twist axes, from the knuckle outwards. Model-chosen.
_FINGER = [
    ((-20, 75), (-15, 15), (-5, 5)),
    ((-10, 90), (-2, 2), (-2, 2)),
    ((-10, 60), (-2, 2), (-2, 2)),
]
_THUMB = [
    ((-15, 35), (-25, 25), (-15, 15)),
    ((-15, 45), (-8, 8), (-5, 5)),
    ((-20, 60), (-2, 2), (-2, 2)),
]


def _capped(vertices: HostArray, faces: HostArray) -> tuple[HostArray, HostArray]:
    vertices, faces = igl.remove_unreferenced(vertices, faces)[:2]
    rim = igl.boundary_loop(faces)
    cap = np.column_stack([np.roll(rim, -1), rim, np.full(len(rim), len(vertices))])
    return np.vstack([vertices, vertices[rim].mean(axis=0)]), np.vstack([faces, cap])


def build(source: MakeHuman) -> None:
    rng, starter = np.random.default_rng(0), load_model()
    mean = np.mean([source.shaped(random_sliders(rng)) for _ in range(_PEOPLE)], axis=0)
    wrist, elbow = source.point(mean, "l-hand"), source.point(mean, "l-elbow")
    chains = np.array(
        [[source.point(mean, f"l-finger-{f}-{j}") for j in range(1, 5)] for f in range(1, 6)]
    )
    body, forearm = mean[:BODY_VERTICES], (wrist - elbow) / np.linalg.norm(wrist - elbow)
    kept = ((body - wrist) @ forearm > -_CUFF_M) & (
        np.linalg.norm(body - wrist, axis=1) < _HAND_RADIUS_M
    )
    kept &= body[:, 0] > elbow[0]
    vertices, faces = _capped(body, starter.faces[kept[starter.faces].all(axis=1)])
    bend, palm, up = frame_around(chains[2, 0] - wrist, chains[4, 0] - chains[1, 0]).T
    rotation = np.array([bend, up, -palm])
    vertices, chains = (vertices - wrist) @ rotation.T, (chains - wrist) @ rotation.T
    hinges = [np.array([0.3, 0.7, -0.6]), *[np.eye(3)[0]] * 4]
    frames = [
        frame_around(bone, hinge)
        for chain, hinge in zip(chains, hinges, strict=True)
        for bone in np.diff(chain, axis=0)
    ]
    OUTPUT.parent.mkdir(exist_ok=True)
    np.savez_compressed(
        OUTPUT,
        vertices=vertices,
        faces=faces.astype(np.int32),
        joints=np.vstack([np.zeros(3), chains[:, :3].reshape(-1, 3)]),
        parents=[-1, *(0 if joint % 3 == 0 else joint for joint in range(15))],
        joint_names=["wrist", *(f"{finger}{joint}" for finger in FINGERS for joint in (1, 2, 3))],
        joint_frames=[np.eye(3), *frames],
        joint_ranges=np.radians([[(-180, 180)] * 3, *_THUMB, *_FINGER * 4]),
        landmarks=chains[:, 3],
        landmark_names=[f"{finger} tip" for finger in FINGERS],
    )
    print(f"{OUTPUT}: {len(vertices)} vertices")


if __name__ == "__main__":
    from_command_line(build, __doc__)
