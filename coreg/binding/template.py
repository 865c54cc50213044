"""What `--template` gives: the starter in a character's mesh, or a rig with its own skeleton."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from coreg.binding.mesh import model_for_character
from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.io.landmarks import find_landmarks, match_landmarks
from coreg.registration.options import Options
from coreg.registration.start.guesses import network_knows_names
from coreg.rigging.rig_file import load_template, read_character

_MIN_LANDMARKS = 3  # for the initial guess of a rig with its own skeleton


def template_model(path: Path, options: Options, scans: Sequence[str]) -> BodyModel:
    """A character keeps its own skeleton only if landmarks or a network give an initial guess."""
    rig = None if options.network else read_character(path)
    if rig is None or network_knows_names(rig.names) or _has_landmarks(rig.names, options, scans):
        return load_template(path)
    return model_for_character(rig, path)


def _has_landmarks(names: tuple[str, ...], options: Options, scans: Sequence[str]) -> bool:
    files = find_landmarks(options.landmarks, list(scans)) if options.landmarks else {}
    for file in files.values():
        with suppress(InputError):
            return len(match_landmarks(file, names)[0]) >= _MIN_LANDMARKS
    return False
