"""Scans and landmarks as people have them, and fits that must not pass, on a synthetic person."""

import json
from contextlib import suppress

import numpy as np
import pytest

import coreg
from coreg.body.parts import part_weight
from coreg.io.formats.mesh import merge_scans
from coreg.io.scans import Scan, read_scan, write_ply
from coreg.registration.options import Options
from coreg.registration.scan import register_scan
from coreg.scan.cloud import sample_scan
from coreg.settings import Settings
from coreg.synthetic.people import population
from coreg.synthetic.poses import PoseSampler
from coreg.synthetic.scanner import scan_mesh
from eval.inputs import damage
from eval.inputs.changes import shift_mm
from eval.inputs.spoiling import SWAPS, is_wrong, spoiled_fit

LIMITS_MM = dict.fromkeys(damage.SAME, 3) | dict.fromkeys(damage.CLUTTERED, 6)
LIMITS_MM |= dict.fromkeys(damage.PARTIAL, 25)


@pytest.fixture(scope="module")
def body(starter):
    people, rng = population(), np.random.default_rng(3)
    person, pose = people.person(rng), rng.normal(0, 0.06, (24, 3))
    return Scan(
        people.posed(person, pose * np.arange(24).clip(0, 1)[:, None]),
        starter.faces[starter.template.exposed],
    )


def registered(scan, marks=None, **options):
    fit, record = register_scan(coreg.load_model(), scan, marks, Options(**options), Settings())
    return fit.to_scan(fit.vertices), record


@pytest.fixture(scope="module")
def clean(body):
    vertices, record = registered(body)
    assert (record["status"], record["notes"]) == ("ok", [])
    return vertices


@pytest.mark.parametrize("name", LIMITS_MM)
def test_a_changed_scan_gives_the_clean_result(body, clean, rng, name):
    scan, move = (damage.SAME | damage.CLUTTERED | damage.PARTIAL)[name](body, rng)
    vertices, record = registered(scan)
    assert shift_mm(clean, move.inverse()(vertices), name, scan) < LIMITS_MM[name]
    partial = "front view" in name
    assert record["status"] == ("suspect" if partial else "ok")
    assert bool(record["reason"]) == partial == ("--clothed" in str(record["notes"]))
    assert ("--unit" in str(record["notes"])) == (name in ("an arbitrary scale", "a child's size"))


def test_a_unit_in_doubt_is_named_and_the_flag_settles_it(body):
    toddler = Scan(body.vertices * 82 / np.ptp(body.vertices[:, 1]), body.faces)
    (note,) = registered(toddler)[1]["notes"]
    assert all(word in note for word in ("in in", "in cm", "--unit"))
    assert registered(toddler, unit="cm")[1]["notes"] == []
    with pytest.raises(coreg.InputError, match=r"in m it is .* check --unit"):
        registered(toddler, unit="m")


@pytest.mark.parametrize("swap", list(SWAPS)[:2])
def test_a_spoiled_fit_is_flagged(starter, body, clean, rng, swap):
    fit = spoiled_fit(starter, sample_scan(body, 30_000, rng), swap)
    assert is_wrong(starter, fit, clean)
    assert fit.verdict.status != "ok"


def test_an_animal_is_never_ok(rng):
    with suppress(coreg.InputError):
        assert registered(damage.animal(rng))[1]["status"] == "suspect"


def test_a_suspect_or_failed_scan_shapes_nothing(body, rng, tmp_path):
    name, front = "<img src=x onerror=alert(1)> & é", damage.front_view(body, rng)
    room = damage.NO_BODIES["an empty room"](body, rng)
    for stem, scan in ((name, room), ("person", body), ("front", front)):
        write_ply(tmp_path / "scans" / f"{stem}.ply", scan.vertices, scan.faces)
    options = {"iterations": 0, "jobs": 1}
    run = coreg.train(tmp_path / "scans", tmp_path / "all", **options)
    alone = coreg.train(tmp_path / "scans/person.ply", tmp_path / "one", **options)
    assert [n for n, record in run.scans.items() if record["status"] == "ok"] == ["person"]
    np.testing.assert_array_equal(*(coreg.load_model(each.path).mean for each in (run, alone)))
    page = (run.path / "report.html").read_text()
    assert "<img src=x" not in page and "&lt;img src=x" in page and "a partial scan" in page
    assert len(read_scan(run.path / "registrations/front.ply").vertices) == 13380


