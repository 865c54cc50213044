"""Settings of the joint mode, and its weight schedule (supplement, Table 1).

The data term is a mean over scans and points, in m^2, and has weight 1. Lengths are fractions of
the template's size, sqrt(area), so nothing depends on unit, cage or corpus size.
"""

from dataclasses import dataclass, replace
from typing import Annotated

from coreg.fitting.ranges import Length, LimitOrZero, Range, Repeats, Smoothing

Factor = Annotated[float, Range(0, 10_000)]

# The schedule has four phases, of which the first is iteration 1 alone.
_PHASE_STARTS = (0.0, 0.2, 0.55)  # fractions of the iterations after which the other three begin
_STIFFNESS = (3, 3, 2, 1)  # multiplies the smoothness terms and the priors on weights and shape
_KEYPOINT_SCALES = (1, 1, 1 / 8, 0)  # multiplies the keypoint terms, which fade as they are rough
_SHRINK_UNTIL = 0.75  # fraction of the iterations at which the kernel radius reaches its last value


@dataclass(frozen=True)
class TermWeights:
    """The lambdas of Eq. 11, each as the length or angle that the other terms are traded against.

    Every term is multiplied by the square of its entry.
    """

    joints_2d: Factor = 0.02
    surface_2d: Factor = 0.02
    """These two multiply the keypoints' mean residual."""
    landmarks: Factor = 0.1
    """The same for the user's landmarks, which are treated as surface keypoints."""
    colour: Factor = 0.3
    """Multiplies the mean distance, along the surface, from the positions that colour gives."""
    mean: Smoothing = 0.004
    shapes: Smoothing = 0.004
    """The lengths below which changes to the mean and to the shapes are kept smooth."""
    correctives: Smoothing = 0.01
    """The same for the correctives, with a single scan."""
    symmetry: Factor = 0.03
    skeleton_symmetry: Factor = 0.1
    """These two multiply the mean distance from the mirror image."""
    skeleton: Factor = 0.05
    """Multiplies the joints' mean distance from where the surrounding cage vertices put them."""
    weights: Factor = 0.01
    """With a single scan, data and prior count equally where two parts' motions differ by this."""
    convex: Factor = 0.01
    """The residual that costs as much as skinning weights that sum to two."""
    shape: Factor = 1e-4
    """The residual that costs as much as one standard deviation of one shape coefficient."""
    pose: Factor = 3e-4
    """The residual that costs as much as about 0.7 radians between one joint and its mean pose."""
    ground: Factor = 0.3
    """Multiplies the depth below the ground, as a mean over the whole skin."""


@dataclass(frozen=True)
class JointSettings:
    shapes: LimitOrZero = 10
    """B: how many shapes are learned. n subjects give at most n - 1."""
    points: Annotated[int, Range(10, 10_000_000)] = 4000
    """P: how many points of each scan are used."""
    corrective_joints: Annotated[int, Range(1, 1000)] = 3
    """How many joints each vertex's correctives depend on."""
    steps: Repeats = 3
    """Levenberg-Marquardt steps in an iteration, which begins with a discrete update."""
    inner_steps: Repeats = 20
    """The most conjugate-gradient steps in one Levenberg-Marquardt step."""
    fit_iterations: Repeats = 3
    """Iterations for one scan with the model fixed."""
    sliding: bool = True
    """If false, correspondences move only by discrete updates, which then precede every step."""
    first_reach: Length = 0.04
    last_reach: Length = 0.01
    """The kernel's radius tau shrinks from the first value to the last."""
    terms: TermWeights = TermWeights()
    """The weights at the end of the schedule; for keypoints, at its beginning."""


@dataclass(frozen=True)
class Stage:
    """The term weights, kernel radius and switches of one iteration."""

    terms: TermWeights
    radius: float
    sliding: bool
    rigid_skin: bool
    """Correctives and skinning weights are fixed, so that they cannot hide a wrong pose."""

    @classmethod
    def at(cls, iteration: int, iterations: int, settings: JointSettings) -> "Stage":
        """Iterations count from 1. The schedule has four phases, as the paper's has."""
        progress, terms = (iteration - 1) / max(iterations - 1, 1), settings.terms
        if iterations == 1:
            progress = 1.0
        phase = sum(progress > start for start in _PHASE_STARTS)
        stiffness, keypoints = _STIFFNESS[phase], _KEYPOINT_SCALES[phase]
        terms = replace(
            terms,
            joints_2d=keypoints * terms.joints_2d,
            surface_2d=keypoints * terms.surface_2d,
            mean=stiffness * terms.mean,
            shapes=stiffness * terms.shapes,
            correctives=stiffness * terms.correctives,
            weights=stiffness * terms.weights,
            shape=stiffness * terms.shape,
            ground=(phase >= 2) * terms.ground,
        )
        shrink = (settings.last_reach / settings.first_reach) ** min(progress / _SHRINK_UNTIL, 1)
        return cls(terms, shrink * settings.first_reach, settings.sliding and phase > 0, phase < 2)
