"""Find chairs, beds, bags and rough ground: objects that touch a person and are not planes."""

from coreg.geometry.neighbours import Neighbours
from coreg.learned.start import network_guesses
from coreg.linalg.backend import HostArray, dot3
from coreg.registration.scan_fit import ScanFit
from coreg.scan.cloud import Cloud
from coreg.scan.clutter import Debris

_MIN_FRACTION = 0.02  # of the scan; less does no harm
_MIN_CONFIDENCE = 0.75  # in the joints, without which the network may take anything for clutter
_NEAR_SKIN_M = 0.025  # at the size of the model's mean


def furniture(cloud: Cloud, fit: ScanFit, up: HostArray | None) -> Debris | None:
    """Return the points that the start network labels as clutter and `fit` does not explain.

    `cloud` has the fit's points in the scan's frame.
    """
    if fit.agreement.scan > 1 - _MIN_FRACTION:
        return None
    guess = next(network_guesses(cloud, up), None)
    if guess is None or guess.parts is None or guess.markers.confidences.mean() < _MIN_CONFIDENCE:
        return None
    points = fit.cloud.points
    gaps = points - fit.vertices[Neighbours(fit.vertices).nearest(points)]
    stray = (guess.parts == len(guess.part_names)) & (dot3(gaps, gaps) > _NEAR_SKIN_M**2)
    return Debris(cloud.points, stray) if stray.mean() > _MIN_FRACTION else None
