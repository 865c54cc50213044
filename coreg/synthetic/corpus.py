"""Write a synthetic corpus: scans, their landmarks, and the ground truth for scoring.

Each person stands in their first scan, and has a random pose and grip in the others. The scans
carry a mark, so that whatever is reported about them says that it is synthetic.
"""

from pathlib import Path

import numpy as np

from coreg.archive import read_archive, write_archive
from coreg.errors import InputError
from coreg.io.scans import Scan, write_ply
from coreg.io.text import write_json
from coreg.linalg.backend import HostArray
from coreg.motion.motion_file import Motion
from coreg.synthetic.outfits import Outfit
from coreg.synthetic.people import Person, population
from coreg.synthetic.scanner import scan_mesh


def plan_corpus(folder: Path, people: int, poses: int, seed: int) -> list[tuple[int, int]]:
    """Check the request, and list the (person, pose) pairs to make."""
    if people < 1 or poses < 1 or seed < 0:
        raise InputError("--people and --poses must be 1 or more, and --seed 0 or more")
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: already exists and is not an empty folder")
    return [(person, pose) for person in range(people) for pose in range(poses)]


def corpus_person(seed: int, number: int) -> Person:
    return population().person(np.random.default_rng([seed, number, 0]))


def write_scan(folder: Path, seed: int, which: tuple[int, int], clothed: bool = False) -> None:
    """Make one scan. It depends only on `seed` and `which`, the person and the pose.

    Clothed scans each have their own outfit, of garments that no shipped network was trained on.
    """
    people, (number, take) = population(), which
    person = corpus_person(seed, number)
    rng = np.random.default_rng([seed, number, take + 1])
    pose, hand_pose = people.standing_pose(rng), np.zeros((len(people.starter.finger_names), 3))
    if take:
        pose, hand_pose = people.random_pose(person, rng), people.random_hand_pose(rng)
        pose[[name.endswith("_hand") for name in people.starter.joint_names]] = 0
    vertices = people.posed(person, pose, hand_pose)
    vertices[:, 1] -= vertices[:, 1].min()
    name, outfit_rng = f"person_{number:03}/pose_{take:02}", rng if clothed else None
    _write(folder, name, vertices, pose, hand_pose, rng, outfit_rng)


def write_frame(
    folder: Path, seed: int, motion: Motion, which: tuple[int, int], clothed: bool = False
) -> None:
    """Make one frame of a person's take. The `motion` is the starter's, and `which` as above."""
    people, (number, frame) = population(), which
    person, starter = corpus_person(seed, number), population().starter
    hands = motion.hand_poses
    hand_pose = np.zeros((len(starter.finger_names), 3)) if hands is None else hands[frame]
    own, mean = (
        x[0, 1] - x[:, 1].min() for x in (person.joints, starter.joint_regressor @ starter.mean)
    )
    pelvis = own / mean * (motion.translations[frame] + starter.joint_regressor[0] @ starter.mean)
    vertices = people.posed(person, motion.poses[frame], hand_pose) + pelvis - person.joints[0]
    rng = np.random.default_rng([seed, number, frame + 1])
    name, same_outfit = (
        f"person_{number:03}/frame_{frame:05}",
        np.random.default_rng([seed, number, 0, 1]),
    )
    _write(
        folder,
        name,
        vertices,
        motion.poses[frame],
        hand_pose,
        rng,
        same_outfit if clothed else None,
    )


def _write(
    folder: Path,
    name: str,
    vertices: HostArray,
    pose: HostArray,
    hand_pose: HostArray,
    rng: np.random.Generator,
    outfit_rng: np.random.Generator | None,
) -> None:
    """Scan a posed body (V, 3), and write it with its truth. An `outfit_rng` dresses it."""
    template = population().starter.template
    surface = vertices, template.faces
    if outfit_rng is not None:
        rotations = template.skeleton.transforms(0 * pose, pose, np.zeros(3)).rotations
        outfit = Outfit.random(outfit_rng, True, held_out=True)
        surface = outfit.on(vertices, rotations, outfit_rng)[:2]
    scan = scan_mesh(*surface, rng)
    write_ply(folder / "scans" / f"{name}.ply", *scan, synthetic=True)
    points = zip(template.landmark_names, template.landmarks.on(vertices).tolist(), strict=True)
    write_json(folder / "landmarks" / f"{name}_landmarks.json", dict(points))
    truth = {"vertices": vertices, "faces": template.faces.astype(np.int32), "pose": pose}
    truth["hand_pose"] = hand_pose
    write_archive(folder / "truth" / f"{name}.npz", "synthetic truth", truth, compress=True)


def read_truth(folder: Path, name: str) -> Scan:
    """Return the mesh from which the scan `name` was made."""
    truth = read_archive(folder / "truth" / f"{name}.npz", "synthetic truth")
    return Scan(truth["vertices"], truth["faces"].astype(np.int64), synthetic=True)
