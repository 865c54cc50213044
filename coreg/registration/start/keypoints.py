"""3D keypoints of a scan in any frame and unit: render it, detect in 2D, triangulate."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy

from coreg.fitting.matching import robust_weights
from coreg.geometry.render import Camera, splat
from coreg.geometry.rotations import frame_around
from coreg.linalg.backend import HostArray
from coreg.registration.start.detector import IMAGE_SIDE, detect
from coreg.scan.cloud import Cloud, principal_axes
from coreg.scan.markers import Markers, WeightedMarkers

# The template's joint or landmark for a BlazePose keypoint, the left one first, and its weight.
_PAIRS = {
    (2, 5): ("Lt. Infraorbitale", "Rt. Infraorbitale", 0.5),
    (7, 8): ("Lt. Tragion", "Rt. Tragion", 0.5),
    (11, 12): ("left_shoulder", "right_shoulder", 1.0),
    (13, 14): ("left_elbow", "right_elbow", 1.0),
    (15, 16): ("left_wrist", "right_wrist", 1.0),
    (17, 18): ("Lt. Metacarpal-Phal. V", "Rt. Metacarpal-Phal. V", 0.4),
    (19, 20): ("Lt. Metacarpal-Phal. II", "Rt. Metacarpal Phal. II", 0.4),
    (23, 24): ("left_hip", "right_hip", 1.0),
    (25, 26): ("left_knee", "right_knee", 1.0),
    (27, 28): ("left_ankle", "right_ankle", 1.0),
    (29, 30): ("Lt. Calcaneous, Post.", "Rt. Calcaneous, Post.", 0.5),
    (31, 32): ("Lt. Digit II", "Rt. Digit II", 0.5),
}
KEYPOINT_NAMES = tuple(name for *names, _ in _PAIRS.values() for name in names)
_INDICES = np.ravel(list(_PAIRS))
_WEIGHTS = np.repeat([weight for *_, weight in _PAIRS.values()], 2)
_OTHER_SIDE = np.arange(len(_INDICES)) ^ 1
_AGREEMENT_DISTANCE = 0.05  # views agree on a keypoint within this fraction of the scan's size
_CROSSING_COSINE = 0.9  # two views within 26 degrees of one line are not triangulated
_REWEIGHTINGS = 5  # rounds of the robust triangulation
_MIN_VOTE = 1e-4  # keeps a keypoint defined where no view agrees on it

_MIN_SCORE = 0.08  # the mean fraction of the views that must agree on a keypoint
_VIEWS = 4, 8  # cameras around a guessed axis, and around the body's (Zeitvogel et al., Fig. 2b)
_IMAGE_RADII = 2.3  # the picture's side in radii of the scan, which leaves a margin
_SPLAT_SPACINGS = 2.5  # a point's side in spacings of the samples, so that no gaps show
_BLUR_PIXELS = 0.6  # standard deviation: softens the squares that points are drawn as
_SKIN_AND_BACKGROUND = np.array([[0.9, 0.72, 0.6], [0.25, 0.3, 0.35]], np.float32)  # RGB


@dataclass(frozen=True)
class _Detection:
    positions: HostArray
    support: HostArray
    """(keypoints,): the fraction of views that show a person and agree on the keypoint."""
    metrics: HostArray
    """(keypoints, 3, 3): the mean of the views' projection matrices, weighted by their votes."""

    @property
    def score(self) -> float:
        return float(np.average(self.support, weights=_WEIGHTS))

    def pair(self, kind: str) -> HostArray:
        left = KEYPOINT_NAMES.index(f"left_{kind}")
        return self.positions[left : left + 2]


def keypoint_candidates(cloud: Cloud, up: HostArray | None) -> Iterator[Markers]:
    """Yield sets of keypoints, the likeliest first. Without `up` (3,), several are tried."""
    axes = principal_axes(cloud.points)
    for group in [[up]] if up is not None else [[-axes[0], axes[0]], [*axes[1:], *-axes[1:]]]:
        rough = (_detect(cloud, each, axes[2] + 0.01 * axes[1], _VIEWS[0]) for each in group)
        yield from _refine_detection(cloud, max(rough, key=lambda detection: detection.score))


def sighted_keypoints(cloud: Cloud, known: tuple[str, ...]) -> WeightedMarkers:
    """Detect keypoints with eight cameras, in the model's frame (Zeitvogel et al., Fig. 2b).

    A point's squared distances to the rays through its keypoint, weighted by the views' votes, sum
    to its squared distance from the triangulated point in the returned metric, plus a constant.
    """
    _, up, front = np.eye(3)
    found = _detect(cloud, up, front, _VIEWS[1])
    kept = np.flatnonzero(np.isin(KEYPOINT_NAMES, known))
    metrics = _WEIGHTS[:, None, None] * found.metrics
    return WeightedMarkers(
        tuple(KEYPOINT_NAMES[i] for i in kept), found.positions[kept], metrics[kept]
    )


