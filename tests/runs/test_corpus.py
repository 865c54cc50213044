"""Which files are scans, what they are called, and whom they show."""

import os

import numpy as np
import pytest

from coreg import InputError
from coreg.runs.corpus import assign_subjects, find_scans
from coreg.runs.subject_table import read_subjects
from tests.support.scan_files import SOUND, pcd, zipped


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def test_scans_are_named_by_their_path(tmp_path):
    touch(tmp_path, "b/x.ply.gz", "a/x.1.OBJ", "notes.txt", ".hidden.ply")
    touch(tmp_path, "faust/scans/s.ply", "faust/registrations/truth.ply")
    assert [scan.name for scan in find_scans([tmp_path])] == ["a/x.1", "b/x", "faust/scans/s"]
    touch(tmp_path, "b/x.stl")
    with pytest.raises(InputError, match="both be named 'b/x'"):
        find_scans([tmp_path])


def test_subjects_come_from_names_and_folders(tmp_path):
    groups = [
        ["tr_scan_000", "tr_scan_009"],
        ["tr_scan_010"],
        ["csr0001a", "csr0001b"],
        ["csr0002a"],
        ["ada/standing", "ada/day2/sitting"],
        ["one"],
        ["another"],
    ]
    touch(tmp_path, *(f"{name}.ply" for group in groups for name in group))
    subjects = assign_subjects(find_scans([tmp_path]), None)
    assert [len({subjects[name] for name in group}) for group in groups] == [1] * len(groups)
    assert len(set(subjects.values())) == len(groups)


@pytest.mark.parametrize(
    "content",
    [
        "scan,subject\na,é\nd/b,é\nc,2\n".encode(),
        "My study\r\n\r\nSubject;Scan;Age\r\né;a.ply;3\r\nÉ;d\\b;4\r\n2;C;5\r\n".encode("utf-16"),
        "a\té\nd/b\té\nc\t2".encode("cp1252"),
    ],
)
def test_a_subject_table_as_people_save_it(tmp_path, content):
    (path := tmp_path / "subjects.csv").write_bytes(content)
    assert read_subjects(path, ["a", "c", "d/b"]) == {"a": "é", "c": "2", "d/b": "é"}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("b,1", "no row for the scan 'a'"), ("a,", "line 2"), ("a,1\na,2", "line 3.*another subject")],
)
def test_a_bad_subject_table_is_named(tmp_path, rows, cause):
    (path := tmp_path / "subjects.csv").write_text(f"scan,subject\n{rows}\n")
    with pytest.raises(InputError, match=f"subjects.csv.*{cause}"):
        read_subjects(path, ["a"])


def subjects_by_file(root, sources, table=None):
    files = find_scans(sources)
    subjects = assign_subjects(files, table)
    return {file.path.relative_to(root).as_posix(): subjects[file.name] for file in files}


@pytest.mark.parametrize(
    "names",
    [
        ["anna/a.ply", "anna/b.ply", "ben/c.ply"],
        ["anna/a.ply", "anna/b.ply", "ben/a.ply", "a.ply"],
        ["anna/a.ply", "anna/b.ply", "loose.ply"],
        ["anna/a.ply", "anna/day2/b.ply", "ben/c.ply", "ben/day2/d.ply"],
        ["anna/a.ply", "anna/b.ply", "notes.txt", "people.csv", "photos/a.jpg"],
        ["scans/tr_scan_000.ply", "scans/tr_scan_010.ply", "registrations/tr_reg_000.ply"],
    ],
)
def test_a_folders_entries_have_the_folders_subjects(tmp_path, names):
    def groups(sources):
        subjects = subjects_by_file(tmp_path, sources)
        return {file: {f for f in subjects if subjects[f] == subjects[file]} for file in subjects}

    touch(tmp_path, *names, "run/registrations/a.ply", "run/state/job.json")
    assert groups(sorted(tmp_path.iterdir())) == groups([tmp_path])


def test_given_folders_enter_the_names_only_to_tell_scans_apart(tmp_path, caplog):
    touch(tmp_path, "anna/a.ply", "ben/b.ply")
    files = find_scans(sources := sorted(tmp_path.iterdir()))
    assert assign_subjects(files, None) == {"a": "anna", "b": "ben"}
    assert "taken for one person: anna, ben" in caplog.text
    touch(tmp_path, "ben/a.ply")
    assert [file.name for file in find_scans(sources)] == ["anna/a", "ben/a", "ben/b"]


@pytest.mark.parametrize("pattern", ["*", "*/*"])
@pytest.mark.parametrize("second", ["a", "b"])
def test_a_person_is_one_across_sessions(tmp_path, pattern, second):
    people = {"s1/anna/a.ply": "anna", f"s2/anna/{second}.ply": "anna", "s1/ben/c.ply": "ben"}
    touch(tmp_path, *people, "s1/loose.ply")
    found = subjects_by_file(tmp_path, sorted(tmp_path.glob(pattern)))
    assert {file: found[file] for file in people} == people


