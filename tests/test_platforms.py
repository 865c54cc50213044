"""coreg installs and starts elsewhere: on other machines, and where little can be written."""

import ast
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from scipy import sparse
from stand_in import StandIn

import coreg
from coreg.geometry import rays
from coreg.geometry.rays import RayCaster
from coreg.linalg import caches, devices
from coreg.linalg.cholesky import Cholesky
from coreg.registration.start import detector
from coreg.synthetic.scanner import scan_mesh

ROOT = Path(__file__).parents[1]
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
    ],
)
def test_a_release_that_cannot_work_is_excluded(name, version):
    assert version not in required(name)[0]


def test_every_requirement_has_a_minimum_to_test_with():
    for each in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dev"]):
        assert {bound.operator for bound in each.specifier} & {">=", "<"}, each


@pytest.fixture
def both_ways(monkeypatch):
    """Run a function with embreex, and without."""
    pytest.importorskip("embreex")

    def run(function):
        expected = function()
        with monkeypatch.context() as patch:
            patch.setattr(rays, "rtcore_scene", None)
            return expected, function()

    return run


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_rays_hit_the_same_without_embreex(both_ways, starter, rng, scale):
    vertices = scale * starter.mean
    origins = rng.uniform(vertices.min(axis=0), vertices.max(axis=0), (5000, 3))
    directions = rng.normal(size=origins.shape) * 10 ** rng.uniform(-3, 1, (len(origins), 1))
    expected, found = both_ways(
        lambda: RayCaster(vertices, starter.faces).hits(origins, scale * directions)
    )
    assert 0.1 < (expected[0] >= 0).mean() < 0.9
    np.testing.assert_array_equal(found[0], expected[0])
    np.testing.assert_allclose(found[1], expected[1], atol=2e-3)


def test_the_scanner_sees_the_same_without_embreex(both_ways, starter):
    expected, found = both_ways(
        lambda: scan_mesh(starter.mean, starter.faces, np.random.default_rng(0))
    )
    np.testing.assert_array_equal(found[1], expected[1])
    np.testing.assert_allclose(found[0], expected[0], atol=1e-5)


def test_libigl_takes_one_direction_read_only_rays_and_none(monkeypatch):
    monkeypatch.setattr(rays, "rtcore_scene", None)
    caster = RayCaster(np.eye(3), np.array([[0, 1, 2]]))
    origins, up = np.array([[0.2, 0.3, 0], [2, 2, 0]], np.float32), np.array([0.0, 0, 1])
    origins.flags.writeable = False
    corners, weights = caster.cast(origins, up)
    assert corners.tolist() == [[0, 1, 2], [-1, -1, -1]]
    np.testing.assert_allclose(weights, [[0.2, 0.3, 0.5], [0, 0, 0]], atol=1e-6)
    assert caster.cast(origins[:0], up)[1].shape == (0, 3)
    assert caster.hits(origins, 0 * up)[0].tolist() == [-1, -1]


START = """
import sys, tempfile
sys.modules["embreex"] = sys.modules["ai_edge_litert"] = None
tempfile.tempdir = sys.argv[1]

import numpy as np
from coreg.cli.main import main
from coreg.linalg import kernels

assert main(["info"]) == 0
try:
    assert main(["--help"]) == 0
except SystemExit as stop:
    assert not stop.code
assert kernels.unit_vectors(np.array([[2.0, 0, 0]]))[0, 0] == 1
"""


@posix
@pytest.mark.parametrize("temporary", [True, False])
def test_it_starts_quietly_where_nothing_is_writable(tmp_path, temporary):
    """A file stands where each folder would be, which stops root too."""
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "coreg", tmp_path / "coreg", ignore=ignored)
    home, spare = tmp_path / "home", tmp_path / "tmp"
    for blocked in (home, package / "linalg" / "__pycache__"):
        blocked.touch()
    spare.mkdir() if temporary else spare.touch()
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "NUMBA_"))}
    result = subprocess.run(
        [sys.executable, "-c", START, str(spare)],
        cwd=tmp_path,
        env=kept | {"HOME": str(home)},
        capture_output=True,
        text=True,
    )
    assert (result.returncode, result.stderr) == (0, "")
    if temporary:
        (cache,) = spare.iterdir()
        assert list(cache.rglob("*.nbc"))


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


def test_a_triangular_solve_on_the_gpu_reads_no_stale_workspace(monkeypatch, rng):
    gpu, right = StandIn(), rng.normal(size=(5, 3))
    monkeypatch.setattr(devices, "gpu", lambda: gpu)
    found = Cholesky(4 * sparse.eye_array(5)).solve(gpu.upload(right))
    np.testing.assert_allclose(gpu.download(found), right / 4)


def test_a_missing_cupy_is_explained_with_its_toolkit(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(coreg.InputError, match=r"CUDA Toolkit.*cupy-cuda12x\[ctk\]"):
        devices.Cuda()


def test_a_gpu_without_a_toolkit_is_not_called_missing(monkeypatch):
    cuda = SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=lambda: 1))
    monkeypatch.setitem(sys.modules, "cupy", SimpleNamespace(ndarray=np.ndarray, cuda=cuda))
    monkeypatch.setitem(sys.modules, "cupyx.scipy.sparse.linalg", None)
    with pytest.raises(coreg.InputError, match=r"library is missing.*cupy-cuda12x\[ctk\]"):
        devices.Cuda()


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
