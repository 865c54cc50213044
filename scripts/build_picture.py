"""Draw the README's pictures:  python scripts/build_picture.py SCANS CLIP WORK

SCANS is a folder with the two textured scans of HSRD-100 that CREDITS.md names, and CLIP is CMU's
walk 02_01 at ten frames a second. WORK keeps the runs for a second call. It needs Chromium.
"""

import io
import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageDraw, ImageFont
from playwright.sync_api import sync_playwright

import coreg
from coreg.geometry.render import Camera, render_mesh, visible_faces
from coreg.io.scans import Scan, read_scan
from coreg.io.textures import textured_scan
from coreg.linalg.backend import HostArray
from coreg.runs.corpus import find_scans
from coreg.runs.finished import Source

DOCS = Path(__file__).parents[1] / "docs"
_WIDTH, _HEIGHT, _PIXEL_M = 500, 960, 0.0024  # one body's panel in pixels, and a pixel's side
_TAPES = "#neck, #chest, #left_arm_length, #shoulder_width"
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


def _save(image: Image.Image, name: str) -> None:
    """A palette keeps each picture under 150 kB."""
    image.convert("RGB").quantize(256, kmeans=1).save(DOCS / f"{name}.png", optimize=True)


def _row(views: Sequence[HostArray], titles: Sequence[str], width: int) -> Image.Image:
    """Put the views side by side, with the titles spread evenly below them."""
    image = Image.fromarray((255 * np.hstack(views).clip(0, 1)).astype(np.uint8))
    for column, title in enumerate(titles):
        place = (column + 0.5) * image.width / len(titles), _HEIGHT - 34
        ImageDraw.Draw(image).text(place, title, "#333", ImageFont.load_default(44), "mm")
    top = int(np.flatnonzero(np.asarray(image).min(axis=(1, 2)) < 255)[0])
    image = image.crop((0, max(top - 20, 0), image.width, image.height))
    return image.resize((width, width * image.height // image.width), Image.Resampling.LANCZOS)


def draw_overview(scans: Path, run: Path) -> None:
    source, columns = Source.open(run), []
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
    _save(_row(views, ("Scans", "One topology", "Reposed"), 1400), "overview")


def draw_take(clip: Path, work: Path) -> None:
    """The checks are painted on the template, so they would show any sliding."""
    if not (work / "walker").exists():
        coreg.synth(work / "walker", people=1, motion=clip, frames="2:9", clothed=True, jobs=1)
    scans = work / "walker/scans"
    source = Source.open(
        coreg.register(scans, work / "take", sequence=True, fps=10, resume=True, jobs=1).path
    )
    faces, raw, tracked = source.model.faces, [], []
    for file in find_scans([scans])[::2]:
        scan, result = read_scan(file.path), source.scan(file.name)
        mesh, points = result.upright, result.to_scan.inverse()(scan.vertices)
        centre = np.array([np.mean(mesh[:, 0]), mesh[:, 1].min() + 0.95, np.mean(mesh[:, 2])])
        axes = np.array([[0.6, 0, -0.8], [0, 1, 0], [0.8, 0, 0.6]])
        camera = Camera(axes, centre, _PIXEL_M, 380, _HEIGHT)
        raw.append(render_mesh(points, scan.faces, np.full(points.shape, 0.85), [camera]))
        seen, barycentric = visible_faces(mesh, faces, camera)
        at_rest = (barycentric[..., None] * source.model.mean[faces[seen]]).sum(axis=2)
        dark = (np.floor(at_rest[..., :2] / 0.07).sum(axis=2) % 2 == 0) & (seen >= 0)
        tracked.append(render_mesh(mesh, faces, np.ones(mesh.shape) * [1, 0.9, 0.75], [camera]))
        tracked[-1][dark] *= [0.25, 0.55, 1.0]
    _save(_row([*raw, *tracked], ("Raw frames", "One tracked mesh"), 1400), "take")


def draw_pages(run: Path, work: Path) -> None:
    if not (work / "tapes").exists():
        coreg.measure(run, set="iso8559", tapes=work / "tapes", jobs=1)
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1200, "height": 640})
        page.goto((work / "tapes/hsrd_man/tapes.html").resolve().as_uri())
        page.add_style_tag(content=f"figure:not({_TAPES}) {{ display: none }}")
        _save(Image.open(io.BytesIO(page.locator(".cards").screenshot())), "tapes")
        page.goto((run / "report.html").resolve().as_uri())
        page.click("tr[data-scan='hsrd_woman'] td")
        page.click("#reset")
        page.check("#tapes")
        _save(Image.open(io.BytesIO(page.locator("#viewer").screenshot())), "report")


if __name__ == "__main__":
    scans, clip, work = map(Path, sys.argv[1:])
    run = coreg.register(scans, work / "run", resume=True, jobs=1).path
    draw_overview(scans, run)
    draw_take(clip, work)
    draw_pages(run, work)
