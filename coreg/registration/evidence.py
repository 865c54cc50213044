"""All that is known of one scan before it is fitted."""

from dataclasses import dataclass, replace

from coreg.body.model import BodyModel
from coreg.fitting.energy import PIN_RADIUS
from coreg.fitting.matching import robust_weights
from coreg.fitting.search import Search
from coreg.fitting.settings import FitSettings
from coreg.geometry.rotations import Similarity
from coreg.scan.cloud import Cloud
from coreg.scan.markers import NO_MARKERS, Markers


@dataclass(frozen=True)
class Evidence:
    cloud: Cloud
    landmarks: Markers = NO_MARKERS
    """The user's."""
    joints: Markers = NO_MARKERS
    """The start network's."""
    swapped: bool = False
    """Whether left and right have been exchanged in the names of the landmarks."""

    def moved(self, by: Similarity) -> "Evidence":
        landmarks, joints = self.landmarks.moved(by), self.joints.moved(by)
        return Evidence(self.cloud.moved(by), landmarks, joints, self.swapped)

    def labelled_like(self, guess: Markers) -> "Evidence":
        """Exchange the landmarks' left and right, if two or more then agree with a guess's."""

        def agreeing(landmarks: Markers) -> float:
            shared = landmarks.among(guess.names)
            gaps = shared.positions - guess.positions[list(map(guess.names.index, shared.names))]
            return robust_weights((gaps**2).sum(axis=1), PIN_RADIUS * self.cloud.area**0.5).sum()

        if not len(self.landmarks):
            return self
        other = self.landmarks.mirrored(guess.names)
        swapped = agreeing(other) > agreeing(self.landmarks) + 1
        return replace(self, landmarks=other, swapped=True) if swapped else self

    def search(self, model: BodyModel, settings: FitSettings) -> Search:
        return Search(model, self.cloud, self.landmarks + self.joints, settings)
