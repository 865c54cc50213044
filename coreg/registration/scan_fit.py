"""The state of one scan, from its initialisation to its results, and the file that keeps it."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from coreg.appearance.colours import Colours
from coreg.archive import read_archive, write_archive
from coreg.body.finger_bend import Curl
from coreg.body.model import BodyModel
from coreg.body.parameters import Parameters
from coreg.body.posing import move
from coreg.geometry.neighbours import Neighbours
from coreg.geometry.rotations import Similarity
from coreg.linalg.backend import HostArray, normalised, turn
from coreg.registration.covering import Attire
from coreg.registration.verdict.quality import Agreement
from coreg.scan.cloud import Cloud
from coreg.scan.markers import Markers


@dataclass(frozen=True)
class ScanFit:
    """A scan and the mesh fitted to it. All geometry is in the model's frame."""

    to_model: Similarity
    cloud: Cloud
    skin: HostArray
    """(n,): which points of the cloud may attract the mesh."""
    landmarks: Markers
    parameters: Parameters
    vertices: HostArray
    """(V, 3)"""
    attire: Attire | None = field(default=None, kw_only=True)
    """If the skin is covered anywhere. `cloud` then has its estimate in place of the cover."""
    colours: Colours | None = field(default=None, kw_only=True)
    """For training, if the scan has any. They stay with the fingers as those were scanned."""
    agreement: Agreement = Agreement(np.nan, np.nan, ())
    source: str = ""
    """Which initialisation led here."""
    group: int = 0
    """Of the model's shape groups. Of these last three, a run keeps only the record."""

    @property
    def to_scan(self) -> Similarity:
        return self.to_model.inverse()

    @property
    def skin_cloud(self) -> Cloud:
        return self.cloud.only(self.skin)

    def straightened(self, model: BodyModel) -> "ScanFit":
        """Return the fit, scan and all, as it would be with its fingers at rest."""
        undo = Curl.of(model, self.parameters).inverse()
        cloud, marks = self.cloud, self.landmarks
        if undo.matrices is not None:  # each point moves as its nearest vertex does
            search = Neighbours(self.vertices)
            own = undo.matrices[search.nearest(cloud.points)]
            cloud = Cloud(move(own, cloud.points), normalised(turn(own, cloud.normals)), cloud.area)
            own = undo.matrices[search.nearest(marks.positions)]
            marks = replace(marks, positions=move(own, marks.positions))
        at = replace(self.parameters, hand_pose=0 * self.parameters.hand_pose)
        vertices = undo.bent(self.vertices)
        return replace(self, cloud=cloud, landmarks=marks, parameters=at, vertices=vertices)

    def scaled(self, factor: float) -> "ScanFit":
        """Return the fit at another size. The shape in `parameters` has to be fitted again."""
        grow, old = Similarity(factor, np.eye(3), np.zeros(3)), self.to_model
        return replace(
            self,
            to_model=Similarity(factor * old.scale, old.rotation, factor * old.translation),
            cloud=self.cloud.moved(grow),
            landmarks=self.landmarks.moved(grow),
            parameters=replace(self.parameters, translation=grow(self.parameters.translation)),
            vertices=grow(self.vertices),
            attire=self.attire and self.attire.moved(grow),
            colours=self.colours and self.colours.moved(grow),
        )


def save_fit(path: Path, fit: ScanFit) -> None:
    arrays = {
        "points": fit.cloud.points.astype(np.float32),
        "normals": fit.cloud.normals.astype(np.float32),
        "skin": fit.skin,
        "area": fit.cloud.area,
        "landmark_names": np.array(fit.landmarks.names, dtype=str),
        "landmarks": fit.landmarks.positions,
        "to_scan": fit.to_scan.matrix(),
        "vertices": fit.vertices,
    }
    for extra in (fit.attire, fit.colours):
        arrays |= extra.arrays() if extra else {}
    write_archive(path, "first fit", arrays | vars(fit.parameters))


def load_fit(path: Path) -> ScanFit:
    a = read_archive(path, "first fit")
    return ScanFit(
        Similarity.from_matrix(a["to_scan"]).inverse(),
        Cloud(a["points"].astype(float), a["normals"].astype(float), float(a["area"])),
        a["skin"],
        Markers.certain(dict(zip(a["landmark_names"].tolist(), a["landmarks"], strict=True))),
        Parameters.stored(a),
        a["vertices"],
        attire=Attire.stored(a),
        colours=Colours.stored(a),
    )
