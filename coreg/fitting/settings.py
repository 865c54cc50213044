"""Settings of single-scan fitting. Lengths are fractions of the template's size, sqrt(area)."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SurfaceSettings:
    """The non-rigid fit (Eq. 27), in which matching the scan has weight 1."""

    coupling: float = 3e-5
    """Weight of the distance to the posed model (lambda 1)."""
    stretch: float = 0.002
    """The length below which the model's edges overrule the scan (lambda 4 is its square)."""
    bend: float = 0.006
    """The length below which the offset from the model is kept smooth."""
    slide: float = 0.0
    """Weight of a match's distance within the surface: 0 is point-to-plane, 1 point-to-point."""
    landmarks: float = 0.02
    """Weight of the mean squared distance to the landmarks (lambda 10)."""
    hold: float = 0.1
    """Weight of the distance from where colour has put the mesh."""
    reach: float = 0.008
    """The distance beyond which matches count little."""
    thinning: int = 2
    """One in so many of the template's samples is matched, to twice as many scan points."""
    steps: int = 10
    """The most conjugate-gradient steps for one set of matches."""


@dataclass(frozen=True)
class FitSettings:
    points: int = 30_000
    """How many samples of each scan are used."""
    pose_rounds: int = 12
    """Rounds of matching and articulated fitting."""
    part_labels: bool = True
    """Whether a start's part labels restrict the matches of the first rounds."""
    prior: float = 0.025
    """Strength of the pose and shape priors, relative to the reach of the matches."""
    surface_rounds: int = 4
    """Rounds of matching and non-rigid fitting, from stiff to the settings in `surface`."""
    surface: SurfaceSettings = SurfaceSettings()