def test_a_loose_scan_does_not_make_a_site_one_person(tmp_path):
    touch(tmp_path, "s1/anna/a.ply", "s1/ben/b.ply", "s1/x.ply", "s2/cy/c.ply")
    subjects = assign_subjects(find_scans(sorted(tmp_path.iterdir())), None)
    assert subjects == {"anna/a": "anna", "ben/b": "ben", "cy/c": "cy", "x": "x"}


def test_folders_from_different_places_are_not_people(tmp_path):
    touch(tmp_path, "x/old/a.ply", "x/old/b.ply", "y/new/c.ply")
    found = subjects_by_file(tmp_path, [tmp_path / "x/old", tmp_path / "y/new"])
    assert list(found.values()) == ["a", "b", "c"]


def test_one_subject_table_serves_a_folder_and_its_entries(tmp_path, caplog):
    touch(root := tmp_path / "scans", "day1/a.ply", "day2/b.ply")
    (table := tmp_path / "subjects.csv").write_text("scan,subject\nday1/a,anna\nday2/b,ben\n")
    for sources in ([root], sorted(root.iterdir())):
        assert list(subjects_by_file(root, sources, table).values()) == ["anna", "ben"]
    assert not caplog.messages


def test_what_looks_like_a_scan_and_is_skipped_is_named(tmp_path, rng, caplog):
    touch(tmp_path, "a.ptx", "b.DAE.gz", "phone.7z", "more.tar.gz", "notes.txt", "skin.jpg")
    np.savetxt(tmp_path / "columns.dat", rng.normal(size=(600, 3)))
    with pytest.raises(InputError, match=r"holds no scans.*skipped 3.*a\.ptx.*skipped 2.*\.7z"):
        find_scans([tmp_path])
    touch(tmp_path, "scan.ply")
    assert [file.name for file in find_scans([tmp_path])] == ["scan"]
    assert [line.replace(f"{tmp_path}{os.sep}", "") for line in caplog.messages] == [
        "note: skipped 3 files in a format that coreg does not read: a.ptx, b.DAE.gz, columns.dat",
        "note: skipped 2 files that must be unpacked first: more.tar.gz, phone.7z",
    ]


def test_a_folder_of_meshes_that_is_passed_over_is_named(tmp_path, caplog):
    touch(tmp_path, "scans/a.ply", "registrations/a.ply", "run/state/job.json", "run/a.ply")
    assert [file.name for file in find_scans([tmp_path])] == ["scans/a"]
    assert [line.replace(f"{tmp_path}{os.sep}", "") for line in caplog.messages] == [
        "note: skipped 2 folders with a run or FAUST's ground truth: registrations, run"
    ]


def test_many_skipped_files_are_counted(tmp_path, caplog):
    touch(tmp_path, "scan.ply", *(f"{n:02}.ptx" for n in range(25)))
    assert len(find_scans([tmp_path])) == 1
    (line,) = caplog.messages
    assert "skipped 25 files" in line and line.endswith("09.ptx and 15 more")


def test_a_scan_that_is_there_twice_is_read_once(tmp_path, rng, caplog):
    files = {
        "a.obj": SOUND["a.obj"],
        "a.pcd": pcd("binary"),
        "export.zip": zipped({"body.obj": SOUND["a.obj"]}),
        "phone.zip": zipped({"body.off": SOUND["a.off"]}),
        "papers.zip": zipped({"a.pdf": "x"}),
        "README.txt": b"Scanned in the hall.\n" * 600,
    }
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
    np.savetxt(tmp_path / "b.asc", rng.normal(size=(600, 3)))
    np.savetxt(tmp_path / "c.txt", rng.normal(size=(600, 6)))
    assert [scan.path.name for scan in find_scans([tmp_path])] == [
        *("a.obj", "b.asc", "c.txt", "phone.zip")
    ]
    assert all(name in caplog.text for name in ("a.pcd", "export.zip", "papers.zip"))
    assert "README" not in caplog.text


def test_other_files_among_the_scans_are_left_alone(tmp_path, rng, caplog):
    points = rng.normal(size=(600, 3))
    np.savetxt(tmp_path / "scan.csv", points, delimiter=",")
    np.save(tmp_path / "cloud.npy", points)
    np.savetxt(tmp_path / "people.csv", points, delimiter=",", header="id,age,kg", comments="")
    np.savetxt(tmp_path / "scan_landmarks.csv", points[:73], delimiter=",")
    np.save(tmp_path / "labels.npy", np.arange(600))
    np.save(tmp_path / "settings.npy", {"a": 1})
    for name in ("Thumbs.db", "texture.jpg", "scan.mtl", "._scan.ply"):
        (tmp_path / name).write_bytes(b"\0")
    assert [scan.name for scan in find_scans([tmp_path])] == ["cloud", "scan"]
    named = ", ".join(str(tmp_path / name) for name in ("labels.npy", "people.csv", "settings.npy"))
    assert caplog.messages == [f"note: skipped 3 files with no point cloud of x, y and z: {named}"]
