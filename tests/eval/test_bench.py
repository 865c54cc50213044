"""The documented experiments: their measures and variants, and how their tables are published."""

import re
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pytest
import trimesh

from coreg.geometry.surface import Surface
from eval import __main__ as experiments
from eval.measures import area_by_error, smoothing_moves
from eval.publish import BLOCK, PAGES, publish
from tests.support.paths import ROOT


@pytest.fixture(scope="module")
def sphere():
    mesh = trimesh.creation.icosphere(4)
    return Surface(np.array(mesh.vertices), np.array(mesh.faces))


def test_areas_fall_into_their_bins(sphere):
    errors = np.where(sphere.vertices[:, 2] > 0.5, 0.05, 0.0025)
    expected = np.pi * np.array([0, 0, 3, 0, 0, 0, 0, 0, 0, 1])
    np.testing.assert_allclose(area_by_error(sphere, errors), expected, rtol=0.03)


def test_smoothing_moves_a_spike_by_its_height(sphere):
    spike = np.zeros((len(sphere.vertices), 3))
    spike[7, 1] = 0.02
    assert smoothing_moves(sphere, spike + 5)[7] == pytest.approx(0.02)


def blocks(*pages):
    return [each for page in pages for each in BLOCK.findall(page.read_text(encoding="utf-8"))]


def write_page(path, names):
    path.parent.mkdir()
    path.write_text("".join(f"Of {n}.\n<!-- tables: {n} -->\nold\n<!-- end -->\n" for n in names))
    return path


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """FAUST's layout with stand-ins for its cases and for two experiments, and a results page."""
    (tmp_path / "faust/training/landmarks").mkdir(parents=True)
    (tmp_path / "synthetic/landmarks").mkdir(parents=True)
    cases = [SimpleNamespace(subject=number // 10) for number in range(80)]
    for reader in ("training_cases", "synthetic_cases"):
        monkeypatch.setattr(f"eval.bench.{reader}", lambda _: cases)
    page = write_page(tmp_path / "pages/page.md", ["accuracy", "inputs"])
    monkeypatch.setattr(experiments, "PAGES", page.parent)
    own = SimpleNamespace(page=page, cases=cases, work=tmp_path / "work", runs=0)
    own.tables = ["| new \\1 |", "![A plot](plot.png)"]

    def run(bench):
        own.runs += 1
        (bench.work / "plot.png").write_bytes(b"plot")
        yield from own.tables

    def call(*words, data="faust"):
        return experiments.main([str(tmp_path / data), str(own.work), "--only", *words])

    for name in ("accuracy", "inputs"):
        module = f"eval.{experiments.EXPERIMENTS[name]}"
        monkeypatch.setitem(sys.modules, module, SimpleNamespace(run=run))
    own.call = call
    return own


def test_tables_are_published_only_on_request_and_measured_once(bench):
    before = bench.page.read_text()
    assert bench.call("accuracy") == 0
    assert bench.page.read_text() == before
    stamp = f"*`accuracy`, measured with coreg {version('coreg-body')}.*"
    content = "\n" + "\n\n".join([*bench.tables, stamp]) + "\n\n"
    for _ in range(2):
        assert bench.call("accuracy", "--publish") == 0
        assert bench.page.read_text() == before.replace("old\n", content, 1)
    assert bench.runs == 1
    assert bench.page.with_name("plot.png").read_bytes() == b"plot"


def test_other_data_and_missing_scans_or_blocks_are_refused_before_any_work(bench):
    before = bench.page.read_text()
    assert bench.call("accuracy", "--publish", data="synthetic") == 2
    assert bench.call("accuracy", "inputs", "--publish") == 2
    assert bench.call("accuracy", "modes", "--publish") == 2
    bench.cases.pop()
    assert bench.call("accuracy", "--publish") == 2
    assert (bench.runs, bench.page.read_text()) == (0, before)


def test_work_of_another_version_or_other_data_is_not_reused(bench, monkeypatch):
    assert bench.call("accuracy", data="synthetic") == 0
    assert bench.call("accuracy", "--publish") == 2
    monkeypatch.setattr(experiments, "version", lambda _: "9.9")
    assert bench.call("accuracy", data="synthetic") == 2
    (bench.work / "origin.json").unlink()
    assert bench.call("accuracy", data="synthetic") == 2


def test_a_result_without_scans_does_not_stand_for_one_with_them(bench, tmp_path):
    assert bench.call("inputs") == bench.call("inputs", "--publish", f"--scans={tmp_path}") == 0
    assert bench.runs == 2


def test_a_local_path_is_not_published(bench):
    bench.tables = [f"| {bench.work.resolve()}/all |"]
    assert bench.call("accuracy", "--publish") == 2
    assert dict(blocks(bench.page))["accuracy"] == "old\n"


def test_writers_at_once_keep_each_others_blocks(tmp_path):
    names = [f"block_{number}" for number in range(8)]
    page = write_page(tmp_path / "pages/page.md", names)
    with ThreadPoolExecutor(len(names)) as pool:
        list(pool.map(lambda name: publish(name, f"{name}\n", tmp_path, page.parent), names))
    assert blocks(page) == [(name, f"\n{name}\n\n") for name in names]


def test_every_published_table_is_of_one_experiment_and_names_its_version():
    modules = experiments.EXPERIMENTS | experiments.WITH_MOTION
    found = blocks(*PAGES.glob("*.md"), PAGES.parent / "gpu.md")
    assert len(found) == len(dict(found)) and all(find_spec(f"eval.{x}") for x in modules.values())
    for name, content in found:
        assert name in modules
        assert content.strip().splitlines()[-1].startswith(f"*`{name}`, measured with coreg ")


def test_every_caption_names_a_release():
    changes = (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")
    releases = {f"coreg {each}" for each in re.findall(r"^## ([\d.]+)$", changes, re.M)}
    pages = "".join(page.read_text(encoding="utf-8") for page in PAGES.parent.rglob("*.md"))
    named = set(re.findall(r"(?:measured|Measured once,) with (.*)\.\*", pages))
    assert named and named <= releases
