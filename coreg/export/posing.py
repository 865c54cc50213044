"""`coreg pose`: meshes of people in poses."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import islice, product
from pathlib import Path

import numpy as np

from coreg.appearance.baking import Paint
from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.export.obj import obj_text, write_obj
from coreg.export.solid import write_stl
from coreg.io.scans import write_ply
from coreg.linalg.backend import HostArray
from coreg.motion.motion_file import Motion

MESH_ENDINGS = (".ply", ".obj", ".stl")
FOLDER_FORMATS = ("ply", "stl")
_GROUND_FRAMES = 60  # the most frames that are sampled to find the ground
_GROUND_QUANTILE = 0.25  # of those frames' lowest points, as a runner is mostly in the air


def frame_range(text: str | int | None, count: int) -> slice:
    """Parse "7", "10:50" or "::4" as a Python index or slice of `count` frames."""
    try:
        parts = str(":" if text is None else text).split(":")
        numbers = [int(part) if part.strip() else None for part in parts]
        first = numbers[0] or 0
        frames = slice(first, first + 1 or None) if len(numbers) == 1 else slice(*numbers)
        if not range(count)[frames]:
            raise ValueError
    except (TypeError, ValueError):
        message = f"--frames {text}: use N or START:STOP:STEP within 0 to {count - 1}"
        raise InputError(message) from None
    return frames


def grounded(model: BodyModel, betas: HostArray, motion: Motion) -> Motion:
    """Return the motion, raised or lowered as a whole so that this body stands on y = 0."""
    sample = motion[:: 1 + len(motion.poses) // _GROUND_FRAMES]
    vertices = model(pose=sample.poses, betas=betas, translation=sample.translations).vertices
    floor = np.quantile(vertices[..., 1].min(axis=1), _GROUND_QUANTILE)
    return replace(motion, translations=motion.translations - [0, floor, 0])


def mesh_files(
    output: Path, people: Collection[str], numbers: range, named: bool, format: str = "ply"
) -> list[Path]:
    """Return the file of each person in each frame: `output` itself, or files in that folder.

    With only one person, the name is left out of the paths, unless the user has `named` them.
    """
    if output.suffix.lower() in MESH_ENDINGS:
        if (count := len(people) * len(numbers)) > 1:
            raise InputError(
                f"{output}: is one file for {count} meshes; name a folder, or use --frames"
            )
        return [output]
    files = []
    for person, number in product(people, numbers):
        parts = [person] * (named or len(people) > 1)
        parts += [f"frame_{number:05}"] * (len(numbers) > 1 or not parts)
        files.append(output / f"{'/'.join(parts)}.{format}")
    return files


def write_posed(
    files: Iterable[Path],
    model: BodyModel,
    shapes: Iterable[HostArray],
    motion: Motion,
    paint: Paint | None,
    ground: bool,
) -> Iterator[Path]:
    """Write each of the `shapes` (C,) in each frame to the next of `files`, and yield its path."""
    paths = iter(files)
    for betas in shapes:
        motion = grounded(model, betas, motion) if ground else motion
        for frame, path in enumerate(islice(paths, len(motion.poses))):
            pose, offset = motion.poses[frame], motion.translations[frame]
            hands = None if motion.hand_poses is None else motion.hand_poses[frame]
            vertices = model(pose=pose, betas=betas, translation=offset, hand_pose=hands).vertices
            if path.suffix.lower() == ".obj":
                text = obj_text(vertices, model.faces, model.template.uv)
                write_obj(path, text, paint.texture if paint else None)
            elif path.suffix.lower() == ".stl":
                write_stl(path, vertices, model.faces)
            else:
                write_ply(path, vertices, model.faces, colours=paint.colours if paint else None)
            yield path
