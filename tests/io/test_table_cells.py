"""Rows that begin with `#`, units in titles, and names that differ in case or look like dates."""

import csv

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from coreg import InputError
from coreg.anthropometry.statures import statures
from coreg.anthropometry.targets import read_targets
from coreg.io.landmarks import read_landmarks, read_points
from coreg.io.text import write_table
from coreg.runs.finished import Source
from coreg.runs.subject_table import read_subjects

seeded = settings(
    derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return path

    return save


def heights(given, *names):
    return statures(Source(None, "run", records={name: {} for name in names}), given)


def people(path):
    return {each.name: pytest.approx(each.sizes) for each in read_targets(path)}


@pytest.mark.parametrize(("cell", "name"), [("#101", "101"), ("# 7", "7"), ("#A2", "A2")])
def test_a_numbered_person_is_no_comment(saved, cell, name):
    path = saved(f"id,sex,stature_cm\n{cell},f,168\n102,m,181\n")
    assert people(path) == {name: {"stature": 1.68}, "102": {"stature": 1.81}}


def test_not_available_is_an_empty_first_cell(saved):
    path = saved("waist_cm,stature_cm,name\n#N/A,168,A\n80,170,#N/A\n")
    assert people(path) == {"A": {"stature": 1.68}, "person_001": {"waist": 0.8, "stature": 1.7}}


def test_a_row_of_sums_is_no_person(saved, caplog):
    assert list(people(saved("name,height\nA,90\nB,95\nTotal,185\n"))) == ["A", "B"]
    assert "line 4: 'Total' is taken for a sum" in caplog.text


def test_a_column_may_be_titled_with_a_number_sign(saved):
    assert heights(saved("#,scan,height\n1,clean,183\n"), "clean") == {"clean": 1.83}
    assert read_subjects(saved("#;scan;subject\n#1;#a;x\n"), ["#a"]) == {"#a": "x"}
    assert people(saved("#,name,height\n1,A,168\n")) == {"A": {"stature": 1.68}}
    assert [name for name, _ in read_points(saved("#1,0,0,0\n#2,1,1,1\n"))] == ["#1", "#2"]


@pytest.mark.parametrize("comment", ["#checked", "# by Ann, Monday", "#a,b,c", "# 2 left, sorry"])
def test_comments_stay_comments(saved, caplog, comment):
    rows = f"{comment}\nanna,168\n{comment}\n"
    assert heights(saved(rows), "anna") == {"anna": 1.68}
    assert people(saved(f"# chest, waist, hip\nname,height\n{rows}")) == {"anna": {"stature": 1.68}}
    assert not caplog.messages


def test_a_landmark_may_be_commented_out(saved):
    path = saved("name,x,y,z\n#Sellion,1,2,3\nCrotch,4,5,6\n")
    assert list(read_landmarks(path, ("Sellion", "Crotch"))) == ["Crotch"]


@pytest.mark.parametrize(
    ("title", "cell", "metres"),
    [
        ("height (in)", "72", 1.8288),
        ("height (ft)", "2.5", 0.762),
        ("Height [inches]", "72", 1.8288),
        ("height_in", "72", 1.8288),
        ("Height in feet", "6", 1.8288),
        ("height (in cm)", "72", 0.72),
        ("stature_cm", "72", 0.72),
        ("height/mm", "1830", 1.83),
        ("height (in)", "183 cm", 1.83),
        ("height", "5'10\"", 1.778),
        ("height", "5 ft 10.5 in", 1.7907),
        ("height (mm)", "1'830", 1.83),
    ],
)
def test_a_title_or_a_cell_names_the_unit(saved, title, cell, metres):
    for start in ("", "# "):
        path = saved(f"{start}scan,{title}\nanna,{cell}\n")
        assert heights(path, "anna") == {"anna": metres}
        assert people(path) == {"anna": {"stature": metres}}


@pytest.mark.parametrize(
    "text",
    [
        "scan,height (in)\nanna,183",
        "scan,height (ft),height (in)\nanna,5,10",
        "scan,height (ft/in)\nanna,5.10",
        "scan,height (cm)\nanna,183 kg",
    ],
)
def test_a_height_against_its_title_is_refused(saved, text):
    with pytest.raises(InputError, match=r"line 2: .* is not a stature"):
        heights(saved(text), "anna")


def test_a_row_sets_one_of_two_scans_that_differ_in_case(saved):
    assert heights(saved("scan,height\nAnna.ply,183\n"), "Anna", "anna") == {"Anna": 1.83}
    assert heights(saved("scan,height\nANNA,183\n"), "anna") == {"anna": 1.83}
    both = saved("scan,subject,height\nAnna,Anna,183\nanna,anna,160\n")
    assert heights(both, "Anna", "anna") == {"Anna": 1.83, "anna": 1.6}
    assert read_subjects(both, ["Anna", "anna"]) == {"Anna": "Anna", "anna": "anna"}
    with pytest.raises(InputError, match="no row for the scan 'anna'"):
        read_subjects(saved("scan,subject\nAnna,x\n"), ["Anna", "anna"])
    with pytest.raises(InputError, match="line 2: 'ANNA' may be 'Anna' or 'anna'"):
        heights(saved("scan,height\nANNA,183\n"), "Anna", "anna")


def test_names_that_a_spreadsheet_converts_get_an_apostrophe_and_are_read_back(tmp_path):
    converted = ["MAR-1", "SEPT2", "1-Mar", "March 2024", "3dec24", "TRUE", "false", "#N/A", ".5"]
    converted += ["#REF!", "$5", "(12)", "3 PM", "9:30am", "2024-01-02T10:30:00"]
    kept = ["may", "Mark-1", "mar_1", "june/a", "true_1", "1a", "#a", "e"]
    names, path = converted + kept, tmp_path / "a.csv"
    write_table(path, ["scan", "subject"], [[name, "MAR-1"] for name in names])
    written = [row[0] for row in csv.reader(path.read_text().splitlines()[1:])]
    assert written == [f"'{name}" for name in converted] + kept
    assert read_subjects(path, names) == dict.fromkeys(names, "MAR-1")


@seeded
@given(
    feet=st.integers(2, 7),
    inches=st.integers(0, 11),
    form=st.sampled_from(
        ["{}'{}\"", "{}' {}''", "{}ft{}", "{} feet {} inches", "{}\u2032{}\u2033"]
    ),
)
def test_feet_and_inches_add_up(feet, inches, form):
    metres = heights(form.format(feet, inches), "a")["a"]
    assert metres == pytest.approx(0.3048 * feet + 0.0254 * inches)


PIECES = ["#", ",", "\n", " ", "'", '"', "(", ")", "_", ".", "ft", "in", "cm", "a", "5", "70", "e9"]


@seeded
@given(title=st.lists(st.sampled_from(PIECES), max_size=4), rows=st.lists(st.sampled_from(PIECES)))
def test_any_table_gives_heights_or_a_named_error(saved, title, rows):
    path = saved(f"scan,height{''.join(title)}\na,{''.join(rows)}")
    try:
        assert 0.3 < heights(path, "a")["a"] < 2.8
    except InputError as error:
        assert str(error).startswith(str(path)) and "\n" not in str(error)
