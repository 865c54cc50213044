"""How far a measurement may be from the truth.

The error of a scan's rest body is the sum of three Gaussian random fields: a move along the skin's
normal, a slide along the skin, and a smooth change of proportions. Their sizes depend on the scan.
A measurement is linear in so small an error. With the fields written in random Fourier features
(Rahimi and Recht, 2007), its error is a vector of loadings on independent standard normal
variables. The vector's length is the standard deviation, and such vectors add as the values do.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from coreg.anthropometry.readings import Sensitivity
from coreg.anthropometry.rest_shape import RestShape
from coreg.anthropometry.stance import posture_bends
from coreg.body.model import BodyModel
from coreg.body.parts import part_weight
from coreg.linalg.backend import HostArray
from coreg.runs.finished import RegisteredScan
from coreg.runs.folder import Record

SIGMAS_90 = 1.645
"""A 90 % interval reaches this many standard deviations either way."""
COVERED_ERROR_SCALE = 1.25
"""The standard deviation of covered or unscanned skin, as a multiple of its expected error.

It is sqrt(pi / 2) if the errors are Gaussian, and as correlated as `_LOCAL_WIDTHS` assumes.
"""

# Standard deviations on bare, well-scanned skin, in metres, as eval/exports/intervals.py fits them:
# along the normal in the stance, the same for each radian by which the joints nearby are bent, of
# the slide, and of the proportions.
BARE_SIGMAS = np.array([0.0003, 0.0025, 0.0037, 0.0038])
# They grow with the scan's `model_mm`: where the model explains less, more is left to guess.
_USUAL_MISFIT_MM, _LEAST_MISFIT_MM = 3.0, 2.0
_BARE_SKIN_ERROR, _BARE_UNCERTAINTY = 0.001, 0.0045  # what those already allow for, in metres
# For a run that lacks `skin_errors`, in metres, and its `uncertainty` as a multiple of them.
_PART_ERRORS = {"unseen": 0.01, "doubtful": 0.006}
_SLIDE_PER_SKIN_ERROR = 2.0
_SLIDE_PER_SIGMA = (np.pi / 2) ** 0.5  # the mean length of a Gaussian vector in a plane

# Fractions of the template's size.
_LOCAL_WIDTHS = 0.04, 0.15, 0.15, 0.3  # of the covariance, which mixes these: 20 cm on the whole
_PROPORTION_WIDTHS = (0.4,)
_JOINT_RADIUS = 0.1
_FREQUENCIES = 96


@dataclass(frozen=True)
class BodyErrors:
    """The three fields of one scan."""

    local: HostArray
    """(V, features), with rows of unit length."""
    smooth: HostArray
    """(V, features), likewise."""
    normal: HostArray
    """(V,): standard deviations in metres."""
    slide: HostArray
    """(V,): likewise, in each direction."""
    proportions: float

    def loadings(self, sensitivity: Sensitivity) -> HostArray:
        """Return (7 features,), in the measurement's unit."""
        rows, slopes = sensitivity.vertices, sensitivity.slopes.astype(np.float32)
        sigmas = np.column_stack([self.normal[rows], *3 * [self.slide[rows]]]).astype(np.float32)
        local = (sigmas * slopes[:, :4]).T @ self.local[rows]
        smooth = self.proportions * (slopes[:, 4:].T @ self.smooth[rows])
        return np.concatenate([local.ravel(), smooth.ravel()], dtype=float)


class ErrorModel:
    """Gives the `BodyErrors` of one human model's scans."""

    def __init__(self, model: BodyModel, bare: HostArray = BARE_SIGMAS) -> None:
        self._model, self._bare, rng = model, bare, np.random.default_rng(0)
        places = model.template.vertices / model.template.surface.size
        self._local, self._smooth = (
            _features(places, widths, rng) for widths in (_LOCAL_WIDTHS, _PROPORTION_WIDTHS)
        )
        distances = cdist(places, model.joint_regressor[1:] @ places, "sqeuclidean")
        joints, along = model.joint_regressor @ places, np.linspace(0, 1, 8)[:, None, None]
        bones = joints[1:] + along * (joints[model.parents[1:]] - joints[1:])
        depths = cdist(places, bones.reshape(-1, 3)).min(axis=1)
        # Skin that lies far from the bones moves most with the pose.
        self._fleshiness = depths / (model.template.surface.mass @ depths)
        self._nearness = np.exp(-distances / _JOINT_RADIUS**2)

    def of(self, scan: RegisteredScan, record: Record, shape: RestShape) -> BodyErrors:
        relative = shape.scanned.copy()
        relative[:, 0] -= posture_bends(self._model.template.skeleton, shape.joints, shape.scanned)
        bends = np.sqrt(self._nearness @ (relative[1:] ** 2).sum(axis=1))
        skin_errors, uncertainty = self._expected_errors(scan, record)
        hidden = COVERED_ERROR_SCALE * _beyond(skin_errors, _BARE_SKIN_ERROR)
        loose = _beyond(_beyond(uncertainty, skin_errors), _BARE_UNCERTAINTY) / _SLIDE_PER_SIGMA
        misfit = max(record.get("model_mm", _USUAL_MISFIT_MM), _LEAST_MISFIT_MM) / _USUAL_MISFIT_MM
        in_stance, per_radian, slide, proportions = misfit * self._bare
        return BodyErrors(
            self._local,
            self._smooth,
            np.hypot(self._fleshiness * np.hypot(in_stance, per_radian * bends), hidden),
            np.hypot(slide, loose),
            proportions,
        )

    def _expected_errors(self, scan: RegisteredScan, record: Record) -> tuple[HostArray, HostArray]:
        """Return the scan's `skin_errors` and `uncertainty` (V,), or what its record suggests."""
        if (errors := scan.skin_errors) is None:
            covered = part_weight(self._model, record.get("covered") or ())
            errors = record.get("body_mm", 0) / 1000 * covered
            for part, verdict in (record.get("parts") or {}).items():
                errors = np.maximum(
                    errors, _PART_ERRORS[verdict] * part_weight(self._model, [part])
                )
        known = scan.uncertainty
        return errors, _SLIDE_PER_SKIN_ERROR * errors if known is None else known


def _beyond(total: HostArray, part: HostArray | float) -> HostArray:
    """Return what gives `total` when it is added to `part` in quadrature."""
    return np.sqrt(np.maximum(total**2 - part**2, 0))


def _features(places: HostArray, widths: tuple[float, ...], rng: np.random.Generator) -> HostArray:
    """Return (V, features), whose rows' products are the mean of Gaussians of these widths."""
    frequencies = rng.normal(size=(3, _FREQUENCIES)) / np.resize(widths, _FREQUENCIES)
    phases = (places @ frequencies).astype(np.float32)
    return np.hstack([np.cos(phases), np.sin(phases)]) / _FREQUENCIES**0.5
