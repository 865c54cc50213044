"""The alternating blocks with their moments, and the terms of their energies as residuals."""

from functools import reduce
from operator import add

import numpy as np

from coreg.alternating import blendscape, correctives, weights


def as_matrix(residuals, size):
    """Return (A, b) with  residuals(x) = A x + b."""
    offset = residuals(np.zeros(size))
    return np.column_stack([residuals(unit) - offset for unit in np.eye(size)]), offset


def joined(*terms):
    return np.concatenate([np.ravel(term) for term in terms])


def over_area(surface, values):
    return np.sqrt(surface.mass) * values.T


def over_faces(surface, values):
    return np.sqrt(surface.face_areas) * values.T


def bending(surface, values):
    return (surface.laplacian @ values.reshape(len(values), -1)).T / np.sqrt(surface.mass)


def learn_weights(shared, subject, scans, settings, **options):
    candidates = weights.Candidates(shared.template, shared.weights)
    moments = reduce(add, (weights.weight_moments(shared, candidates, subject, s) for s in scans))
    return weights.solve_weights(shared, candidates, moments, settings, **options)


def shares(subject, scans):
    return [[(subject, scan) for scan in share] for share in (scans[:1], scans[1:])]


def learn_correctives(shared, subject, scans, settings, **options):
    support = correctives.corrective_support(shared)
    each = (correctives.corrective_moments(shared, support, x) for x in shares(subject, scans))
    return correctives.solve_correctives(shared, support, reduce(add, each), settings, **options)


def learn_blendscape(shared, subject, scans, settings):
    each = (blendscape.blendscape_moments(shared, share) for share in shares(subject, scans))
    return blendscape.solve_blendscape(shared, reduce(add, each), settings)
