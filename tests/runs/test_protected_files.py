"""No output replaces an input, a run's scan or a run's own file, whatever the flags."""

import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import coreg
from coreg.cli import evaluate
from coreg.errors import InputError
from coreg.export.transfer import Topology
from coreg.geometry.anchors import Anchors
from coreg.runs.outputs import Outputs
from tests.support.stored_run import FIRST, INPUTS, SECOND, TRAIN, command, contents, refusal
from tests.support.stored_run import in_a_copy as in_a_copy

MARKS = f"landmarks/{FIRST}.json"
SCANS = f"--from scans/{FIRST}.ply --to scans/{SECOND}.ply"


@pytest.fixture(autouse=True)
def inputs(in_a_copy):
    Path("h.csv").write_text("scan,height\nperson0,1.8\nperson1,1.7\n")
    shutil.copy("h.csv", "h_points.csv")
    shutil.copy(f"run/params/{FIRST}.npz", "clip.npz")
    shutil.copytree("run", "other")
    model = coreg.load_model("run")
    anchors = Anchors.closest(model.mean, model.mean, model.faces)
    Topology(anchors, np.zeros(len(model.mean)), model.faces, b"").save(Path("m.npz"), model)


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("transfer run --mesh m.npz -o scans", f"scans/{FIRST}.ply: belongs to the scan"),
        (f"pose run --scan {FIRST} -o scans/{FIRST}.ply", f"{FIRST}.ply: belongs to the scan"),
        (f"pose run/model.npz -o scans/{SECOND}.ply", f"{SECOND}.ply: belongs to the scan"),
        ("measure run --height h.csv -o h.csv", "h.csv: is a file that this command reads"),
        ("measure run --height h.csv -o new/../h.csv", "h.csv: is a file that this command"),
        ("measure run --height h_points.csv -o h.csv", "h_points.csv: is a file that this"),
        ("export run -o run/model.npz", "run/model.npz: is a file of the run"),
        ("export run -o other/model.npz", "other/model.npz: is a file of the run"),
        ("export run -o run/Model.NPZ", "Model.NPZ: is a file of the run"),
        ("export run -o other/state/start_model.npz", "start_model.npz: is a file of the run"),
        ("export start.npz -o start.npz", "start.npz: is a file that this command reads"),
        ("transfer run --mesh m.npz -o other/registrations", f"{FIRST}.ply: is a file of the run"),
        (f"transfer run {SCANS} -o scans/{SECOND}.ply", f"{SECOND}.ply: is a file that this"),
        (f"transfer run {SCANS} --points {MARKS} -o {MARKS}", f"{MARKS}: is a file that this"),
        (f"transfer run {SCANS} --points {MARKS} -o run/metrics.json", "is a file of the run"),
        (f"transfer run {SCANS} --points {MARKS} -o landmarks/{SECOND}.json", "the landmarks of"),
        (f"learn scans -o scans/{FIRST}.ply", f"{FIRST}.ply: is a file that this command reads"),
        ("learn scans --model start.npz -o start.npz", "start.npz: is a file that this"),
        ("learn scans -o run/model.npz", "run/model.npz: is a file of the run"),
        (f"{TRAIN} --model run", "run/model.npz: lies where the run would write"),
        (f"{TRAIN} --model run/state/start_model.npz", "start_model.npz: lies where the run"),
        ("register run/registrations -o run --model start.npz", f"{FIRST}.ply: lies where"),
        (f"register scans -o run/state/records {INPUTS}", "records: belongs to the run"),
    ],
)
def test_overwrite_does_not_lift_the_rule(line, error, capsys):
    assert error in refusal(f"{line} --overwrite", capsys)


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(
    ("line", "name", "target"),
    [
        ("measure run --height h.csv -o a.csv", "a.csv", "h.csv"),
        ("export run -o a.npz", "a.npz", "run/model.npz"),
        ("export run -o a.pkl", f"a_scans/{FIRST}.npz", f"run/params/{FIRST}.npz"),
        ("pose run -o a.ply", "a.ply", f"scans/{FIRST}.ply"),
        ("pose run --motion clip.npz -o out", "out/frame_00000.ply", "clip.npz"),
        (TRAIN, "run/coreg.log", "config.json"),
    ],
)
def test_a_link_is_the_file_that_it_leads_to(link, line, name, target, capsys):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    link(Path(target).absolute(), name)
    error = refusal(f"{line} --overwrite", capsys)
    assert "choose another output" in error and (name in error or target in error)


def test_scans_in_a_runs_folder_are_safe_from_commands_on_other_models(capsys):
    shutil.move("scans", "run")
    error = refusal(f"pose start.npz -o run/scans/{FIRST}.ply --overwrite", capsys)
    assert f"belongs to the scan '{FIRST}'" in error


def test_a_link_to_a_runs_folder_leads_into_that_run(capsys):
    Path("short").symlink_to("other/params/person0")
    assert "of the run" in refusal("export run -o short/pose0.npz --overwrite", capsys)


@pytest.mark.parametrize("name", ["skin.mtl", "skin.jpg", "data.bin"])
def test_files_that_an_input_refers_to_are_read_too(name):
    Path("a.obj").write_text("mtllib skin.mtl\nv 0 0 0\n")
    Path("skin.mtl").write_text("newmtl skin\nmap_Kd skin.jpg\n")
    Path("a.gltf").write_text('{"buffers": [{"uri": "data.bin"}]}')
    Path(name).touch()
    with pytest.raises(InputError, match=f"{name}: is a file that this command reads"):
        Outputs(["a.obj", "a.gltf"], overwrite=True).check(Path(name))


@pytest.mark.parametrize("flag", ["--config", "--template", "--network"])
def test_an_update_would_delete_what_lies_in_its_working_folder(flag, capsys):
    model, source = coreg.load_model("run"), Path("config.json")
    if flag == "--template":
        rig = {"joints": model().joints, "parents": model.parents, "weights": model.weights}
        np.savez(source := Path("rig.npz"), vertices=model.mean, faces=model.faces, **rig)
    Path("run/.replacement").mkdir()
    path = shutil.copy(source, "run/.replacement")
    line = f"train scans -o run --landmarks landmarks --overwrite {flag} {path}"
    assert f"{source.name}: lies where the run would write" in refusal(line, capsys)


def test_synth_and_the_submission_follow_the_rule(capsys):
    assert "is a file of the run" in refusal("synth -o run/state/new", capsys)
    (pairs := Path("test/challenge_pairs")).mkdir(parents=True)
    for kind in ("intra", "inter"):
        (pairs / f"{kind}_challenge.txt").write_text("000_001\n")
    os.link(pairs / "intra_challenge.txt", "intra_challenge.zip")
    assert evaluate.main(["faust", ".", "--registrations=run", "--submission=."]) == 2
    assert "intra_challenge.zip: is a file that this command reads" in capsys.readouterr().err


def test_harmless_files_may_go_into_a_run_and_be_replaced():
    before = contents("run")
    for flag in ("", "--overwrite"):
        assert command(f"measure run -o run/sizes.csv {flag}") == 0
        assert command(f"pose run --scan {FIRST} -o run/registrations/mine.ply {flag}") == 0
        assert command(f"transfer run --mesh m.npz -o run/mine {flag}") == 0
    assert command("transfer run --mesh run/mine/topology.npz -o run/mine --overwrite") == 0
    assert before.items() < contents("run").items()
