"""`coreg compare`'s page: a signed colour map on the body, and the table of changes."""

from pathlib import Path
from typing import Any

import numpy as np

from coreg.geometry.render import render_mesh
from coreg.linalg.backend import HostArray
from coreg.report.sheets import VIEWS, camera_for, jpeg_uri, write_sheet

_RANGE_MM = 20
_COLOURS = np.array(
    [[33, 102, 172], [120, 180, 215], [245, 245, 245], [240, 140, 100], [178, 24, 43]]
)
_PIXELS = 700


def change_colours(changes_mm: HostArray) -> HostArray:
    """Return bytes (V, 3): blue where the body shrank, white for no change, red where it grew."""
    stops = np.linspace(-_RANGE_MM, _RANGE_MM, len(_COLOURS))
    return np.column_stack([np.interp(changes_mm, stops, c) for c in _COLOURS.T]).astype(np.uint8)


def write_change_page(
    path: Path, vertices: HostArray, faces: HostArray, colours: HostArray, **shown: Any
) -> None:
    """Draw a body (V, 3) in `change_colours`, above what the template takes from `shown`."""
    cameras = {view: camera_for(vertices, view, _PIXELS) for view in VIEWS}
    pictures = {
        view: jpeg_uri(render_mesh(vertices, faces, colours / 255, [camera]))
        for view, camera in cameras.items()
    }
    scale = ", ".join("#{:02x}{:02x}{:02x}".format(*colour) for colour in _COLOURS)
    write_sheet(
        path, "changes.html.jinja", pictures=pictures, scale=scale, limit=_RANGE_MM, **shown
    )
