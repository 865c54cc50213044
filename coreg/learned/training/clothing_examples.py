"""The clothing network's examples: generated people, dressed or bare, fitted as any scan is."""

from dataclasses import astuple, dataclass, replace

import numpy as np

from coreg.body.cover import Cover
from coreg.body.model import BodyModel, group_model, known_names, relative_size
from coreg.body.model_file import load_model
from coreg.body.parameters import Parameters
from coreg.fitting.known_points import fit_markers
from coreg.fitting.placement import place
from coreg.fitting.search import Search
from coreg.fitting.settings import FitSettings
from coreg.geometry.sampling import spatial_order
from coreg.geometry.surface import vertex_normals
from coreg.geometry.symmetry import POINT_SIGNS
from coreg.learned.clothing import patch_rotations
from coreg.learned.skin_patches import (
    BEND_FEATURE,
    DENSITY_FEATURE,
    SIDEWAYS_FEATURE,
    TILT_FEATURES,
    height_features,
    heights_in,
    patch_features,
    skin_patches,
)
from coreg.learned.training.sparse_scans import Scanning, SparseScan, SparseScanner
from coreg.linalg.backend import HostArray, dot3, matvec
from coreg.scan.cloud import Cloud
from coreg.scan.markers import NO_MARKERS, Markers
from coreg.synthetic.outfits import waves
from coreg.synthetic.poses import PoseSampler

_SCANNING = Scanning(
    density=6000,
    fine=True,
    poses=1,
    clothed=0.62,
    furnished=0.04,
    cuts={"feet": 0.04, "head": 0.04},
)
_MIN_POINTS = 3000  # a scan with fewer is drawn again
_CHILD_BELOW = 0.75  # of the mean's size
_POSE_NOISE, _MARKER_NOISE_M = 0.08, 0.012  # standard deviations, added to the initial guess
_MAX_WARP_M = 0.004  # RMS of a smooth warp, as real faces, feet and joints differ from the starter
# Augmentation, drawn anew for each batch.
_MAX_GAIN = 1.2  # scales the fit's residuals on bare skin
_MAX_MIX = 1.2  # the weight with which another body's relief is mixed in
_MAX_RELIEF_M, _TILT_PER_M = 0.002, 100  # its RMS away from bent joints; its tilt of normals
_FEATURE_NOISE = 0.08  # standard deviation, against overfitting to details of generated scans


