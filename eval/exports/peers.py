"""Our exports as other programs read them: the smplx package, Khronos's validator and Blender."""

import json
import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from coreg.geometry.neighbours import Neighbours
from coreg.linalg.backend import HostArray

_VALIDATE = """
const bytes = new Uint8Array(require("fs").readFileSync(process.argv[1]));
require("gltf-validator").validateBytes(bytes).then((r) => console.log(JSON.stringify(r.issues)));
"""


def smplx_vertices(path: Path, poses: HostArray, betas: HostArray, shifts: HostArray) -> HostArray:
    """Return (n, V, 3) for SMPL's poses (n, 24, 3), betas (n, C) and translations (n, 3)."""
    import smplx
    import torch

    data = SimpleNamespace(**np.load(path)) if path.suffix == ".npz" else None
    layer = smplx.SMPL(str(path), data_struct=data, num_betas=betas.shape[1], batch_size=len(poses))
    inputs = {
        "global_orient": poses[:, 0],
        "body_pose": poses[:, 1:],
        "betas": betas,
        "transl": shifts,
    }
    tensors = {
        k: torch.tensor(v.reshape(len(v), -1), dtype=torch.float32) for k, v in inputs.items()
    }
    return layer(**tensors).vertices.detach().numpy()


def tools_vertices(folder: Path, poses: HostArray, betas: HostArray) -> dict[str, HostArray]:
    """Return (n, V, 3) from `smplx.create` and from smplfitter, for an export into a folder."""
    import smplx
    import torch
    from smplfitter.np import BodyModel

    flat, count = poses.reshape(len(poses), -1).astype("f4"), betas.shape[1]
    layer = smplx.create(str(folder), "smpl", num_betas=count, batch_size=len(poses))
    shapes, rotations = torch.tensor(betas, dtype=torch.float32), torch.tensor(flat)
    body = layer(betas=shapes, global_orient=rotations[:, :3], body_pose=rotations[:, 3:])
    fitter = BodyModel("smpl", "neutral", model_root=str(folder / "smpl"), num_betas=count)
    return {
        "smplx": body.vertices.detach().numpy(),
        "smplfitter": fitter(pose_rotvecs=flat, shape_betas=betas.astype("f4"))["vertices"],
    }


def has_validator() -> bool:
    """Return whether Node finds the npm package `gltf-validator` (through NODE_PATH)."""
    command = ["node", "-e", "require('gltf-validator')"]
    return (
        bool(shutil.which("node"))
        and not subprocess.run(command, capture_output=True, check=False).returncode
    )


def validated(path: Path) -> dict[str, Any]:
    return json.loads(subprocess.check_output(["node", "-e", _VALIDATE, str(path)]))


def in_blender(path: Path, rate: float = 24, frames: Sequence[int] = ()) -> dict[str, HostArray]:
    output = path.with_name(f"{path.stem}_blender.npz")
    script = [
        "--python-exit-code",
        "1",
        "--python",
        str(Path(__file__).with_name("blender_import.py")),
    ]
    arguments = [str(each) for each in (path, output, rate, *frames)]
    # Debian's Blender takes its Python from the first one on the PATH.
    blender = Path(shutil.which("blender") or "blender")
    environment = {"PATH": f"{blender.parent}:/usr/bin:/bin", "HOME": str(path.parent)}
    subprocess.run(
        [blender, "-b", *script, "--", *arguments],
        env=environment,
        check=True,
        stdout=subprocess.DEVNULL,
    )
    return dict(np.load(output))


def blender_misses(seen: dict[str, HostArray], rest: HostArray, posed: HostArray) -> HostArray:
    """Return (frames, n): how far Blender's vertices are from `posed` (frames, V, 3)."""
    return np.linalg.norm(seen["posed"] - posed[:, Neighbours(rest).nearest(seen["rest"])], axis=2)
