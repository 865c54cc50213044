"""Judge a registration part by part, since a good median hides a wrong hand or head."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parts import joint_parts
from coreg.linalg.backend import HostArray
from coreg.registration.verdict.uncertainty import Uncertainty

_MAX_ERROR = 1.25  # in noises; as in the search, a small part has less: 4 mm for a hand
_OWN_SCAN = 0.1  # unexplained scan counts as a part's own from this ratio to its unscanned skin


class Listed(NamedTuple):
    verdict: str
    """Either "unseen" or "doubtful"."""
    reason: str


def judge_parts(model: BodyModel, uncertainty: Uncertainty) -> dict[str, Listed]:
    """Return the parts whose RMS uncertainty is large for want of a match with the scan.

    Sliding and cover list no part, as they are no sign of a wrong fit.
    """
    listed = {}
    for name, (mass, share) in _part_masses(model).items():
        unscanned, unexplained = mass @ uncertainty.unscanned, mass @ uncertainty.unexplained
        error = np.sqrt(mass @ uncertainty.unscanned**2) + unexplained
        if error < _MAX_ERROR * uncertainty.noise * share**0.25:
            continue
        if unexplained < _OWN_SCAN * unscanned:
            listed[name] = Listed("unseen", "the scan does not show it")
        elif unexplained < unscanned:
            listed[name] = Listed("doubtful", "it lies off the scan, beside unexplained surface")
        else:
            listed[name] = Listed("doubtful", "the scan has surface there that it does not reach")
    return listed


@lru_cache(maxsize=2)
def _part_masses(model: BodyModel) -> dict[str, tuple[HostArray, float]]:
    """Return each part's weights (V,) for a mean over its exposed skin, and its share of all."""
    samples, names = model.template.samples, np.array(joint_parts(model.template.skeleton))
    owners = names[samples.on(model.weights).argmax(axis=1)]
    own = {str(name): owners == name for name in dict.fromkeys(names) if name in owners}
    return {name: (samples.spread(x / x.sum()), x.mean()) for name, x in own.items()}
