"""What `--template` gives: the starter in a character's mesh, or a rig with its own skeleton."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from coreg.binding.mesh import model_for_figure
from coreg.body.model import BodyModel
from coreg.errors import InputError
from coreg.io.landmarks import find_landmarks, match_landmarks
from coreg.registration.options import Options
from coreg.registration.start.guesses import network_knows
from coreg.rigging.rig_file import load_template, read_figure

_FEWEST_POINTS = 3  # that start a rig


def template_model(path: Path, options: Options, scans: Sequence[str]) -> BodyModel:
    """A person keeps their own skeleton only if something can start it: landmarks or a network."""
    figure = None if options.network else read_figure(path)
    if figure is None or network_knows(figure.names) or _marked(figure.names, options, scans):
        return load_template(path)
    return model_for_figure(figure, path)


def _marked(names: tuple[str, ...], options: Options, scans: Sequence[str]) -> bool:
    files = find_landmarks(options.landmarks, list(scans)) if options.landmarks else {}
    for file in files.values():
        with suppress(InputError):
            return len(match_landmarks(file, names)[0]) >= _FEWEST_POINTS
    return False
