"""`coreg.synth`."""

from functools import partial
from pathlib import Path

from coreg.api.arguments import PathLike
from coreg.api.checking import checked
from coreg.body.model_file import load_model
from coreg.errors import InputError, note
from coreg.export.posing import frame_range
from coreg.motion.motion_file import read_motion
from coreg.runs.outputs import Outputs
from coreg.runs.parallel.workers import Workers
from coreg.runs.progress import Progress
from coreg.synthetic.corpus import plan_corpus, write_frame, write_scan

_POSES = 4


@checked
def synth(
    output: PathLike,
    *,
    people: int = 8,
    poses: int = _POSES,
    motion: PathLike | None = None,
    frames: str | int | None = None,
    seed: int = 0,
    jobs: int | None = None,
    clothed: bool = False,
    progress: bool = False,
) -> Path:
    """Generate scans with known truth, as `coreg synth` does, and return the folder of the scans.

    With a `motion`, each person has a take of it in place of single poses.
    """
    folder, shared = Path(output), list[object]()
    if motion is None and frames is not None:
        raise InputError("--frames needs --motion")
    if motion is not None:
        if poses != _POSES:
            raise InputError("--poses and --motion exclude each other")
        clip = read_motion(Path(motion), load_model())
        shared = [clip := clip[frame_range(frames, len(clip.poses))]]
        poses = len(clip.poses)
        note(f"{motion}: {poses} frames; register them with --sequence --fps {clip.rate:.4g}")
    plan = plan_corpus(folder, people, poses, seed)
    Outputs(()).check(*(folder / name for name in ("scans", "landmarks", "truth")))
    write = partial(write_scan if motion is None else write_frame, clothed=clothed)
    with Progress(visible=progress) as bars:
        workers = Workers.start(jobs, bars)
        workers.track("Generating synthetic scans", write, plan, folder.absolute(), seed, *shared)
    return folder / "scans"
