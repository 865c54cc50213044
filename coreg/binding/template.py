"""What `--template` gives: the starter in a character's mesh, or a rig with its own skeleton.

A person keeps their own skeleton too, if a network or landmarks on their own bones are given, or if
the bones have the starter's names.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from coreg.binding.mesh import bind_mesh, transfer_model
from coreg.body.model import BodyModel
from coreg.body.model_file import load_model
from coreg.errors import InputError
from coreg.geometry.pieces import piece_numbers
from coreg.geometry.rays import face_visibility
from coreg.io.landmarks import find_landmarks, match_landmarks
from coreg.io.scans import Scan
from coreg.registration.options import Options
from coreg.registration.start.guesses import network_knows_names
from coreg.rigging.character import Character
from coreg.rigging.rig_file import load_template, read_character
from coreg.scan.markers import Markers

_MIN_OPEN = 0.06  # a face is exposed if this fraction of the rays from it escape the mesh
_MIN_LANDMARKS = 3  # for the initial guess of a rig with its own skeleton


def template_model(path: Path, options: Options, scans: Sequence[str]) -> BodyModel:
    """A character keeps its own skeleton only if landmarks or a network give an initial guess."""
    rig = None if options.network else read_character(path)
    if rig is None or network_knows_names(rig.names) or _has_landmarks(rig.names, options, scans):
        return load_template(path)
    return _model_for_character(rig, path)


def _model_for_character(rig: Character, path: Path) -> BodyModel:
    """Return the starter in the mesh and UVs of a user's character, whose bones it stores."""
    mesh, starter = Scan(rig.vertices, rig.faces), load_model()
    exposed = face_visibility(mesh.vertices, mesh.faces) > _MIN_OPEN
    with threadpool_limits(1):
        try:
            fit, anchors = bind_mesh(starter, mesh, path, Markers.certain(rig.joints), exposed)
        except InputError as error:
            pieces = piece_numbers(mesh.faces).max() + 1
            note = f", which is in {pieces} loose pieces," if pieces > 1 else ""
            cause = str(error).removeprefix(f"{path}: ")
            raise InputError(
                f"{path}: has a person's bones, but its mesh{note} is not shaped as a bare person "
                f"is: {cause}"
            ) from None
        model = transfer_model(starter, mesh, fit, anchors, exposed, rig.uv)
    if rig.skin is None:
        return model
    own_rig = rig.skin.own_rig(rig.vertices, starter, fit.parameters, fit.to_scan)
    return replace(model, template=replace(model.template, own_rig=own_rig))


def _has_landmarks(names: tuple[str, ...], options: Options, scans: Sequence[str]) -> bool:
    files = find_landmarks(options.landmarks, list(scans)) if options.landmarks else {}
    for file in files.values():
        with suppress(InputError):
            return len(match_landmarks(file, names)[0]) >= _MIN_LANDMARKS
    return False
