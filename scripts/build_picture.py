"""Draw the README's picture:  python scripts/build_picture.py SCANS

SCANS is a folder with the two textured scans of HSRD-100 that CREDITS.md names.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageDraw, ImageFont

import coreg
from coreg.geometry.render import Camera, render_mesh, visible_faces
from coreg.io.scans import Scan, read_scan
from coreg.io.textures import textured_scan
from coreg.linalg.backend import HostArray
from coreg.runs.corpus import find_scans
from coreg.runs.finished import Source

OUTPUT = Path(__file__).parents[1] / "docs" / "overview.png"
_WIDTH, _HEIGHT, _PIXEL_M = 500, 960, 0.0024  # one body's panel in pixels, and a pixel's side
_TITLES = "Scans", "One topology", "Reposed"
# Degrees of bend, sideways swing and twist that are added to each person's scanned pose.
_POSES = (
    {"pelvis": (0, 0, 20), "right_shoulder": (30, 0, -30), "right_elbow": (95, 0, 0)}
    | {"left_hip": (-20, 0, 0), "left_knee": (25, 0, 0)},
    {"pelvis": (0, 0, -35), "left_hip": (-40, 8, 0), "left_knee": (60, 0, 0), "head": (0, 0, 25)},
)


def _camera(vertices: HostArray) -> Camera:
    middle = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
    centre = np.array([middle[0], vertices[:, 1].min() + 0.41 * _HEIGHT * _PIXEL_M, 0])
    return Camera(np.eye(3), centre, _PIXEL_M, _WIDTH, _HEIGHT)


def _render_colours(mesh: Scan, vertices: HostArray) -> HostArray:
    faces, barycentric = visible_faces(vertices, mesh.faces, _camera(vertices))
    picture = np.ones(barycentric.shape)
    picture[faces >= 0] = mesh.colours_at(faces[faces >= 0], barycentric[faces >= 0]) / 255
    return picture


def build(scans: Path, run: Path) -> None:
    source, columns = Source.open(coreg.register(scans, run).path), []
    model, uv = source.model, source.model.template.uv
    hues = colormaps["turbo"](np.arange(len(model.parents)) * 0.382 % 0.8 + 0.1)[:, :3]
    for file, degrees in zip(find_scans([scans]), _POSES, strict=True):
        scan, result = read_scan(file.path, textured=True), source.scan(file.name)
        paint, upright = source.paint(file.name), result.upright
        assert paint is not None and paint.texture is not None and uv is not None
        angles = np.radians([degrees.get(name, (0, 0, 0)) for name in model.joint_names])
        skeleton, fit = model.template.skeleton, result.parameters
        pose = skeleton.pose_from_angles(skeleton.angles(fit.pose) + angles)
        posed = result.person()(pose=pose, hand_pose=fit.hand_pose).vertices
        parts = 0.35 + 0.65 * model.weights @ hues
        columns.append(
            [
                _render_colours(scan, result.to_scan.inverse()(scan.vertices)),
                render_mesh(upright, model.faces, parts, [_camera(upright)]),
                _render_colours(textured_scan(posed, model.faces, uv, paint.texture), posed),
            ]
        )
    views = [view for pair in zip(*columns, strict=True) for view in pair]
    image = Image.fromarray((255 * np.hstack(views).clip(0, 1)).astype(np.uint8))
    for column, title in enumerate(_TITLES):
        place, font = ((2 * column + 1) * _WIDTH, _HEIGHT - 34), ImageFont.load_default(44)
        ImageDraw.Draw(image).text(place, title, "#333", font, "mm")
    image.resize((image.width // 2, image.height // 2), Image.Resampling.LANCZOS).save(
        OUTPUT, optimize=True
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        build(Path(sys.argv[1]), Path(folder))