def _refine_detection(cloud: Cloud, rough: _Detection) -> Iterator[Markers]:
    """Detect again around the body's own axis. Yield the result, then its left-right swap."""
    shoulders, hips, ankles = map(rough.pair, ("shoulder", "hip", "ankle"))
    up = (2 * shoulders - hips - ankles).mean(axis=0)
    left = shoulders[0] - shoulders[1] + hips[0] - hips[1]
    found = _detect(cloud, up, np.cross(left, up), _VIEWS[1], centre=hips.mean(axis=0))
    if found.score > _MIN_SCORE:
        confidences = _WEIGHTS * np.minimum(2 * found.support, 1)
        yield (markers := Markers(KEYPOINT_NAMES, found.positions, confidences))
        yield markers.mirrored(KEYPOINT_NAMES)


def _detect(
    cloud: Cloud, up: HostArray, front: HostArray, views: int, centre: HostArray | None = None
) -> _Detection:
    first, second, up = frame_around(up, front).T
    centre = cloud.points.mean(axis=0) if centre is None else centre
    radius = float(np.linalg.norm(cloud.points - centre, axis=1).max())
    origins, directions, presences = [], [], []
    for angle in 2 * np.pi * (np.arange(views) + 0.5 * (views == _VIEWS[0])) / views:
        towards = np.cos(angle) * first + np.sin(angle) * second
        axes = np.array([np.cross(up, towards), up, towards])
        camera = Camera(axes, centre, _IMAGE_RADII * radius / IMAGE_SIDE, IMAGE_SIDE, IMAGE_SIDE)
        pixels, presence = detect(_render(cloud, camera))
        origins.append(camera.unproject(pixels[_INDICES]))
        directions.append(towards)
        presences.append(presence)
    tolerance = _AGREEMENT_DISTANCE * cloud.area**0.5
    return _triangulate(np.array(origins), np.array(directions), np.array(presences), tolerance)


def _render(cloud: Cloud, camera: Camera) -> HostArray:
    facing = cloud.normals @ camera.axes[2] > 0
    side = int(np.ceil(_SPLAT_SPACINGS * cloud.spacing / camera.pixel))
    front = splat(cloud.points.compress(facing, axis=0), camera, side)
    light = np.append(camera.brightness(cloud.normals)[facing], 0)
    layers = np.array([light[front], front < 0], np.float32)
    blurred = scipy.ndimage.gaussian_filter(layers, (0, _BLUR_PIXELS, _BLUR_PIXELS), truncate=2)
    return (blurred.reshape(2, -1).T @ _SKIN_AND_BACKGROUND).reshape(*front.shape, 3)


def _triangulate(
    origins: HostArray, directions: HostArray, presences: HostArray, radius: float
) -> _Detection:
    """Intersect the rays `origins` (views, keypoints, 3) + t `directions` (views, 3).

    From behind, the detector often swaps left and right. So each pair of views proposes points,
    every view votes with the labelling that agrees better, and the majority decides which is left.
    """
    across = np.eye(3) - directions[:, :, None] * directions[:, None, :]
    centre = origins.mean(axis=(0, 1))
    origins = origins - centre

    def intersect(rays: HostArray, weights: HostArray) -> HostArray:
        system = np.einsum("vk,vab->kab", weights, across) + 1e-9 * np.eye(3)
        right = np.einsum("vk,vka->ka", weights, rays @ across)
        return np.linalg.solve(system, right[:, :, None])[:, :, 0]

    def votes(rays: HostArray, points: HostArray) -> HostArray:
        return presences[:, None] * robust_weights((((rays - points) @ across) ** 2).sum(2), radius)

    def relabelled(points: HostArray) -> tuple[HostArray, HostArray]:
        swapped = origins[:, _OTHER_SIDE]
        gains = (votes(origins, points) - votes(swapped, points)) @ _WEIGHTS
        return np.where(gains[:, None, None] < 0, swapped, origins), gains

    def proposals(rays: HostArray) -> HostArray:
        picks = np.eye(len(rays))[:, :, None] * np.ones(rays.shape[1])
        pairs = combinations(range(len(rays)), 2)
        crossing = [
            (a, b) for a, b in pairs if abs(directions[a] @ directions[b]) < _CROSSING_COSINE
        ]
        return np.array([intersect(rays, picks[a] + picks[b]) for a, b in crossing])

    points = max(proposals(origins), key=lambda p: (votes(relabelled(p)[0], p) @ _WEIGHTS).sum())
    rays, gains = relabelled(points)
    candidates = proposals(rays)
    best = np.argmax([votes(rays, each).sum(axis=0) for each in candidates], axis=0)
    points = candidates[best, np.arange(len(best))]
    for _ in range(_REWEIGHTINGS):
        points = intersect(rays, votes(rays, points) + _MIN_VOTE)
    weights, order = votes(rays, points), _OTHER_SIDE if gains.sum() < 0 else slice(None)
    metrics = np.einsum("vk,vab->kab", weights, across) / len(weights)
    return _Detection((points + centre)[order], weights.mean(axis=0)[order], metrics[order])
