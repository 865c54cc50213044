"""Settings of single-scan fitting. Lengths are fractions of the template's size, sqrt(area)."""

from dataclasses import dataclass
from typing import Annotated

from coreg.fitting.ranges import (
    Length,
    Range,
    Repeats,
    RepeatsOrZero,
    Slide,
    Smoothing,
    Stretch,
    Weight,
    WeightOrZero,
)


@dataclass(frozen=True)
class SurfaceSettings:
    """The non-rigid fit (Eq. 27), in which matching the scan has weight 1."""

    coupling: Weight = 3e-5
    """Weight of the distance to the posed model (lambda 1)."""
    stretch: Stretch = 0.002
    """The length below which the model's edges outweigh the scan (lambda 4 is its square)."""
    bend: Smoothing = 0.006
    """The length below which the offset from the model is kept smooth."""
    slide: Slide = 0.0
    """Weight of a match's distance within the surface: 0 is point-to-plane, 1 point-to-point."""
    landmarks: WeightOrZero = 0.02
    """Weight of the mean squared distance to the landmarks (lambda 10)."""
    hold: Weight = 0.1
    """Weight of the distance to the vertex positions that were found by aligning colours."""
    reach: Length = 0.008
    """The kernel radius: matches that are longer count little."""
    thinning: Annotated[int, Range(1, 1000)] = 2
    """Every nth sample of the template is matched, to twice as many scan points."""
    steps: Repeats = 10
    """The most conjugate-gradient steps for one set of matches."""


@dataclass(frozen=True)
class FitSettings:
    points: Annotated[int, Range(200, 100_000_000)] = 30_000
    """How many samples of each scan are used. Under about 1,000, fits are rarely `ok`."""
    pose_rounds: Repeats = 12
    """A descent takes half as many steps on few samples, and a quarter as many at the end."""
    part_labels: bool = True
    """Has no effect. It is accepted, as earlier settings files and runs have it."""
    prior: Length = 0.025
    """Strength of the pose and shape priors, relative to the kernel radius of the matches."""
    surface_rounds: RepeatsOrZero = 4
    """Rounds of matching and non-rigid fitting, from stiff to the settings in `surface`."""
    surface: SurfaceSettings = SurfaceSettings()
