"""A training bakes a scan's colours again only if they no longer suit its registration."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from coreg.io.scans import read_scan, write_ply
from coreg.registration import colouring
from coreg.training import finish
from tests.support.stored_run import FIRST, TRAIN, command, paint_first_scan
from tests.support.stored_run import in_a_copy as in_a_copy


def test_an_update_bakes_only_what_has_moved_or_changed(monkeypatch):
    bakes, bake, write = [], colouring._bake, finish.write_registration
    monkeypatch.setattr(colouring, "_bake", lambda *all_: bakes.append(1) or bake(*all_))
    mesh, image = Path(f"run/registrations/{FIRST}.ply"), Path(f"run/textures/{FIRST}.jpg")

    def bakes_in_update(shift_m=0.0):
        def shifted(run, name, record, model, fit, settings):
            moved = replace(fit, vertices=fit.vertices + np.array([shift_m, 0, 0]))
            return write(run, name, record, model, moved, settings)

        monkeypatch.setattr(finish, "write_registration", shifted)
        bakes.clear()
        assert command(f"{TRAIN} --update") == 0 and read_scan(mesh).coloured
        return len(bakes)

    paint_first_scan()
    assert command(f"{TRAIN} --overwrite") == 0 and len(bakes) == 1
    first, texture = read_scan(mesh), image.read_bytes()
    step = 0.6 * colouring._MAX_MOVE * colouring.Surface(first.vertices, first.faces).size
    assert bakes_in_update(step) == 0 and image.read_bytes() == texture
    np.testing.assert_array_equal(read_scan(mesh).colours, first.colours)
    assert not np.array_equal(read_scan(mesh).vertices, first.vertices)
    assert bakes_in_update(2 * step) == 1 and image.read_bytes() != texture  # small moves add up
    image.unlink()
    assert bakes_in_update(2 * step) == 1 and image.is_file()
    scan = read_scan(path := Path(f"scans/{FIRST}.ply"))
    write_ply(path, scan.vertices, scan.faces, colours=scan.colours // 8)
    assert bakes_in_update(2 * step) == 1 and read_scan(mesh).colours.max() < 32
