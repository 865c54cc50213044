"""Make a fit agree with a person's known height and weight."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.body.population import starter_people
from coreg.fitting.objective import PoseProblem
from coreg.linalg.backend import area_vectors, scatter_add


@cache
def body_density() -> float:
    """Return kilograms for each cubic metre of the mesh, over the surveys' typical adults."""
    people = starter_people()
    volumes = people.sizes[:, list(people.size_names).index("volume")]
    return float(people.weight[people.usual].sum() / volumes[people.usual].sum())


@dataclass(frozen=True)
class KnownSizes:
    """The height and volume of a body at rest, in the model's frame. Either may be NaN."""

    height: float
    volume: float

    @classmethod
    def of(cls, metres: float | None, kilograms: float | None) -> "KnownSizes":
        return cls(metres or np.nan, kilograms / body_density() if kilograms else np.nan)

    def scaled(self, factor: float) -> "KnownSizes":
        return KnownSizes(factor * self.height, factor**3 * self.volume)

    def imposed(self, model: BodyModel, problem: PoseProblem, state: Parameters) -> Parameters:
        """Return the state nearest to the minimum `state` of `problem` that has these sizes.

        It conditions the problem's Gaussian on them, so the least certain skin moves most.
        """
        if not (known := np.isfinite([self.height, self.volume])).any():
            return state
        rest, vector = model.rest_mesh(state.betas), state.vector()
        top, sole = rest[:, 1].argmax(), rest[:, 1].argmin()
        areas = area_vectors(rest, model.faces).repeat(3, axis=0) / 3
        swelling = scatter_add(model.faces.ravel(), areas, len(rest))
        slopes = np.zeros((2, len(vector)))
        slopes[0, -model.components :] = np.subtract(*model.shape_directions[[top, sole], 1])
        slopes[1, -model.components :] = np.tensordot(swelling, model.shape_directions, 2)
        gaps = np.array(
            [self.height - np.ptp(rest[:, 1]), self.volume - np.sum(swelling * rest) / 3]
        )
        moves = np.linalg.solve(problem.linearise(vector).hessian, slopes[known].T)
        vector += moves @ np.linalg.solve(slopes[known] @ moves, gaps[known])
        return replace(Parameters.from_vector(vector, len(state.pose)), hand_pose=state.hand_pose)
