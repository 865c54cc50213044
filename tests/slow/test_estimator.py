"""Partial scans, hard poses, landmarks and starts, through `register_arrays`. All are synthetic."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import coreg
from coreg.body.parts import part_weight
from coreg.io.formats.mesh import Scan, merge_scans
from coreg.scan.markers import Markers
from coreg.synthetic.people import population
from coreg.synthetic.poses import PoseSampler
from coreg.synthetic.scanner import scan_mesh
from eval.inputs import damage


def register(scan, **options):
    return coreg.register_arrays(scan.vertices, scan.faces, **options)


def apart(first, second, weights=None):
    return np.average(np.linalg.norm(first - second, axis=1), weights=weights)


def standing(starter, turn=0.0):
    people, rng = population(), np.random.default_rng(2)
    person, pose = people.person(rng), people.standing_pose(rng)
    pose[0] = 0
    pose[[16, 4], [2, 0]] += turn
    return Scan(people.posed(person, pose), starter.faces[starter.template.exposed])


@pytest.fixture(scope="module")
def body(starter):
    return standing(starter)


@pytest.fixture(scope="module")
def clean(body):
    return register(body)


@pytest.fixture(scope="module")
def marks(starter, body):
    template = starter.template
    return dict(zip(template.landmark_names, template.landmarks.on(body.vertices), strict=True))


def only(body, kept):
    return Scan(body.vertices, body.faces[kept[body.faces].all(axis=1)])


def test_missing_shins_hang_straight_and_are_unseen(starter, body):
    found = register(only(body, body.vertices[:, 1] > -0.42))
    knees = starter.template.skeleton.angles(found.parameters["pose"])[[4, 5], 0]
    assert found.status == "ok" and np.degrees(np.abs(knees)).max() < 25
    listed = [f"{side}_{part}" for side in ("left", "right") for part in ("leg", "foot")]
    assert found.record["parts"] == dict.fromkeys(listed, "unseen")


def test_half_a_body_keeps_its_legs_and_its_missing_hands_are_unseen(starter, body, clean):
    arms = part_weight(starter, ["left_arm", "right_arm", "left_hand", "right_hand"])
    found = register(only(body, (body.vertices[:, 1] < 0.15) & (arms < 0.5)))
    assert "a partial scan" in found.record["reason"]
    assert [found.record["parts"].get(f"{x}_hand") for x in ("left", "right")] == ["unseen"] * 2
    legs = part_weight(starter, ["left_leg", "right_leg"])
    assert apart(found.vertices, clean.vertices, legs) < 0.005


@pytest.mark.parametrize("kind", ["cross-legged", "kneeling", "hands at face", "arms folded"])
def test_a_hard_pose_is_found(starter, kind):
    people, rng = population(), np.random.default_rng(11)
    pose = PoseSampler(starter, np.zeros((1, 24, 3))).sample(rng, kind)
    truth = people.posed(people.person(rng), pose)
    found = register(Scan(*scan_mesh(truth, starter.faces, rng)))
    errors = np.linalg.norm(found.vertices - truth, axis=1) @ starter.weights
    assert found.status == "ok" and (errors / starter.weights.sum(axis=0)).max() < 0.04


def test_a_person_on_a_bed_with_a_frame_is_registered(starter, body, clean, rng):
    scene = damage.on_a_bed(body, rng)
    rails = [damage.chair(np.array([x, y, -0.6])) for x in (-0.6, 0.6) for y in (-0.5, 0.5)]
    found = register(merge_scans([scene, *rails]))
    assert apart(found.vertices, clean.vertices) < 0.01
    assert "not part of the body" in str(found.record["notes"])


def test_the_seed_hardly_moves_the_result(body, clean):
    other = register(body, seed=1)
    assert apart(other.vertices, clean.vertices) < 0.002
    assert (other.status, other.record["parts"]) == (clean.status, clean.record["parts"])


@pytest.mark.parametrize("step", [1, 6])
def test_swapped_landmarks_are_named_and_undone(body, marks, step):
    given = Markers.certain(dict(list(marks.items())[::step]))
    swapped = dict(zip(given.mirrored(tuple(marks)).names, given.positions, strict=True))
    found = register(body, landmarks=swapped)
    (note,) = found.record["notes"]
    assert "left and right swapped" in note and found.status == "ok"
    assert apart(found.vertices, body.vertices) < 0.008


def test_a_landmark_that_the_fit_cannot_meet_is_named(body, marks):
    found = register(body, landmarks=marks | {"Sellion": marks["Crotch"], "Nuchale": [np.nan] * 3})
    (note,) = found.record["notes"]
    assert "could not meet" in note and "Sellion" in note and found.record["landmarks"] == 72


@pytest.mark.parametrize("age", ["adult", "child"])
def test_a_body_with_a_height_of_one_gets_a_note_on_its_size(starter, body, age):
    child = starter(betas=starter.groups.centres[1]).vertices
    vertices = body.vertices if age == "adult" else child
    found = register(Scan(vertices / np.ptp(vertices[:, 1]), body.faces))
    assert "of the model's size" in str(found.record["notes"])


@pytest.mark.parametrize("form", ["registration", "parameters", "elsewhere"])
def test_a_start_gives_the_same_result_and_a_wrong_one_does_no_harm(starter, clean, form):
    moved = standing(starter, 0.1)
    if form == "elsewhere":
        moved = Scan(Rotation.from_rotvec([0, 3, 0]).apply(moved.vertices), moved.faces)
    found = register(moved, start=clean.parameters if form == "parameters" else clean)
    assert found.record["start"] == ("network" if form == "elsewhere" else "start")
    assert found.status == "ok" and found.record["median_mm"] < 0.5
    assert apart(found.vertices, register(moved).vertices) < 0.003


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": {"betas": np.zeros(80)}}, "with a 'pose'"),
        ({"start": {"pose": np.zeros((19, 3))}}, r"pose, for this model, .* \(24, 3\)"),
        ({"start": {"pose": np.full(72, np.nan)}}, "not finite"),
        ({"start": {"pose": np.zeros(72), "to_scan": np.zeros((4, 4))}}, "to_scan must"),
        ({"start": 3}, "start must be"),
        ({"landmarks": {"Sellion": [1, 2]}}, "Sellion"),
        ({"landmarks": {"nose": [1, 2, 3]}}, "none of its points"),
        ({"landmarks": "missing.json"}, "missing.json"),
    ],
)
def test_a_bad_start_or_landmark_is_named(body, options, cause):
    with pytest.raises(coreg.InputError, match=cause):
        register(body, **options)


def test_the_setting_for_part_labels_is_accepted_with_a_note(body, clean, caplog):
    found = register(body, config={"fit": {"part_labels": False}})
    assert "has no effect" in caplog.text
    np.testing.assert_array_equal(found.vertices, clean.vertices)
