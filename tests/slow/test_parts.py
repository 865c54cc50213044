"""Training without the parts that the verdict lists. All scans are synthetic."""

import numpy as np

import coreg
from coreg.body.parts import joint_parts, part_weight
from coreg.cli.main import main
from coreg.geometry.surface import vertex_normals
from coreg.io.scans import write_ply
from coreg.io.text import write_json
from coreg.joint.cage import on_cage
from coreg.registration import results
from coreg.registration.verdict.parts import Listed
from coreg.rigging.rig import rigged_model
from coreg.rigging.rig_file import load_template
from coreg.synthetic.scanner import scan_mesh
from tests.support.tubes import tube_rig


def test_a_corpus_without_heads_gives_a_model(starter, rng, tmp_path, capsys):
    faces = starter.faces[(part_weight(starter, ["head"]) < 0.5)[starter.faces].all(axis=1)]
    for name in ("a", "b"):
        body = starter(betas=rng.normal(size=10)).vertices
        write_ply(tmp_path / f"scans/{name}.ply", *scan_mesh(body, faces, rng), synthetic=True)
    run = tmp_path / "run"
    assert main(["train", str(tmp_path / "scans"), "-o", str(run), "--iterations=1"]) == 0
    said = capsys.readouterr()
    assert "a.ply: unseen: head" in said.err and "2 ok" in said.out and "2 with a part" in said.out
    assert main(["info", str(run)]) == 0
    assert "unseen: head" in capsys.readouterr().out
    assert "unseen: head" in (run / "report.html").read_text(encoding="utf-8")
    head = starter.weights[:, 15] > 0.99
    sizes = [np.ptp(model.mean[head], axis=0) for model in (starter, coreg.load_model(run))]
    np.testing.assert_allclose(*sizes, rtol=0.15)


def test_a_listed_part_is_registered_but_not_learned(tubes, tmp_path, monkeypatch, mode):
    """Both scans are swollen at one end, which the model must learn only if that is trusted."""
    rig = rigged_model(tube_rig(31, 14), 400, 150)
    part = joint_parts(rig.template.skeleton)[-1]
    share, normals = part_weight(rig, [part]), vertex_normals(rig.mean, rig.faces)
    swelling = 0.015 * np.exp(-(((np.abs(rig.mean[:, 0]) - 0.5) / 0.12) ** 2)) * (share > 0.5)
    marks = dict(
        zip(rig.template.landmark_names, rig.template.landmarks.on(rig.mean).tolist(), strict=True)
    )
    for name in ("a/1", "a/2"):
        write_ply(tmp_path / f"scans/{name}.ply", rig.mean + swelling[:, None] * normals, rig.faces)
        write_json(tmp_path / f"marks/{name}.json", marks)
    start = load_template(tubes / "template.npz")
    inputs = {
        "model": on_cage(start) if mode == "joint" else start,
        "landmarks": tmp_path / "marks",
        "unit": "m",
    }
    config = {"fit": {"points": 2000}, "joint": {"points": 500}}
    misses = []
    for listed in ({}, {part: "doubtful"}):
        judged = {name: Listed(verdict, "") for name, verdict in listed.items()}
        monkeypatch.setattr(results, "judge_parts", lambda *_, judged=judged: judged)
        how = {"mode": mode, "iterations": 3, "config": config, "overwrite": True}
        record = coreg.train(tmp_path / "scans", tmp_path / "run", **how, **inputs).scans["a/1"]
        assert record["parts"] == listed and record["p95_mm"] < 3
        model = coreg.load_model(tmp_path / "run")
        radii = np.linalg.norm(model.mean[:, 1:], axis=1)
        ends = [np.abs(model.mean[:, 0] - x) < 0.06 for x in (0.5, -0.5)]
        misses.append(abs(radii[ends[0]].mean() - radii[ends[1]].mean()))
    assert misses[0] > 0.008 and misses[1] < 0.4 * misses[0]
