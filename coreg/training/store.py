"""Training's state on disk. Workers load what they need, so no process holds the corpus."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from coreg.alternating.regression import Support
from coreg.alternating.state import Registration, Shared, Subject
from coreg.archive import read_archive, read_arrays, write_archive
from coreg.body.gesture import Gesture
from coreg.body.model import BodyModel, with_features
from coreg.body.model_file import cached_model
from coreg.body.posing import PartTransforms
from coreg.geometry.anchors import Anchors
from coreg.linalg.backend import Array, HostArray, to_device, to_host
from coreg.registration.covering import Covering
from coreg.registration.scan_fit import ScanFit, load_fit
from coreg.runs.checkpoint import Checkpoint
from coreg.runs.folder import RunFolder
from coreg.runs.roster import Member, Roster

_LEARNED = "weights", "correctives", "face_correctives"
"""Each has a file of its name, so that a block writes only its own. Earlier runs have all three in
shared.npz, until a block changes one."""


@lru_cache(maxsize=1)
def _rodrigues_model(model: BodyModel) -> BodyModel:
    """Return the model with the pose features that the alternating blocks work with."""
    return with_features(model, "rodrigues")


def _packed(array: HostArray) -> dict[str, HostArray]:
    """Leave out the zeros: most joints move no given vertex."""
    used = array != 0
    return {"shape": np.array(array.shape), "used": np.packbits(used), "values": array[used]}


@lru_cache(maxsize=len(_LEARNED))
def _unpacked_at(path: Path, device: str) -> Array:
    data = read_archive(path, "checkpoint")
    array = np.zeros(data["shape"])
    used = np.unpackbits(data["used"], count=array.size).view(bool)
    array[used.reshape(array.shape)] = data["values"]
    return to_device(array, device)


def _learned_files(checkpoint: Checkpoint) -> list[Path]:
    return [checkpoint.current(f"{key}.npz") for key in _LEARNED]


@lru_cache(maxsize=1)
def _shared_at(path: Path, start: BodyModel, device: str, *learned_files: Path) -> Shared:
    data = read_archive(path, "checkpoint")
    landmarks = Anchors(data["landmarks_corners"], data["landmarks_barycentric"], len(start.mean))
    learned = {
        key: to_device(data[key], device) if key in data else _unpacked_at(file, device)
        for key, file in zip(_LEARNED, learned_files, strict=True)
    }
    return Shared(start, face_support=Support(data["face_support"]), landmarks=landmarks, **learned)


@lru_cache(maxsize=1)  # a worker gets one subject's scans consecutively
def _subject_at(path: Path, device: str) -> Subject:
    arrays = read_archive(path, "checkpoint")
    large = {key: to_device(arrays[key], device) for key in ("rest", "deformation", "prior")}
    return Subject(joints=arrays["joints"], **large)


def files_of(members: Iterable[Member]) -> set[str]:
    """Return the names of the checkpoint's files that hold these scans and their subjects."""
    return {name for m in members for name in (f"scan_{m.number}.npz", f"subject_{m.subject}.npz")}


def missing_state(run: RunFolder) -> list[Path]:
    """Return the first fits and checkpoint files that a training has written, and that are gone."""
    fitted = [name for name, record in run.records().items() if record["status"] != "failed"]
    files = [*map(run.first_fit, fitted), *[run.manifest] * run.model.exists()]
    checkpoint, manifest = Checkpoint.open(run)
    if members := Roster.stored(run, manifest).members:
        joint = any(step["block"] == "joint" for step in manifest["history"])
        names = ["shared.npz", *sorted(files_of(members)), *["joint.npz"] * joint]
        files += map(checkpoint.current, names)
        shared = checkpoint.current("shared.npz")
        if shared.exists() and not read_arrays(shared, ("weights",)):
            files += _learned_files(checkpoint)
    return [file for file in files if not file.exists()]


@dataclass(frozen=True)
class Store:
    """Reads the current checkpoint onto the device, and writes the files of the next one."""

    run: RunFolder
    checkpoint: Checkpoint
    device: str = "cpu"

    def _put(self, name: str, arrays: dict[str, Array]) -> None:
        on_host = {key: to_host(array) for key, array in arrays.items()}
        if not all(np.isfinite(array).all() for array in on_host.values()):
            raise FloatingPointError("a step produced numbers that are not finite")
        write_archive(self.checkpoint.next(name), "checkpoint", on_host)

    def start_model(self) -> BodyModel:
        return _rodrigues_model(cached_model(self.run.start_model))

    def first_fit(self, name: str) -> ScanFit:
        return load_fit(self.run.first_fit(name))

    def cover(self, member: Member) -> Covering | None:
        return self.first_fit(member.name).covering if member.covered else None

    def gesture(self, fit: ScanFit) -> Gesture:
        """Return the bend from the rest pose of the fingers to their pose in a scan's first fit."""
        return Gesture.of(self.start_model(), fit.parameters)

    def shared(self) -> Shared:
        path, learned = self.checkpoint.current("shared.npz"), _learned_files(self.checkpoint)
        return _shared_at(path, self.start_model(), self.device, *learned)

    def put_shared(self, shared: Shared) -> None:
        """Those of W, B and Q that are the very arrays that `shared()` gave are not written."""
        for key, file in zip(_LEARNED, _learned_files(self.checkpoint), strict=True):
            array = getattr(shared, key)
            if not file.exists() or array is not getattr(self.shared(), key):
                self._put(file.name, _packed(to_host(array)))
        arrays = {
            "face_support": shared.face_support.mask,
            "landmarks_corners": shared.landmarks.corners,
            "landmarks_barycentric": shared.landmarks.barycentric,
        }
        self._put("shared.npz", arrays)

    def subject(self, number: int) -> Subject:
        return _subject_at(self.checkpoint.current(f"subject_{number}.npz"), self.device)

    def put_subject(self, number: int, subject: Subject) -> None:
        self._put(f"subject_{number}.npz", vars(subject))

    def scan(self, number: int) -> Registration:
        arrays = read_archive(self.checkpoint.current(f"scan_{number}.npz"), "checkpoint")
        transforms = PartTransforms(arrays["rotations"], arrays["translations"])
        vertices = to_device(arrays["vertices"], self.device)
        return Registration(vertices, arrays["pose"], transforms, arrays.get("held"))

    def put_scan(self, number: int, scan: Registration) -> None:
        arrays = {"vertices": scan.vertices, "pose": scan.pose, **vars(scan.transforms)}
        self._put(f"scan_{number}.npz", arrays | ({} if scan.held is None else {"held": scan.held}))

    def joint_state(self) -> dict[str, HostArray] | None:
        """Return the joint mode's unknowns, once it has done an iteration."""
        path = self.checkpoint.current("joint.npz")
        return read_archive(path, "checkpoint") if path.exists() else None

    def put_joint_state(self, arrays: dict[str, Array]) -> None:
        self._put("joint.npz", arrays)
