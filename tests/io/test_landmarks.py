"""Finding and reading landmark files."""

import json

import pytest

from coreg import InputError
from coreg.io.landmarks import find_landmarks, read_landmarks


def test_a_shared_stem_never_borrows_anothers_landmarks(tmp_path):
    (tmp_path / "a").mkdir()
    for name in ("a/Scan.LND", "scan.json", "other_keypoints.json"):
        (tmp_path / name).touch()
    found = find_landmarks(tmp_path, ["a/scan", "b/scan", "b/other"])
    assert {name: path.name for name, path in found.items()} == {
        "a/scan": "Scan.LND",
        "b/other": "other_keypoints.json",
    }


KNOWN = ("Sellion", "Rt. Acromion", "Lt. Acromion")


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.json", json.dumps({"sellion": [1, 2, 3], "Rt. Acromion": None, "Other": [0, 0, 1]})),
        ("a.lnd", "AUX =\n 1 0 1 3.7 1 2 3 Sellion\n 2 -999 -999 0 0 0 0 Rt. Acromion\nEND =\n"),
        (
            "a.pp",
            '<PickedPoints><point x="1" y="2" z="3" active="1" name="Sellion"/>'
            '<point x="4" y="5" z="6" active="0" name="Rt. Acromion"/></PickedPoints>',
        ),
    ],
)
def test_landmark_files_leave_out_what_is_missing(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    found = read_landmarks(tmp_path / name, KNOWN)
    assert {key: value.tolist() for key, value in found.items()} == {"Sellion": [1, 2, 3]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"Sellion": [1, 2]}', "three numbers"), ('{"x": [1, 2, 3]}', "none of"), ("{", "not valid")],
)
def test_a_bad_landmark_file_is_named(tmp_path, text, cause):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(InputError, match=f"a.json.*{cause}"):
        read_landmarks(tmp_path / "a.json", KNOWN)
