"""One synthetic person, bare and in garments that nothing was trained on."""

import numpy as np
import pytest

import coreg
from coreg.body.cover import Cover
from coreg.body.parts import part_weight
from coreg.cli.main import main
from coreg.geometry.anchors import distances_to_mesh
from coreg.geometry.sections import volume
from coreg.io.scans import read_scan, write_ply
from coreg.runs.finished import Source
from coreg.synthetic.corpus import read_truth
from coreg.synthetic.drapes import CROTCH_M, Drape
from coreg.synthetic.outfits import Outfit, Worn
from coreg.synthetic.people import population
from coreg.synthetic.scanner import scan_mesh
from eval.inputs.clothes import inside_share
from eval.inputs.heavier import heavier

SUIT, NAME = "suit/male_worksuit01", "person_000/pose_00"
OUTFITS = {
    "bare": Outfit(),
    "suit": Outfit(
        (
            # About 2 cm from the trunk, which is the ease of an average generated suit.
            Worn("suit/male_casualsuit01", Cover.CLOTH, 0.55, (0.009, 0.009), 0.6),
            Worn("shoes/shoes03", Cover.SHOE, 1.1, sole=0.02),
            Worn("hair/short03", Cover.HAIR, 1.2, (0.01, 0.01), 0.4),
        )
    ),
    "dress": Outfit(
        (Worn(SUIT, Cover.CLOTH, 0.5, (0.003, 0.003), 0.4, bands=((CROTCH_M, np.inf),)),),
        (Drape(0.1, -0.5, 0.006, -0.1, 0.03, closed=True),),
    ),
}


@pytest.fixture(scope="module")
def ben(starter, tmp_path_factory):
    """His folder of scans, and the body that is in each."""
    folder, people, rng = tmp_path_factory.mktemp("ben"), population(), np.random.default_rng(2)
    person, pose = people.person(rng), people.standing_pose(rng)
    body = people.posed(person, pose)
    turns = starter.template.skeleton.transforms(person.joints, pose, np.zeros(3)).rotations
    for name, outfit in OUTFITS.items():
        write_ply(folder / f"ben/{name}.ply", *scan_mesh(*outfit.on(body, turns, rng)[:2], rng))
    return folder, body


@pytest.fixture(scope="module")
def run(ben, tmp_path_factory):
    return coreg.register(ben[0], tmp_path_factory.mktemp("run"), jobs=1)


def miss_mm(path, body, *parts):
    model = coreg.load_model()
    weights = model.template.surface.mass * (part_weight(model, parts) if parts else 1)
    gaps = distances_to_mesh(read_scan(path).vertices, body, model.faces)
    return 1000 * np.average(gaps, weights=weights)


def test_what_is_worn_is_recognised_part_by_part(run):
    bare, dress, suit = (run.scans[f"ben/{name}"] for name in sorted(OUTFITS))
    assert [(each["status"], each["clothed"]) for each in (bare, dress, suit)] == [
        ("ok", False),
        ("ok", True),
        ("ok", True),
    ]
    assert bare["covered"] == {}
    worn = {"head": "hair", "trunk": "cloth", "left_leg": "cloth", "right_foot": "shoe"}
    assert worn.items() <= suit["covered"].items() and "left_hand" not in suit["covered"]
    assert dress["covered"]["left_leg"] == dress["covered"]["right_leg"] == "skirt"
    assert sorted(path.stem for path in run.path.glob("bodies/ben/*")) == ["dress", "suit"]


@pytest.mark.parametrize("name", ["suit", "dress"])
def test_the_body_is_near_the_truth_and_inside_the_scan(ben, run, name):
    folder, body = ben
    estimate, scan = run.path / f"bodies/ben/{name}.ply", read_scan(folder / f"ben/{name}.ply")
    assert miss_mm(estimate, body) < 6
    assert inside_share(read_scan(estimate).vertices, scan, 1) > 0.97


def test_the_registration_follows_a_suit_but_no_skirt(ben, run):
    suit, dress = (run.path / f"registrations/ben/{name}.ply" for name in ("suit", "dress"))
    assert run.scans["ben/suit"]["median_mm"] < 2
    assert miss_mm(suit, ben[1], "left_leg", "right_leg") > 12
    assert miss_mm(dress, ben[1], "left_leg", "right_leg") < 7


def test_measurements_are_the_bodys_and_say_so(run):
    rows = coreg.measure(run.path)
    bare, suit = rows["ben/bare"], rows["ben/suit"]
    assert suit["stature_cm"] == pytest.approx(bare["stature_cm"], abs=2)
    assert suit["hip_cm"] == pytest.approx(bare["hip_cm"], abs=4)
    assert {"stature_cm", "waist_cm"} <= set(suit["estimated"].split())
    assert "is covered" in suit["note"] and not bare["estimated"]
    widths = [np.ptp(row["intervals"]["waist_cm"]) for row in (bare, suit)]
    assert widths[1] > 3 * widths[0]
    assert suit["over_cloth"]["waist_cm"] > suit["waist_cm"] + 5 and not bare["over_cloth"]