@dataclass(frozen=True)
class ClothingExamples:
    """n scans. The fields after the first are the ground truth for `clothing_network.Outputs`."""

    features: HostArray
    covers: HostArray
    """(n, P, len(Cover)): the fraction of each patch under each cover."""
    heights: HostArray
    slides: HostArray

    @classmethod
    def generated(
        cls, captured: HostArray, count: int, seed: tuple[int, ...]
    ) -> "ClothingExamples":
        model, rng = load_model(), np.random.default_rng(seed)
        scans = SparseScanner(_SCANNING).scans(PoseSampler(model, captured), rng)
        rows: list[tuple[HostArray, ...]] = []
        while len(rows) < count:
            if len((scan := next(scans)).points) >= _MIN_POINTS:
                rows.append(_example(model, _warped(scan, rng), rng))
        return cls(*(np.array(each, np.float16) for each in zip(*rows, strict=True)))

    def with_mirror_images(self) -> "ClothingExamples":
        half = self.heights.shape[1] // 2
        images = ClothingExamples(*(np.roll(each, half, axis=1) for each in vars(self).values()))
        images.features[:, :, SIDEWAYS_FEATURE] *= -1
        images.slides[:] *= POINT_SIGNS
        return ClothingExamples(
            *map(np.concatenate, zip(*map(astuple, (self, images)), strict=True))
        )

    def batch(
        self, rows: HostArray, bodies: HostArray, rng: np.random.Generator
    ) -> "ClothingExamples":
        """Return some examples with added relief: random, and copied from other bare `bodies`.

        Generated people have the starter's kneecaps and spine, so a network trained on them alone
        mistakes anyone else's for cloth. `bodies` (m, P, FEATURES) are patch features too.
        """
        features, covers, heights, slides = (
            x[rows].astype(np.float32) for x in vars(self).values()
        )
        patches, column = skin_patches(), (len(rows), 1)

        def field() -> HostArray:
            symmetric = np.tile(rng.normal(size=(len(rows), heights.shape[1] // 2)), 2)
            white = symmetric + 0.5 * rng.normal(size=heights.shape)
            return 0.5 * white + 1.6 * white @ patches.around.T

        scan, bare = heights_in(features), covers[:, :, Cover.BARE]
        seen = patches.judged * (scan[4] > 0)
        gain = 1 + bare * seen * rng.uniform(0, _MAX_GAIN - 1, column)
        amount = seen * rng.uniform(0, _MAX_RELIEF_M, column) * (1 + features[:, :, BEND_FEATURE])
        rise, folds = amount * field(), 0.6 * np.abs(amount * field())
        other = bodies[rng.integers(len(bodies), size=len(rows))]
        mix = bare * seen * np.abs(rng.uniform(0, _MAX_MIX, column) + 0.25 * field())
        copied = mix * heights_in(other)
        rise += copied[0] * rng.uniform(-0.3, 1.2, column)
        scan *= gain
        spans = np.hypot(scan[1:3] - scan[0], np.hypot(copied[1:3] - copied[0], folds))
        scan[0] += rise
        scan[1], scan[2] = scan[0] - spans[0], scan[0] + spans[1]
        scan[3:] = np.hypot(scan[3:], np.hypot(copied[3:], folds))
        features[:, :, :6] = np.moveaxis(height_features(scan), 0, -1)
        tilts = gain[:, :, None] ** 0.5 * features[:, :, TILT_FEATURES]
        tilts = np.hypot(tilts, mix[:, :, None] * other[:, :, TILT_FEATURES])
        features[:, :, TILT_FEATURES] = np.hypot(tilts, _TILT_PER_M * folds[:, :, None])
        features[:, :, DENSITY_FEATURE] *= np.where(seen, rng.uniform(0.3, 1.1, column), 1)
        features += _FEATURE_NOISE * rng.standard_normal(features.shape, np.float32)
        return ClothingExamples(
            features, covers, (gain * heights + rise).astype(np.float32), slides
        )


def _warped(scan: SparseScan, rng: np.random.Generator) -> SparseScan:
    both, amount = np.vstack([scan.points, scan.body]), rng.uniform(0, _MAX_WARP_M)
    both += amount * np.column_stack(
        [waves(both, 7, rng) + waves(both, 20, rng) / 3 for _ in "xyz"]
    )
    return replace(scan, points=both[: len(scan.points)], body=both[len(scan.points) :])


def _example(model: BodyModel, scan: SparseScan, rng: np.random.Generator) -> tuple[HostArray, ...]:
    assert model.groups is not None
    group = int(relative_size(model, scan.parameters.betas) < _CHILD_BELOW)
    own = group_model(model, group)
    places = np.vstack([scan.joints, model.template.landmarks.on(scan.body)])
    places += rng.normal(0, _MARKER_NOISE_M, places.shape)
    places += _MARKER_NOISE_M / 2 * np.column_stack([waves(places, 4, rng) for _ in "xyz"])
    markers = Markers(known_names(model), places, np.ones(len(places)))
    move, order = place(own, markers), spatial_order(scan.points)
    area = len(order) / _SCANNING.density
    cloud = Cloud(scan.points[order], scan.normals[order], area).moved(move)
    pose = scan.parameters.pose + rng.normal(0, _POSE_NOISE, scan.parameters.pose.shape)
    pose[0] = 0
    fit = Parameters(pose, np.zeros(3), np.zeros(own.components))
    fit = fit_markers(own, markers.moved(move), fit)
    fit = replace(fit, hand_pose=scan.parameters.hand_pose)
    search = Search(own, cloud, NO_MARKERS, FitSettings())
    fit = search.descend(fit)
    fit = search.energy(fit).descend(fit, [1, 1])
    fit = replace(fit, betas=model.groups.betas(group, fit.betas))
    posed, means = model(**vars(fit)).vertices, skin_patches().means
    normals, offsets = vertex_normals(posed, model.faces), move(scan.body) - posed
    heights = dot3(offsets, normals)
    slides = matvec(patch_rotations(fit).mT, means @ (offsets - heights[:, None] * normals))
    covers = means @ np.eye(len(Cover))[scan.cover]
    return patch_features(fit, posed, cloud), covers, means @ heights, slides
