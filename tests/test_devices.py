"""Each mode on a GPU against the CPU.

Every test runs on the stand-in, and again on a real GPU wherever there is one.
"""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from figure import joint_problem, noisy_state
from scipy import sparse
from stand_in import StandIn
from test_blocks import learn_blendscape, learn_correctives, learn_weights
from test_linalg import definite
from test_train import assert_same_results, train

import coreg
from coreg.alternating import correctives, parts, settings, shape
from coreg.alternating.registration import solve_registration
from coreg.alternating.shape_space import solve_shape_space
from coreg.cli.main import main
from coreg.fitting import nonrigid
from coreg.fitting.settings import SurfaceSettings
from coreg.io.scans import Scan, read_scan
from coreg.joint import equations
from coreg.joint.state import UNKNOWNS
from coreg.linalg import backend, devices
from coreg.linalg.backend import scatter_add, sparse_product, to_device, to_host
from coreg.linalg.cholesky import Cholesky
from coreg.linalg.pcg import conjugate_gradients
from coreg.linalg.substitution import Panels
from coreg.scan.cloud import sample_scan
from coreg.scan.markers import Markers
from coreg.training import store


@pytest.fixture
def stand_in(monkeypatch, in_process):
    device = StandIn()
    monkeypatch.setattr(devices, "gpu", lambda: device)
    monkeypatch.setattr(backend, "_uploaded", {})
    yield device
    for cached in (shape._operators, nonrigid._factored, store._shared_at, store._subject_at):
        cached.cache_clear()


@pytest.fixture(params=["stand-in", "CuPy"])
def gpu(request):
    if request.param == "stand-in":
        return request.getfixturevalue("stand_in")
    try:
        return devices.gpu()
    except coreg.InputError as error:
        pytest.skip(str(error))


def moved(item, *names):
    return replace(item, **{name: to_device(getattr(item, name), "cuda") for name in names})


def on_gpu(shared, subject, scans):
    return (
        moved(shared, "weights", "correctives", "face_correctives"),
        moved(subject, "rest", "deformation", "prior"),
        [moved(scan, "vertices") for scan in scans],
    )


@pytest.mark.parametrize("trailing", [(), (3,), (2, 5)])
def test_sparse_products_sums_and_solves(gpu, rng, trailing):
    matrix, values = sparse.csr_array(definite(rng, 20)), rng.normal(size=(20, *trailing))
    index, empty = rng.integers(7, size=20), sparse.csr_array((4, 20))
    for operation in (
        lambda x: sparse_product(matrix[:9], x),
        lambda x: sparse_product(empty, x),
        lambda x: scatter_add(index, x, 8),
        Cholesky(matrix).solve,
    ):
        found = operation(to_device(values, "cuda"))
        assert not isinstance(found, np.ndarray)
        np.testing.assert_allclose(to_host(found), operation(values), atol=1e-10)


def registration(shared, subject, scans):
    template, truth = shared.template, to_host(scans[0].vertices)
    cloud = sample_scan(Scan(truth, template.faces), 2000, np.random.default_rng(0))
    marks = dict(zip(template.landmark_names, template.landmarks.on(truth), strict=True))
    data = cloud, Markers.certain(marks), SurfaceSettings()
    return solve_registration(shared, subject, scans[0], *data)


def shape_space(shared, subject, _):
    return solve_shape_space(shared, [subject, replace(subject, rest=subject.prior)], 2)


BLOCKS = {
    "free parts": (lambda a, b, c: parts.solve_free_parts(a, b, c[0]), lambda v: v.pose),
    "chained parts": (
        lambda *s: parts.solve_chained_parts(*s, settings.PartSettings()),
        lambda v: v[0].joints,
    ),
    "weights": (lambda *s: learn_weights(*s, settings.WeightSettings()), None),
    "correctives": (lambda *s: learn_correctives(*s, settings.CorrectiveSettings()), None),
    "blendscape": (lambda *s: learn_blendscape(*s, settings.BlendScapeSettings()), None),
    "shape": (lambda *s: shape.solve_shape(*s, settings.ShapeSettings()), lambda v: v.rest),
    "registration": (registration, lambda v: v.vertices),
    "shape space": (shape_space, lambda v: v.shape_directions),
}


