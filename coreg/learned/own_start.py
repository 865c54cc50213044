"""A trained LBS autoencoder: its file, and its reading of a scan in any frame and unit."""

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
from coreg.learned.autoencoder import POINTS, Decoder, encode, framed, segment, untrained
from coreg.learned.guess import Guess
from coreg.learned.layers import Weights
from coreg.learned.posing import Skin
from coreg.linalg.backend import HostArray, turn
from coreg.scan.cloud import Cloud, principal_axes
from coreg.scan.markers import Markers

_KIND = "LBS autoencoder"
_QUARTER_TURNS = Rotation.create_group("O").as_matrix()
_UNTURNED_DISCOUNT = 0.7  # another turn must bring the misfit below this share of that one's


@dataclass(frozen=True, eq=False)
class Autoencoder:
    weights: Weights
    decoder: Decoder
    joint_names: tuple[str, ...]

    def save(self, path: Path) -> None:
        rig = vars(self.decoder.skin) | {"frames": self.decoder.frames, "mass": self.decoder.mass}
        write_archive(
            path, _KIND, self.weights | rig | {"joint_names": self.joint_names}, compress=True
        )

    def views(self, cloud: Cloud) -> list[Similarity]:
        """Return maps from the scan to the networks' frame, the best reconstructed first.

        They are the quarter turns of the scan's own axes and of its principal axes.
        """
        few = cloud.thinned(POINTS)
        _, centre, scale = framed(cloud.points, cloud.normals)
        turns = np.concatenate([_QUARTER_TURNS, _QUARTER_TURNS @ principal_axes(cloud.points)])
        maps = [Similarity(scale, turn, -scale * turn @ centre) for turn in turns]
        clouds = np.array([_features(few.moved(each)) for each in maps])
        meshes = self.decoder.decode(self.weights, encode(self.weights, clouds)).vertices
        misfits = np.array(
            [self._misfit(*pair) for pair in zip(clouds[..., :3], meshes, strict=True)]
        )
        misfits[np.trace(turns, axis1=1, axis2=2).argmax()] *= _UNTURNED_DISCOUNT
        return [maps[at] for at in misfits.argsort()]

    def _misfit(self, points: HostArray, vertices: HostArray) -> float:
        there = points - vertices[Neighbours(vertices).nearest(points)]
        here = vertices - points[Neighbours(points).nearest(vertices)]
        return float((there**2).sum(axis=1).mean() + self.decoder.mass @ (here**2).sum(axis=1))

    def guesses(self, cloud: Cloud) -> Iterator[Guess]:
        for view in self.views(cloud):
            seen = cloud.moved(view)
            few = _features(seen.thinned(POINTS))[None]
            code = encode(self.weights, few)
            joints = view.inverse()(self.decoder.decode(self.weights, code).joints[0])
            pose = turn(self.decoder.frames, code.angles[0]).astype(float)
            yield Guess(
                source="autoencoder",
                markers=Markers(self.joint_names, joints, np.ones(len(joints))),
                parts=segment(self.weights, few, _features(seen)[None])[0].argmax(axis=1),
                part_names=self.joint_names,
                pose=pose * (np.arange(len(pose)) > 0)[:, None],
                rotation=rotation_matrices(pose[0]).T @ view.rotation,
            )


def _features(cloud: Cloud) -> HostArray:
    return np.hstack([cloud.points, cloud.normals]).astype(np.float32)


def load_autoencoder(path: Path) -> Autoencoder:
    return _loaded(path, path.stat().st_mtime_ns if path.exists() else 0)


@lru_cache(maxsize=1)
def _loaded(path: Path, _modified: int) -> Autoencoder:
    arrays = read_archive(path, _KIND)
    try:
        skin = Skin(*(arrays.pop(each.name) for each in fields(Skin)))
        decoder = Decoder(skin, arrays.pop("frames"), arrays.pop("mass"))
        names = tuple(arrays.pop("joint_names").tolist())
    except KeyError as error:
        raise InputError(f"{path}: lacks the array {error}") from None
    for name, wanted in untrained(len(names), np.random.default_rng(0)).items():
        if np.shape(arrays.get(name, ())) != wanted.shape:
            raise InputError(f"{path}: lacks the array '{name}' of shape {wanted.shape}")
    return Autoencoder(arrays, decoder, names)
