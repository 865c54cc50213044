"""A trained LBS autoencoder: its file, and its initial guesses for a scan in any frame."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from coreg.archive import read_archive, write_archive
from coreg.errors import InputError
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity, rotation_matrices
from coreg.learned.autoencoder import POINTS, Decoder, encode, normalise_cloud, untrained
from coreg.learned.guess import Guess
from coreg.learned.layers import Weights
from coreg.learned.posing import Skin
from coreg.linalg.backend import HostArray, matvec
from coreg.scan.cloud import Cloud, principal_axes
from coreg.scan.markers import Markers

_KIND = "LBS autoencoder"
_AXIS_ROTATIONS = Rotation.create_group("O").as_matrix()
_IDENTITY_DISCOUNT = 0.7  # scales the unrotated view's misfit, so that it wins close calls


@dataclass(frozen=True, eq=False)
class Autoencoder:
    weights: Weights
    decoder: Decoder
    joint_names: tuple[str, ...]

    def save(self, path: Path) -> None:
        rig = vars(self.decoder.skin) | {"frames": self.decoder.frames, "mass": self.decoder.mass}
        arrays = self.weights | rig | {"joint_names": self.joint_names}
        write_archive(path, _KIND, arrays, compress=True)

    def views(self, cloud: Cloud) -> list[Similarity]:
        """Return maps from the scan to the networks' frame, the best reconstructed first.

        They are the 24 axis rotations, of the scan's own axes and of its principal axes.
        """
        few = cloud.thinned(POINTS)
        _, centre, scale = normalise_cloud(cloud.points, cloud.normals)
        frames = np.concatenate([_AXIS_ROTATIONS, _AXIS_ROTATIONS @ principal_axes(cloud.points)])
        maps = [Similarity(scale, frame, -scale * frame @ centre) for frame in frames]
        clouds = np.array([_features(few.moved(each)) for each in maps])
        meshes = self.decoder.decode(self.weights, encode(self.weights, clouds)).vertices
        pairs = zip(clouds[..., :3], meshes, strict=True)
        misfits = np.array([self._misfit(*pair) for pair in pairs])
        misfits[np.trace(frames, axis1=1, axis2=2).argmax()] *= _IDENTITY_DISCOUNT
        return [maps[i] for i in misfits.argsort()]

    def _misfit(self, points: HostArray, vertices: HostArray) -> float:
        to_mesh = points - vertices[Neighbours(vertices).nearest(points)]
        to_scan = vertices - points[Neighbours(points).nearest(vertices)]
        return float((to_mesh**2).sum(axis=1).mean() + self.decoder.mass @ (to_scan**2).sum(axis=1))

    def guesses(self, cloud: Cloud, names: tuple[str, ...]) -> Iterator[Guess]:
        """Yield guesses for a skeleton with these joints, the likeliest first."""
        order = [self.joint_names.index(name) for name in names]
        for view in self.views(cloud):
            seen = cloud.moved(view)
            few = _features(seen.thinned(POINTS))[None]
            code = encode(self.weights, few)
            joints = view.inverse()(self.decoder.decode(self.weights, code).joints[0])
            pose = matvec(self.decoder.frames, code.angles[0]).astype(float)
            yield Guess(
                source="autoencoder",
                markers=Markers(self.joint_names, joints, np.ones(len(joints))),
                pose=pose[order] * (np.arange(len(order)) > 0)[:, None],
                rotation=rotation_matrices(pose[0]).T @ view.rotation,
            )


def _features(cloud: Cloud) -> HostArray:
    return np.hstack([cloud.points, cloud.normals]).astype(np.float32)


def load_autoencoder(path: Path) -> Autoencoder:
    return _load_cached(path, path.stat().st_mtime_ns if path.exists() else 0)


@lru_cache(maxsize=1)
def _load_cached(path: Path, _modified: int) -> Autoencoder:
    arrays = read_archive(path, _KIND)
    try:
        skin = Skin(*(arrays.pop(each.name) for each in fields(Skin)))
        decoder = Decoder(skin, arrays.pop("frames"), arrays.pop("mass"))
        names = tuple(arrays.pop("joint_names").tolist())
    except KeyError as error:
        raise InputError(f"{path}: lacks the array {error}") from None
    for name, expected in untrained(len(names), np.random.default_rng(0)).items():
        if np.shape(arrays.get(name, ())) != expected.shape:
            raise InputError(f"{path}: lacks the array '{name}' of shape {expected.shape}")
    return Autoencoder(arrays, decoder, names)