@pytest.mark.parametrize("name", BLOCKS)
def test_an_alternating_block(gpu, tube, rng, name):
    (block, pick), state = BLOCKS[name], noisy_state(tube, rng)
    on_host, on_device = block(*state), block(*on_gpu(*state))
    expected, found = (pick(s.value) if pick else s.value for s in (on_host, on_device))
    if "parts" not in name and name != "shape space":
        assert not isinstance(found, np.ndarray)
    np.testing.assert_allclose(to_host(found), expected, atol=1e-8)
    assert on_device[1:] == pytest.approx(on_host[1:])


def joint_iteration(model, device):
    optimiser, _, state = joint_problem(model, np.random.default_rng(0), device, points=60, scans=7)
    few = replace(optimiser.settings, steps=2, inner_steps=8)
    return replace(optimiser, settings=few).iterate(state, 0.01, 3, 6)


def test_a_joint_iteration(gpu, tube_cage):
    on_host, on_device = (joint_iteration(tube_cage, device) for device in devices.DEVICES)
    assert not isinstance(on_device.state.correspondences[0].places.faces, np.ndarray)
    assert on_device.energies == pytest.approx(on_host.energies)
    for name in UNKNOWNS:
        np.testing.assert_allclose(
            on_device.state.value(name), on_host.state.value(name), atol=1e-7
        )


@pytest.mark.parametrize("name", ["correctives", "shape", "registration", "joint"])
def test_no_array_is_transferred_in_an_inner_loop(
    stand_in, tube, tube_cage, rng, monkeypatch, name
):
    """The first product may upload its matrices. From then on only scalars reach the host."""
    counts = []

    def watched(product, right, **options):
        def counted(vector):
            assert not isinstance(vector, np.ndarray)
            counts[-1].append(stand_in.transfers)
            return product(vector)

        counts.append([])
        return conjugate_gradients(counted, right, **options | {"tolerance": 1e-9, "max_steps": 6})

    for module in (correctives, shape, nonrigid, equations):
        monkeypatch.setattr(module, "conjugate_gradients", watched)
    if name == "joint":
        joint_iteration(tube_cage, "cuda")
    else:
        BLOCKS[name][0](*on_gpu(*noisy_state(tube, rng)))
    assert counts
    assert all(len(loop) >= 4 and len(set(loop[1:])) == 1 for loop in counts)


def in_double_precision(panels, right, order, solve=Panels.solve):
    return solve(panels._replace(entries=panels.entries.astype(float)), right, order)


@pytest.mark.parametrize("mode", ["alternating", "joint"])
def test_a_whole_training_and_a_registration(gpu, tubes, tmp_path, monkeypatch, mode):
    # The host substitutes in single precision, which shows in solves that stop early.
    monkeypatch.setattr(Panels, "solve", in_double_precision)
    config = {"fit": {"points": 1500}, "joint": {"points": 300, "steps": 1, "inner_steps": 5}}
    meshes = []
    for device in devices.DEVICES:
        options = {"mode": mode, "device": device, "config": config, "unit": "m"}
        run = train(tubes, tmp_path / device, **options)
        scan, marks = tubes / "scans/person0/pose1.ply", tubes / "landmarks/person0"
        coreg.register(scan, run / "again", model=run, landmarks=marks, **options)
        meshes.append(read_scan(run / "again/registrations/pose1.ply").vertices)
    assert_same_results(tmp_path / "cpu", tmp_path / "cuda")
    np.testing.assert_allclose(*meshes, atol=1e-4)


def failing_driver():
    raise RuntimeError("cudaErrorInsufficientDriver")


@pytest.mark.parametrize(
    ("cupy", "cause"),
    [
        (None, "needs CuPy"),
        (SimpleNamespace(ndarray=object, __version__="13.6.0"), "14 or later, not 13.6.0"),
        (
            SimpleNamespace(
                ndarray=np.ndarray,
                cuda=SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=failing_driver)),
            ),
            "no usable GPU (cudaErrorInsufficientDriver)",
        ),
    ],
)
def test_without_a_gpu_nothing_is_written(tubes, tmp_path, monkeypatch, capsys, cupy, cause):
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    devices.gpu.cache_clear()
    assert (
        main(["register", str(tubes / "scans"), "-o", str(tmp_path / "run"), "--device=cuda"]) == 2
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "run").exists()
