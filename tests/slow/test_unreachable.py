"""--update keeps what it cannot reach, and finds scans that lie in the run's own folder."""

import errno
import os
import shutil
from pathlib import Path

import pytest

import coreg
from tests.support.stored_run import FIRST, INPUTS, SECOND, TRAIN, command, contents
from tests.support.stored_run import in_a_copy as in_a_copy


def unlistable(path, monkeypatch):
    scandir = os.scandir

    def refusing(folder):
        if not isinstance(folder, int) and Path(folder).absolute() == path.absolute():
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(folder))
        return scandir(folder)

    monkeypatch.setattr(os, "scandir", refusing)


def dangling(path, monkeypatch):
    path.rename("unmounted")
    path.symlink_to(Path("share").absolute())


def empty_mount_point(path, monkeypatch):
    dangling(path, monkeypatch)
    Path("share").mkdir()


@pytest.mark.parametrize(
    ("cut_off", "path"),
    [
        (unlistable, "scans/person1"),
        (dangling, "scans/person1"),
        (empty_mount_point, "scans/person1"),
        (dangling, f"scans/{SECOND}.ply"),
        (dangling, "landmarks/person1"),
    ],
)
def test_results_are_kept_with_a_note(cut_off, path, monkeypatch, capsys):
    state = contents("run/state/first_fits"), contents("run/state/checkpoint").keys()
    cut_off(Path(path), monkeypatch)
    assert command(f"{TRAIN} --update") == 0
    said = capsys.readouterr().err
    assert f"{Path(path)}: cannot be reached" in said and f"kept: {SECOND}" in said
    assert "gone" not in said and "changed" not in said
    assert (contents("run/state/first_fits"), contents("run/state/checkpoint").keys()) == state
    assert coreg.measure("run")[SECOND]["subject"] == "person1"


def test_a_scan_that_is_gone_is_dropped_beside_an_unreachable_one(monkeypatch, capsys):
    for kind in ("scans", "landmarks"):
        shutil.copytree(f"{kind}/person1", f"{kind}/person2")
    register = f"register scans -o fit --update {INPUTS}"
    assert command(register) == 0
    shutil.rmtree("scans/person2")
    dangling(Path("scans/person1"), monkeypatch)
    assert command(register) == 0
    assert list(coreg.measure("fit")) == [FIRST, SECOND]
    Path("unmounted").rename("share")
    capsys.readouterr()
    assert command(register) == 0
    assert "note" not in capsys.readouterr().err


@pytest.mark.parametrize("output", ["scans", "scans/person0"])
def test_a_run_among_its_scans_is_updated(output):
    register = f"register scans -o {output} {INPUTS}"
    assert command(register) == 0
    for kind, ending in (("scans", "ply"), ("landmarks", "json")):
        shutil.copy(f"{kind}/{FIRST}.{ending}", f"{kind}/person0/pose1.{ending}")
    assert command(f"{register} --update") == 0
    assert list(coreg.measure(output)) == [FIRST, "person0/pose1", SECOND]
