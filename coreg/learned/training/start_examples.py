"""The start network's training examples: made once, then rotated anew for every batch."""

from dataclasses import astuple, dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from coreg.body.model import BodyModel, known_names
from coreg.body.model_file import load_model
from coreg.fitting.point_model import PointModel
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import rotation_matrices
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.learned.tokens import POINTS, Tokens
from coreg.learned.training.sparse_scans import Scanning, SparseScan, SparseScanner
from coreg.linalg.backend import HostArray
from coreg.synthetic.cuts import CUTS
from coreg.synthetic.poses import PoseSampler

_SCANNING = Scanning(
    density=1450,
    fine=False,
    poses=5,
    clothed=0.35,
    furnished=0.13,
    cuts=dict.fromkeys(CUTS, 0.023),
    postures={
        "cross-legged": 0.1,
        "kneeling": 0.06,
        "hands at face": 0.035,
        "arms folded": 0.035,
        "lying": 0.12,
    },
    bedded=0.7,
    seated=0.03,
    empty=0.025,
)
_MIN_POINTS, _MIN_ON_PERSON = 600, 150  # a scan with fewer is drawn again, unless it is of nobody
# A marker is missing if, on the template, it is this far from all that is left, or that is seen.
_CUT_OFF_M, _UNSEEN_M = 0.05, 0.2  # beyond its depth under the skin
_ON_AXES_CHANCE = 0.3  # that an example is shown along its principal axes
_BACKWARDS_CHANCE = 0.25  # that any other example faces away
# Standard deviations.
_YAW_SPREAD = 0.2  # radians about the vertical, for those others
_MAX_TILT_SPREAD = 0.3  # radians about each axis; every example draws its own, up to this
_STRETCH_SPREAD = 0.03  # relative to the length along each axis


@dataclass(frozen=True)
class Examples:
    """n scans with T tokens and L markers, in the trunk's frame and the tokens' unit."""

    patches: HostArray
    """(n, T, neighbours, 6)"""
    parts: HostArray
    """(n, T)"""
    rest: HostArray
    """(n, T, 3): each token's place on the template, in metres."""
    markers: HostArray
    """(n, L, 3)"""
    missing: HostArray
    """(n, L) booleans: the markers that the scan shows nothing of."""

    @classmethod
    def generated(cls, captured: HostArray, count: int, seed: tuple[int, ...]) -> "Examples":
        model, rng = load_model(), np.random.default_rng(seed)
        rows: list[tuple[HostArray, ...]] = []
        scans = SparseScanner(_SCANNING).scans(PoseSampler(model, captured, supple=True), rng)
        gaps = cdist(model.mean, rest_markers(model)).astype(np.float32)
        gaps -= gaps.min(axis=0)
        parts = np.append(model.weights.argmax(axis=1), len(model.parents))
        rest, spine = np.vstack([model.mean, np.zeros(3)]), model.joint_names.index("spine2")
        while len(rows) < count:
            scan = next(scans)
            enough = (scan.beneath[:POINTS] >= 0).sum() >= _MIN_ON_PERSON or scan.cut_off.all()
            if enough and len(scan.points) >= _MIN_POINTS:
                trunk = scan.rotations[spine]
                tokens = Tokens.of(scan.points[:POINTS] @ trunk, scan.normals[:POINTS] @ trunk)
                markers = np.vstack([scan.joints, model.template.landmarks.on(scan.body)])
                markers = (markers @ trunk - tokens.centre) / tokens.radius
                under = scan.beneath[tokens.index]
                rows.append(
                    (tokens.patches, parts[under], rest[under], markers, _missing(scan, gaps))
                )
        types = np.float16, np.uint8, np.float16, np.float32, np.bool_
        columns = zip(*rows, strict=True)
        return cls(*(np.array(each, kind) for each, kind in zip(columns, types, strict=True)))

    def with_mirror_images(self, model: BodyModel) -> "Examples":
        at_rest, signs = rest_markers(model), POINT_SIGNS.astype(np.float16)
        twins = Neighbours(at_rest.astype(float)).nearest(at_rest * POINT_SIGNS)
        parts = np.append(twins[: len(model.parents)], len(model.parents)).astype(np.uint8)
        images = Examples(
            self.patches * np.tile(signs, 2),
            parts[self.parts],
            self.rest * signs,
            self.markers[:, twins] * signs,
            self.missing[:, twins],
        )
        return Examples(*map(np.concatenate, zip(*map(astuple, (self, images)), strict=True)))

    def batch(self, rows: HostArray, rng: np.random.Generator) -> tuple["Examples", HostArray]:
        """Return some examples oriented as `learned.start` would, and their rotations (n, 3, 3).

        That module first uses a scan's principal axes, and then the network's last estimate.
        """
        patches, count = self.patches[rows].astype(np.float32), len(rows)
        centres = patches[:, :, 0, :3]
        axes = np.linalg.eigh(centres.mT @ centres)[1].mT[:, [1, 2, 0]]
        axes = axes * rng.choice([-1, 1], (count, 3, 1))
        axes[:, 2] *= np.linalg.det(axes)[:, None]
        yaws = np.pi * (rng.random(count) < _BACKWARDS_CHANCE) + rng.normal(0, _YAW_SPREAD, count)
        upright = Rotation.from_euler("y", yaws[:, None]).as_matrix()
        frames = np.where(rng.random((count, 1, 1)) < _ON_AXES_CHANCE, axes, upright)
        tilts = rng.normal(0, 1, (count, 3)) * rng.uniform(0, _MAX_TILT_SPREAD, (count, 1))
        frames = rotation_matrices(tilts) @ frames
        frames = frames.astype(np.float32)
        stretch = rng.normal(1, _STRETCH_SPREAD, (count, 1, 3)).astype(np.float32)
        patches[..., :3] *= stretch[:, None]
        rotated = (patches.reshape(count, -1, 3) @ frames.mT).reshape(patches.shape)
        rest, markers = self.rest[rows].astype(np.float32), self.markers[rows] * stretch @ frames.mT
        parts = self.parts[rows].astype(np.int64)
        return Examples(rotated, parts, rest, markers, self.missing[rows]), frames


def _missing(scan: SparseScan, gaps: HostArray) -> HostArray:
    """Return (L,) booleans. `gaps` (V, L) is how much further each vertex is than the nearest."""
    seen = gaps[scan.beneath[scan.beneath >= 0]].min(axis=0, initial=np.inf)
    return (seen > _UNSEEN_M) | (gaps[~scan.cut_off].min(axis=0, initial=np.inf) > _CUT_OFF_M)


def rest_markers(model: BodyModel) -> HostArray:
    return PointModel.at_names(model, known_names(model)).rest.astype(np.float32)
