"""Each mode on a GPU against the CPU.

Every test runs on the stand-in, and again on a real GPU wherever there is one.
"""

import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import sparse

import coreg
from coreg.alternating import correctives, parts, settings, shape
from coreg.alternating.registration import solve_registration
from coreg.alternating.shape_space import solve_shape_space
from coreg.cli.main import main
from coreg.errors import out_of_memory
from coreg.fitting import nonrigid
from coreg.fitting.settings import SurfaceSettings
from coreg.io.scans import Scan
from coreg.joint import equations
from coreg.joint.state import UNKNOWNS
from coreg.linalg import devices
from coreg.linalg.backend import namespace, scatter_add, sparse_product, to_device, to_host
from coreg.linalg.cholesky import Cholesky
from coreg.linalg.pcg import conjugate_gradients
from coreg.runs.parallel import workers
from coreg.runs.progress import Progress
from coreg.scan.cloud import sample_scan
from coreg.scan.markers import Markers
from eval.speed import gpu_check
from tests.support.blocks import learn_blendscape, learn_correctives, learn_weights
from tests.support.numerics import definite
from tests.support.tubes import joint_problem, noisy_state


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
def test_an_inner_loop_transfers_only_what_the_host_substitutes(
    stand_in, tube, tube_cage, rng, monkeypatch, name
):
    """The first product may upload its matrices. Then each step has one array go and come back."""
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
    assert all(len(loop) >= 4 and set(np.diff(loop[1:])) == {2} for loop in counts)


@pytest.mark.parametrize(("free_gb", "jobs"), [(0.5, 1), (7, 3), (80, 8)])
def test_the_default_workers_fit_into_the_gpus_memory(gpu, monkeypatch, free_gb, jobs):
    assert gpu.free_bytes() > 0
    monkeypatch.setattr(gpu, "free_bytes", lambda: int(free_gb * 1e9))
    monkeypatch.setattr(workers, "cpu_count", lambda **_: 16)
    assert workers.Workers.start(None, Progress(), "cuda").jobs == jobs
    assert workers.Workers.start(12, Progress(), "cuda").jobs == 12
    assert workers.Workers.start(None, Progress()).jobs == 8


@pytest.mark.parametrize("gpu", ["CuPy"], indirect=True)
def test_a_full_gpu_is_told_from_a_full_host(gpu):
    too_much = 10 * gpu.free_bytes()
    with pytest.raises(MemoryError) as caught:
        namespace(gpu.upload(np.zeros(1))).empty(too_much)
    assert "--device cpu" in out_of_memory(caught.value)
    assert "--device" not in out_of_memory(MemoryError())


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


def test_the_gpu_check_says_when_there_is_no_gpu(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "cupy", None)
    devices.gpu.cache_clear()
    assert gpu_check.main() == 2
    said = capsys.readouterr()
    assert "nothing was tested" in said.err and "needs CuPy" in said.err and not said.out
