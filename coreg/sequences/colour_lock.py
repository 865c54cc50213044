"""Slide a tracked mesh along its scan, until its colours are those of the reference frame."""

from dataclasses import dataclass

from coreg.alternating.albedo import Albedo, BandColours, band_colours
from coreg.alternating.appearance import SlideProblem
from coreg.alternating.settings import AppearanceSettings
from coreg.appearance.colours import Colours
from coreg.body.template import Template
from coreg.linalg.backend import HostArray


@dataclass(frozen=True)
class ColourLock:
    template: Template
    reference: list[BandColours]
    settings: AppearanceSettings

    def slide(self, colours: Colours, vertices: HostArray) -> HostArray:
        """Return one step (V, 3) in the rest pose, for a mesh (V, 3) on a scan of these colours.

        It goes half of the way, so that the noise of one frame does not shake the mesh. Where the
        colours are plain or disagree, it is zero.
        """
        own = band_colours(self.template, colours, vertices)
        term = Albedo.of(self.template, [self.reference, own]).colour_term(own)
        if not term.trust.any():
            return 0 * vertices
        return SlideProblem(self.template.surface, term, 0 * vertices, self.settings).solve().value
