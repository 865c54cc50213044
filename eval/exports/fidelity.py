"""A trained model's exports in smplx and Blender, over captured motion."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import coreg
from coreg.body.model import BodyModel
from coreg.export.gltf import strongest_weights
from coreg.export.smpl import SmplModel
from coreg.linalg.backend import HostArray
from coreg.motion.motion_file import read_motion
from eval.bench import Bench, table
from eval.exports.peers import blender_misses, in_blender, smplx_vertices, validated

_FRAMES_PER_CLIP = 4


def with_four_influences(model: BodyModel) -> BodyModel:
    joints, weights = strongest_weights(model.weights)
    return replace(
        model, weights=np.einsum("vn,vnk->vk", weights, np.eye(len(model.parents))[joints])
    )


def _row(label: str, distances: HostArray) -> list[str]:
    return [label, f"{1000 * distances.mean():.4f}", f"{1000 * distances.max():.4f}"]


def run(bench: Bench) -> Iterator[str]:
    assert bench.motion is not None
    model, clips = (
        coreg.load_model(bench.trained_on_seen().model),
        sorted(bench.motion.glob("*.bvh")),
    )
    motions, rng = [read_motion(clip, model) for clip in clips], np.random.default_rng(0)
    poses = np.concatenate([rng.choice(each.poses, _FRAMES_PER_CLIP) for each in motions])
    betas, converted = rng.normal(size=(len(poses), model.components)), SmplModel.of(model)
    file, thetas = bench.work / "export.pkl", np.array(list(map(converted.poses.to_smpl, poses)))
    coreg.export_model(model, file, format="smpl", overwrite=True)
    from_smplx, rows = smplx_vertices(file, thetas, betas, np.zeros((len(poses), 3))), []
    for label, body in (
        ("the export", converted.model(pose=thetas, betas=betas)),
        ("the native model", model(pose=poses, betas=betas)),
    ):
        rows.append(
            _row(
                f"smplx against {label}, {len(poses)} poses",
                np.linalg.norm(from_smplx - body.vertices, axis=2),
            )
        )

    file, motion = bench.work / "export.glb", motions[2]
    coreg.export_model(model, file, format="gltf", motion=clips[2], overwrite=True)
    blender = in_blender(file, motion.rate, range(len(motion.poses)))
    for label, own in (("four influences", with_four_influences(model)), ("all influences", model)):
        posed = own(pose=motion.poses, translation=motion.translations).vertices
        rows.append(
            _row(
                f"Blender against {label}, {clips[2].name}",
                blender_misses(blender, model.mean, posed),
            )
        )
    yield table(["distance between vertices", "mean mm", "largest mm"], rows)
    issues = validated(file)
    yield f"Khronos's validator: {issues['numErrors']} errors, {issues['numWarnings']} warnings."
