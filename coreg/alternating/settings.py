"""Settings of the training blocks.

All are independent of unit, mesh resolution and corpus size. Lengths are fractions of the
template's size, sqrt(area). docs/method.md relates them to the paper's weights.
"""

from dataclasses import dataclass

from coreg.fitting.ranges import Length, Slide, Smoothing, Stretch, Weight, WeightOrZero


@dataclass(frozen=True)
class PartSettings:
    free: bool = False
    """Fit each part's motion independently, as the paper does, instead of through the skeleton."""
    slide: Slide = 0.05
    """Weight of a residual along the registration's surface; along its normal the weight is 1."""
    joint_spread: Length = 0.008
    """How far a subject's joints are expected to lie from the regressed ones."""
    prior: Length = 3e-4
    """The RMS residual that costs as much as one standard deviation of an angle or joint offset."""


@dataclass(frozen=True)
class WeightSettings:
    smoothness: Smoothing = 0.002
    """Length of the biharmonic term (lambda b is its fourth power)."""
    prior: Length = 0.01
    """With a single scan, data and prior count equally where two parts' motions differ by this."""
    relative: bool = True
    """Smooth the change from the starting weights. The paper smooths the weights themselves."""
    creases: Smoothing = 0.01
    """Length of the biharmonic term on the weights themselves, weighted by the parts' motions."""


@dataclass(frozen=True)
class CorrectiveSettings:
    smoothness: Smoothing = 0.012
    """Length of the biharmonic term (lambda 2 is its fourth power)."""
    prior: Weight = 0.3
    """The starting correctives count as much as one scan with this squared joint angle."""


@dataclass(frozen=True)
class BlendScapeSettings:
    enabled: bool = True
    """If false, edges are predicted by skinning, and rest meshes come from vertices alone."""
    prior: Weight = 1.0
    """Zero correctives count as much as one scan with this squared joint angle (lambda 5)."""


@dataclass(frozen=True)
class ShapeSettings:
    """The edge term of Eq. 16 has weight 1."""

    vertices: Weight = 400.0
    """Weight of the skinned vertices' distance to the registrations (lambda 1)."""
    smoothness: Smoothing = 0.005
    """The length over which the shape deformation is kept similar (lambda 7 is its square)."""
    consistency: Weight = 100.0
    """Weight that ties the shape deformation to the rest mesh (lambda 8)."""
    prior: WeightOrZero = 4.0
    """Weight of the distance to the subject's fit in the starting shape space."""


@dataclass(frozen=True)
class AppearanceSettings:
    """Colours have a weight of about 1 where skin has a pattern."""

    enabled: bool = True
    """If false, the scans' colours are ignored."""
    stretch: Stretch = 0.018
    """The length below which a slide is kept smooth."""
    bend: Smoothing = 0.02
    """The same for a single step. Finer detail would slow down the registration's solver."""
    coupling: Weight = 0.005
    """Weight of the slide's distance from the skinned subject."""


@dataclass(frozen=True)
class ReliefSettings:
    """A slide by relief is kept smooth by the `AppearanceSettings`."""

    enabled: bool = True
    """If false, a person's scans are aligned only through the model."""
    width: Length = 0.006
    """Changes of the normal over less than this length are relief."""