@pytest.mark.parametrize("kind", ["sitting", "hands behind head"])
def test_a_person_on_a_chair_or_with_hands_behind_the_head_is_found(starter, kind):
    rng = np.random.default_rng(1)  # a pose in which no limb passes through the chair
    pose = PoseSampler(starter, np.zeros((1, 24, 3))).sample(rng, kind)
    person = starter(pose=pose, betas=rng.normal(size=10))
    scene = Scan(person.vertices, starter.faces)
    if kind == "sitting":
        scene = merge_scans([scene, damage.chair(person.joints[0] - [0, 0.1, 0.16])])
    vertices, record = registered(Scan(*scan_mesh(scene.vertices, scene.faces, rng)))
    misses = np.linalg.norm(vertices - person.vertices, axis=1)
    assert (record["status"], record["clothed"]) == ("ok", False)
    assert np.average(misses, weights=part_weight(starter, ["left_arm", "right_arm"])) < 0.015
    assert np.average(misses, weights=starter.template.surface.mass) < 0.015


@pytest.mark.parametrize("name", damage.NO_BODIES)
def test_what_is_no_body_is_refused(body, rng, name):
    with pytest.raises(coreg.InputError, match="not a body"):
        registered(damage.NO_BODIES[name](body, rng))


def as_json(marks):
    return json.dumps({name: point.tolist() for name, point in marks.items()}).encode()


def as_csv(marks):
    rows = [
        f"{name.upper()};" + ";".join(map(str, 100 * p)).replace(".", ",")
        for name, p in marks.items()
    ]
    return "\r\n".join(["Our study", "Landmark;X (cm);Y (cm);Z (cm)", *rows]).encode("utf-16")


def as_lnd(marks):
    rows = [
        f"{n} 0 1 3.7 {1000 * z} {1000 * x} {1000 * y} {name}"
        for n, (name, (x, y, z)) in enumerate(marks.items())
    ]
    return "\n".join(["SUBJECT_ID = é", "AUX =", *rows, "END ="]).encode("latin-1")


def as_pp(marks):
    rows = [f'<point x="{x}" y="{y}" z="{z}" name="{name}"/>' for name, (x, y, z) in marks.items()]
    return f"<PickedPoints>{''.join(rows)}</PickedPoints>".encode("utf-8-sig")


LANDMARK_FILES = {
    "table.csv": as_csv,
    "caesar.lnd": as_lnd,
    "meshlab.pp": as_pp,
    "missing.json": lambda marks: as_json(dict(list(marks.items())[::2])),
    "misplaced.json": lambda marks: as_json(marks | {"Sellion": marks["Lt. Digit II"]}),
    "far.json": lambda marks: as_json(marks | {"Sellion": np.full(3, 9999.0)}),
}


@pytest.fixture(scope="module")
def marked(starter, body, tmp_path_factory):
    template, path = starter.template, tmp_path_factory.mktemp("marks") / "a.json"
    marks = dict(zip(template.landmark_names, template.landmarks.on(body.vertices), strict=True))
    path.write_bytes(as_json(marks))
    return marks, registered(body, path)[0]


@pytest.mark.parametrize("name", LANDMARK_FILES)
def test_landmarks_in_any_form_give_one_result(body, marked, tmp_path, name):
    (tmp_path / name).write_bytes(LANDMARK_FILES[name](marked[0]))
    vertices, record = registered(body, tmp_path / name)
    # A landmark that is not met brings in the network's guess too, and either fit may be lower.
    assert record["status"] == "ok" and (record["start"] == "landmarks" or "misplaced" in name)
    assert shift_mm(marked[1], vertices, name, body) < 3
    assert ("Sellion" in str(record["notes"])) == (name in ("far.json", "misplaced.json"))


def test_a_mistyped_landmark_is_named_in_the_scans_record(body, marked, tmp_path):
    marks = {name.replace("Sellion", "Selion"): point for name, point in marked[0].items()}
    (path := tmp_path / "a.json").write_bytes(as_json(marks))
    (note,) = registered(body, path)[1]["notes"]
    assert "'Selion' (is it 'Sellion'?)" in note


def test_openposes_keypoints_start_the_fit(starter, body, clean, rng, tmp_path):
    joints, rows = starter.joint_regressor @ body.vertices, np.zeros((25, 4))
    numbers = [17, 19, 21, 16, 18, 20, 0, 2, 5, 8, 1, 4, 7]  # BODY_25's 2 to 14
    rows[2:15] = np.column_stack([1000 * joints[numbers] + rng.normal(0, 15, (13, 3)), [0.8] * 13])
    (path := tmp_path / "a.json").write_text(
        json.dumps({"people": [{"pose_keypoints_3d": rows.ravel().tolist()}]})
    )
    vertices, record = registered(body, path)
    assert (record["status"], record["start"]) == ("ok", "landmarks")
    assert shift_mm(clean, vertices, "", body) < 6
    path.write_text(json.dumps({"people": [{"pose_keypoints_2d": [1] * 75}]}))
    with pytest.raises(coreg.InputError, match="--init keypoints"):
        registered(body, path)
