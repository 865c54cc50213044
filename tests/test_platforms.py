"""coreg installs and starts elsewhere: on other machines, and where little can be written."""

import ast
import hashlib
import os
import sys
import tempfile
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import coreg
from coreg.linalg import caches
from coreg.registration.start import detector
from tests.support.paths import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX's owners and modes")


def required(name, system="linux", machine="x86_64"):
    platform = {"sys_platform": system, "platform_machine": machine}
    return [
        each.specifier
        for each in map(Requirement, PROJECT["dependencies"])
        if each.name == name and (each.marker is None or each.marker.evaluate(platform))
    ]


@pytest.mark.parametrize(
    ("system", "machine", "without_wheels"),
    [
        ("linux", "x86_64", set()),
        ("linux", "aarch64", {"embreex"}),
        ("darwin", "arm64", set()),
        ("darwin", "x86_64", {"ai-edge-litert", "numba"}),
        ("win32", "AMD64", set()),
    ],
)
def test_a_platform_is_asked_for_what_it_has_wheels_of(system, machine, without_wheels):
    for name, version in {"embreex": "4.4", "ai-edge-litert": "2.4", "numba": "0.63"}.items():
        bounds = required(name, system, machine)
        asked = bool(bounds) and all(version in each for each in bounds)
        assert asked == (name not in without_wheels)


@pytest.mark.parametrize(
    ("name", "version"),
    [
        pytest.param("qdldl", "0.1.7", id="qdldl without factors"),
        pytest.param("qdldl", "0.1.7.post0", id="qdldl with wrong solutions under NumPy 2"),
        pytest.param("embreex", "2.17.7", id="embreex for NumPy 1"),
        pytest.param("loky", "3.6.0", id="loky before 3.7"),
    ],
)
def test_a_release_that_cannot_work_is_excluded(name, version):
    assert version not in required(name)[0]


def test_every_requirement_has_a_minimum_to_test_with():
    for each in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]):
        assert {bound.operator for bound in each.specifier} & {">=", "<"}, each


@pytest.fixture
def shared(monkeypatch):
    """A temporary folder that all may write to, for a user whose home is not writable."""
    with tempfile.TemporaryDirectory(dir="/tmp") as name:
        folder = Path(name).resolve()
        folder.chmod(0o1777)
        (folder / "home").touch()
        monkeypatch.setattr(tempfile, "tempdir", name)
        monkeypatch.delenv("COREG_KEYPOINT_MODEL", raising=False)
        for module in (caches, detector):
            monkeypatch.setattr(module, "user_cache_path", lambda _: folder / "home" / "cache")
        yield folder


@posix
@pytest.mark.parametrize("fault", ["open", "sticky", "link", "another's", "replaceable"])
def test_a_cache_that_others_could_fill_is_not_used(shared, tmp_path, fault):
    folder = caches.private_folder("kernels")
    assert folder.parent == shared
    assert caches.private_folder("kernels") == folder
    if fault == "link":
        folder.rmdir()
        folder.symlink_to(tmp_path)
    elif fault == "another's":
        if os.getuid() != 0:
            pytest.skip("only root can give a folder away")
        os.chown(folder, 12345, -1)
    elif fault == "replaceable":
        shared.chmod(0o777)
    else:
        folder.chmod(0o1777 if fault == "sticky" else 0o770)
    assert caches.private_folder("kernels") is None
    assert caches.private_folder("kernels", str(tmp_path)).parent == tmp_path.resolve()


@posix
def test_without_a_home_nothing_is_put_in_the_working_folder(shared, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for module in (caches, detector):
        monkeypatch.setattr(module, "user_cache_path", lambda _: Path("~/.cache"))
    assert caches.private_folder("kernels").parent == shared
    assert not detector.has_detector()
    assert not list(tmp_path.iterdir())


@pytest.fixture
def downloads(monkeypatch):
    """The downloads of a made-up detector."""
    wheels = []

    def download(_, folder):
        wheels.append(folder / "made-up.whl")
        with zipfile.ZipFile(wheels[-1], "w") as archive:
            archive.writestr(detector._MEMBER, b"weights")
        return wheels[-1]

    monkeypatch.setattr(detector, "download_wheel", download)
    monkeypatch.setattr(detector, "_SHA256", hashlib.sha256(b"weights").hexdigest())
    monkeypatch.setattr(detector, "_has_runtime", lambda: True)
    return wheels


@posix
def test_the_detector_is_downloaded_once_without_a_writable_home(shared, downloads):
    assert not detector.has_detector()
    assert detector.detector_file() == detector.detector_file()
    assert detector.has_detector()
    assert len(downloads) == 1
    shared.chmod(0o777)
    with pytest.raises(coreg.InputError, match="no folder to download"):
        detector.detector_file()


def test_without_litert_only_asking_for_keypoints_is_an_error(tmp_path, monkeypatch):
    (tmp_path / "weights").write_bytes(b"weights")
    monkeypatch.setenv("COREG_KEYPOINT_MODEL", str(tmp_path / "weights"))
    monkeypatch.setattr(detector, "_SHA256", hashlib.sha256(b"weights").hexdigest())
    monkeypatch.setitem(sys.modules, "ai_edge_litert", None)
    assert not detector.has_detector()
    with pytest.raises(coreg.InputError, match="needs the package ai-edge-litert"):
        detector.detector_file()


def test_a_plain_installation_has_all_that_modules_import_at_their_top():
    declared = {canonicalize_name(Requirement(each).name) for each in PROJECT["dependencies"]}
    declared |= {"llvmlite"}  # Numba pins its own
    owners, missing = packages_distributions(), {}
    for path in (ROOT / "coreg").rglob("*.py"):
        extra = {"torch"} if path.parent == ROOT / "coreg/learned/training" else set()
        for node in ast.parse(path.read_text("utf-8")).body:
            names = [each.name for each in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) else []
            for top in {name.partition(".")[0] for name in names} - sys.stdlib_module_names - extra:
                if top != "coreg" and not declared & set(
                    map(canonicalize_name, owners.get(top, []))
                ):
                    missing[top] = path.name
    assert not missing