def test_uncertainty_rises_under_cloth_and_foretells_the_error(starter, ben, run):
    source, trunk = Source.open(run.path), part_weight(starter, ["trunk"]) > 0.9
    bare, suit = (source.scan(f"ben/{name}", bare=True) for name in ("bare", "suit"))
    assert suit.uncertainty[trunk].mean() > 2 * bare.uncertainty[trunk].mean()
    error = np.linalg.norm(suit.vertices - ben[1], axis=1)[trunk].mean()
    assert 0.5 < suit.uncertainty[trunk].mean() / error < 2


def test_a_heavy_bare_body_with_folds_keeps_its_belly(starter, ben, run, tmp_path):
    """Its fat is made by other code than the networks' examples."""
    mesh, fit = read_scan(ben[0] / "ben/bare.ply"), Source.open(run.path).scan("ben/bare")
    found = coreg.register_arrays(heavier(mesh, fit, np.random.default_rng(3)), mesh.faces)
    assert (found.record["clothed"], found.body, found.record["notes"]) == (False, None, [])
    assert volume(found.vertices, starter.faces) > 1.1 * volume(ben[1], starter.faces)
    assert found.record["p95_mm"] < 2.5


def test_scan_info_steers_the_estimate_and_an_update_refits_changed_rows(ben, run, tmp_path):
    scans, table = [ben[0] / f"ben/{name}.ply" for name in ("bare", "suit")], tmp_path / "info.csv"
    own = coreg.measure(run.path)["ben/suit"]
    height, litres = own["stature_cm"] + 2, 0.95 * own["volume_l"]
    table.write_text(f"scan,clothed,height,weight\nbare,no\nsuit,,{height},{1.034 * litres}\n")
    coreg.register(scans, out := tmp_path / "run", scan_info=table)
    row = coreg.measure(out)["suit"]
    assert row["stature_cm"] == pytest.approx(height, abs=1)
    assert row["volume_l"] == pytest.approx(litres, rel=0.025)
    before = (out / "registrations/bare.ply").stat().st_ino
    table.write_text("scan,clothed\nbare,no\nsuit,no\n")
    with pytest.raises(coreg.InputError, match="the row of 'suit' in --scan-info; see --update"):
        coreg.register(scans, out, scan_info=table, resume=True)
    with pytest.raises(coreg.InputError, match="was made with --scan-info"):
        coreg.register(scans, out, update=True)
    assert not coreg.register(scans, out, scan_info=table, update=True).scans["suit"]["clothed"]
    assert (out / "registrations/bare.ply").stat().st_ino == before


def test_the_flag_overrules_and_a_users_own_bodies_are_kept(ben, tmp_path):
    (own := tmp_path / "no/bodies/suit.ply").parent.mkdir(parents=True)
    suit, bare = ben[0] / "ben/suit.ply", ben[0] / "ben/bare.ply"
    own.write_bytes(bare.read_bytes())
    record = coreg.register(suit, tmp_path / "no", clothed="no").scans["suit"]
    assert (record["clothed"], record["covered"]) == (False, {})
    assert own.read_bytes() == bare.read_bytes()
    assert coreg.register(bare, tmp_path / "yes", clothed="yes").scans["bare"]["clothed"]


def test_only_a_person_can_be_told_to_be_clothed(words, tmp_path, capsys):
    assert main([*words, "--clothed=yes", "-o", str(tmp_path)]) == 2
    assert "--clothed yes needs" in capsys.readouterr().err


def test_in_training_a_bare_scan_tells_the_body_of_the_dressed_ones(ben, run, tmp_path):
    trained = coreg.train(ben[0], tmp_path, iterations=1, jobs=1)
    assert {each["subject"] for each in trained.scans.values()} == {"ben"}
    for name in ("suit", "dress"):
        alone, together = (
            miss_mm(each.path / f"bodies/ben/{name}.ply", ben[1], "trunk")
            for each in (run, trained)
        )
        assert together < 0.8 * alone


@pytest.mark.parametrize("solver", ["qdldl"], indirect=True)
def test_the_joint_mode_gives_a_body_too(starter, ben, tmp_path, solver):
    """With a plain install's solver, whose factors of the cage's matrices have stored zeros."""
    config = {"joint": {"points": 500, "steps": 1}}
    options = {"mode": "joint", "iterations": 1, "jobs": 1, "config": config}
    record = coreg.train(ben[0] / "ben/suit.ply", tmp_path, **options).scans["suit"]
    assert (record["status"], record["clothed"]) == ("ok", True)
    estimate, samples = read_scan(tmp_path / "bodies/suit.ply"), starter.template.coarse_samples
    assert distances_to_mesh(samples.on(ben[1]), estimate.vertices, estimate.faces).mean() < 0.008


def test_synth_dresses_people_and_keeps_their_bodies_as_the_truth(starter, tmp_path):
    flags = ["--people=1", "--poses=1", "--jobs=1", "--clothed"]
    assert main(["synth", "-o", str(tmp_path), *flags]) == 0
    scan, body = read_scan(tmp_path / "scans/person_000/pose_00.ply"), read_truth(tmp_path, NAME)
    assert scan.synthetic and inside_share(body.vertices, scan, 1) > 0.9
    assert distances_to_mesh(scan.vertices, body.vertices, starter.faces).mean() > 0.006
