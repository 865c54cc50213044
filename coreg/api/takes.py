"""`coreg.export_model` for a take: its motion, or its registrations, in the capture's frame."""

from pathlib import Path

import numpy as np

from coreg.api.arguments import PathLike, output_file
from coreg.body.parameters import Parameters
from coreg.body.t_pose import SmplPoses
from coreg.errors import InputError
from coreg.export.armature import Armature
from coreg.export.bvh import write_bvh
from coreg.export.gltf import write_gltf
from coreg.export.obj import material_files, obj_text, write_obj
from coreg.export.point_cache import write_point_cache
from coreg.export.posing import frame_range
from coreg.export.smpl import in_scan_axes, smpl_parameters, write_plain
from coreg.runs.finished import RegisteredScan, Source
from coreg.runs.outputs import Outputs
from coreg.sequences.playback import Playback, as_motion

_MOTION_ENDINGS = (".bvh", ".npz", ".glb", ".gltf")


def export_take(
    run: PathLike,
    output: PathLike,
    name: str | None,
    registrations: bool,
    dressed: bool,
    frames: str | int | None,
    overwrite: bool,
) -> list[Path]:
    """Write the take of that `name`, or the run's only one, and return the files."""
    if registrations != (Path(output).suffix.lower() == ".pc2"):
        raise InputError(f"{output}: --registrations and a file that ends in .pc2 go together")
    path = output_file(output, (".pc2",) if registrations else _MOTION_ENDINGS)
    take, outputs = Playback.open(Source.open(run), name), Outputs([run], overwrite)
    chosen = range(len(take))[frame_range(frames, len(take))]
    if registrations:
        return _write_registrations(path, take, chosen, outputs)
    outputs.check(path)
    scan, states = take.scan(dressed), list(take.states(chosen))
    fps, ending = take.fps / abs(chosen.step), path.suffix.lower()
    if ending == ".npz":
        _write_amass(path, scan, states, fps, np.isin(chosen, take.bridged))
        return [path]
    person = scan.person()
    motion = as_motion([in_scan_axes(scan.model, state, scan.to_scan) for state in states], fps)
    if ending == ".bvh":
        write_bvh(path, Armature.of(person), motion, scan.to_scan.scale)
    else:
        paint = take.source.paint(take.reference)
        units = len(person.expression_names)  # an empty expression is resized to zeros
        faces = np.array([np.resize(state.expression, units) for state in states])
        write_gltf(path, person, take.name, motion, person.fingers is not None, paint, faces)
    return [path]


def _write_amass(
    path: Path, scan: RegisteredScan, states: list[Parameters], fps: float, bridged: np.ndarray
) -> None:
    poses = SmplPoses(scan.model)
    rows = [smpl_parameters(scan.model, poses, state, scan.to_scan) for state in states]
    arrays = {
        "poses": np.array([np.append(row["global_orient"], row["body_pose"]) for row in rows]),
        "trans": np.array([row["transl"] for row in rows]),
        "betas": scan.parameters.betas,
        "gender": "neutral",
        "mocap_framerate": fps,
        "scale": scan.to_scan.scale,
        "bridged": bridged,
    }
    write_plain(path, arrays)


def _write_registrations(path: Path, take: Playback, frames: range, outputs: Outputs) -> list[Path]:
    """The cache has vertices alone, so the first frame is written beside it as a whole mesh."""
    model, paint, base = (
        take.source.model,
        take.source.paint(take.reference),
        path.with_suffix(".obj"),
    )
    texture = paint.texture if paint else None
    files = [path, base, *(material_files(base) if texture else ())]
    outputs.check(*files)
    write_point_cache(path, take.meshes(frames, dressed=True), len(frames), len(model.mean))
    first = next(take.meshes(frames[:1], dressed=True))
    write_obj(base, obj_text(first, model.faces, model.template.uv), texture)
    return files
