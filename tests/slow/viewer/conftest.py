"""The report is driven in headless Chromium. Most tests of a file share one page of one run."""

import numpy as np
import pytest

import coreg
from coreg.body.cover import Cover
from coreg.io.scans import Scan, write_ply
from coreg.synthetic.outfits import Outfit, Worn
from coreg.synthetic.scanner import scan_mesh
from eval.inputs import damage
from tests.slow.viewer.checks import FOOTLESS, FRONT, ODD, PLAIN
from tests.support.browser import (
    chromium,
    opened,
)

FEW_POINTS = {"fit": {"points": 12_000}}


@pytest.fixture(scope="package")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="package")
def mixed(starter, once):
    """A `register` run with a scan of each kind. Only one is marked as synthetic."""

    def make(folder):
        rng, body = np.random.default_rng(0), Scan(starter.mean, starter.faces)
        suit = Outfit((Worn("suit/male_casualsuit01", Cover.CLOTH, 0.55, (0.009, 0.009), 0.6),))
        dressed = suit.on(starter.mean, np.tile(np.eye(3), (24, 1, 1)), rng)[:2]
        scans = {
            PLAIN: body,
            FRONT: damage.front_view(body, rng),
            FOOTLESS: damage.footless(body, rng),
            ODD: Scan(3.7 * body.vertices, body.faces),
            "suit": Scan(*scan_mesh(*dressed, rng)),
        }
        for name, scan in scans.items():
            write_ply(folder / f"scans/{name}.ply", scan.vertices, scan.faces, name == "suit")
        (folder / "scans/cut.ply").write_bytes((folder / "scans/suit.ply").read_bytes()[:900])
        return coreg.register(folder / "scans", folder / "run", config=FEW_POINTS).path

    return once("mixed_run", make)


@pytest.fixture(scope="module")
def shared_page(browser, mixed):
    with opened(browser, mixed) as own:
        yield own


@pytest.fixture
def page(shared_page):
    """The mixed run's page, with its layers as new. Its order and corrections may be a test's."""
    shared_page.set_viewport_size({"width": 1280, "height": 800})
    shared_page.fill("#filter", "")
    shared_page.evaluate("""() => {
        document.getElementById("layers").reset();
        for (const each of document.querySelectorAll("#layers select")) delete each.dataset.chosen;
    }""")
    return shared_page
