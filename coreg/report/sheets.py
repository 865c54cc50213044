"""What the printable pages of tapes and of changes share: their pictures, and writing them."""

import base64
import io
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from PIL import Image

from coreg.archive import atomic_write
from coreg.geometry.render import Camera
from coreg.linalg.backend import HostArray

CLAY = np.array([0.95, 0.91, 0.87])
VIEWS = {"front": (0, 0, 1), "left": (1, 0, 0), "back": (0, 0, -1), "right": (-1, 0, 0)}


def camera_for(vertices: HostArray, view: str, pixels: int) -> Camera:
    """Return one of the `VIEWS` of a body (V, 3), whose longest side is `pixels` long."""
    towards, sides = np.array(VIEWS[view], float), np.ptp(vertices, axis=0)
    width, height = pixels * sides[[2 * abs(VIEWS[view][0]), 1]] / sides.max() + 8
    return Camera.framing(vertices, towards, np.array([0.0, 1.0, 0.0]), (int(width), int(height)))


def jpeg_uri(image: HostArray) -> str:
    """Return an RGB image in [0, 1] as a data URI."""
    data = io.BytesIO()
    Image.fromarray((255 * image.clip(0, 1)).astype(np.uint8)).save(data, "JPEG", quality=85)
    return f"data:image/jpeg;base64,{base64.b64encode(data.getvalue()).decode()}"


def write_sheet(path: Path, template: str, **values: Any) -> None:
    loader = FileSystemLoader(Path(__file__).parent)
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    with atomic_write(path) as file:
        file.write(environment.get_template(template).render(values).encode(errors="replace"))
