"""Tables of heights, subjects, landmarks and points, as people type and save them."""

import numpy as np
import pytest

from coreg import InputError
from coreg.anthropometry.statures import statures
from coreg.io.landmarks import read_landmarks, read_points
from coreg.io.scans import read_scan
from coreg.runs.finished import Source
from coreg.runs.subject_table import read_subjects

KNOWN = ("10th Rib Midspine", "Sellion", "Rt. Acromion", "Lt. Acromion", "Lt. Digit II")
NAMES = {
    "cp1251": ("Иванов", "Петрова"),
    "gbk": ("张伟", "王芳"),
    "cp932": ("佐藤", "すずき"),
    "cp949": ("김민준", "이서연"),
    "cp1252": ("Zoë", "Müller"),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv", encoding="utf-8"):
        (path := tmp_path / name).write_bytes(text.encode(encoding))
        return path

    return save


def heights(path, *names):
    return statures(Source(None, "run", records={name: {} for name in names}), path)


def picked(*names):
    points = (f'<point x="0" y="{n}" z="1" name="{name}"/>' for n, name in enumerate(names))
    return f"<PickedPoints>{''.join(points)}</PickedPoints>"


@pytest.mark.parametrize(
    "cell", ["183", "1.83", '"1,83"', "1.83E+02", "1.83e3 mm", '"1,830.0"', "1.830 mm", "183 CM"]
)
def test_a_height_in_any_spelling(saved, cell):
    assert heights(saved(f"scan,height\nanna,{cell}\n"), "anna") == {"anna": 1.83}


@pytest.mark.parametrize("cell", ["", "n/a", "#N/A", "NA", "NaN", "-"])
def test_a_missing_height_is_an_empty_cell(saved, caplog, cell):
    assert heights(saved(f"scan,height\nanna,183\nben,{cell}\n"), "anna", "ben") == {"anna": 1.83}
    assert "no height for 1 scan: ben" in caplog.text


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("anna,tall", "line 2: 'tall' is not a stature"),
        ("anna,70", "cm or inches"),
        ("anna,1,83", "line 2.*in quotes"),
        ("anna,183\nanna,170", "line 3.*another height"),
        ("anan,183", "is 'anan' in line 2 meant for it"),
    ],
)
def test_a_bad_height_is_named(saved, rows, cause):
    with pytest.raises(InputError, match=cause):
        heights(saved(f"scan,height\n{rows}\n"), "anna")


def test_a_mistyped_row_is_named(saved, caplog):
    assert heights(saved("scan,height\nclaen,183\nben,170\n"), "clean", "ben") == {"ben": 1.7}
    assert "line 2: 'claen' names no scan and is ignored; is it 'clean'?" in caplog.text


def test_many_unused_rows_are_counted(saved, caplog):
    rows = "".join(f"p{n},{n}\n" for n in range(100))
    assert read_subjects(saved(f"scan,subject\n{rows}"), ["p7"]) == {"p7": "7"}
    assert len(caplog.messages) == 11 and "89 more rows" in caplog.messages[-1]


def test_a_missing_subject_is_no_person(saved, caplog):
    with pytest.raises(InputError, match="line 2: 'a' has no subject"):
        read_subjects(saved("scan,subject\na,n/a\nb,n/a\n"), ["a", "b"])
    assert read_subjects(saved("scan,subject\na,NA\nb,NA\n"), ["a", "b"]) == {"a": "NA", "b": "NA"}
    assert "2 scans whose subject is 'NA' are taken as one person" in caplog.text


@pytest.mark.parametrize("page", NAMES)
def test_the_scans_names_settle_a_code_page(saved, caplog, page):
    first, second = NAMES[page]
    path = saved(f"scan,subject,height\n{first},{second},183\n{second},x,170\n", encoding=page)
    assert heights(path, first, second) == {first: 1.83, second: 1.7}
    assert read_subjects(path, [first, second]) == {first: second, second: "x"}
    assert not caplog.messages


@pytest.mark.parametrize("page", NAMES)
def test_a_templates_names_settle_a_code_page(saved, page):
    path = saved(f"name,x,y,z\n{NAMES[page][0]},1,2,3\n", encoding=page)
    assert list(read_landmarks(path, NAMES[page])) == [NAMES[page][0]]


@pytest.mark.parametrize("page", NAMES)
def test_a_code_page_that_nothing_settles_is_named(saved, caplog, page):
    first, second = NAMES[page]
    path = saved(f"scan,subject\na,{first}\nb,{second}\nc,{first}\n", encoding=page)
    subjects = read_subjects(path, ["a", "b", "c"])
    assert subjects["a"] == subjects["c"] != subjects["b"]
    read_points(saved(f"name,x,y,z\n{first},1,2,3\n", encoding=page))
    assert ["save it as UTF-8" in line for line in caplog.messages] == [True, True]


def test_meshlabs_numbered_points_match_no_landmark(saved):
    with pytest.raises(InputError, match=r"a\.pp: none of its points.*only numbered"):
        read_landmarks(saved(picked(*range(12)), "a.pp"), KNOWN)


def test_names_that_are_cut_or_unknown_are_told(saved, caplog):
    path = saved(picked("1", "SELLION", "Rt. Acrom", "Lt. Digit I", "Lt. Acormion"), "a.pp")
    assert list(read_landmarks(path, KNOWN)) == ["Sellion", "Rt. Acromion"]
    cut, ignored = caplog.messages
    assert "'Rt. Acrom' as 'Rt. Acromion'" in cut
    assert "'1'" in ignored and "'Lt. Acormion' (is it 'Lt. Acromion'?)" in ignored


@pytest.mark.parametrize(
    ("cells", "point"),
    [
        ('"2,349.0",12.5,-3', [2349, 12.5, -3]),
        ('"2,349",812.5,-3', [2349, 812.5, -3]),
        ("2.349,0;12,5;-3", [2349, 12.5, -3]),
        ("2 349,0;12,5;-3", [2349, 12.5, -3]),
        ("2'349.0;12.5;-3", [2349, 12.5, -3]),
        ("2,349;0,125;-3", [2.349, 0.125, -3]),
        ("2.349,0.125,-3", [2.349, 0.125, -3]),
        ("\uff12\uff0e\uff15,12.5,\uff0d\uff13", [2.5, 12.5, -3]),
        ("2.349E+03,1.25e1,\N{MINUS SIGN}3", [2349, 12.5, -3]),
    ],
)
def test_coordinates_in_any_spelling(saved, cells, point):
    mark = ";" if ";" in cells else ","
    path = saved(f"{mark.join(['name', *'xyz'])}\nSellion{mark}{cells}\n")
    assert read_landmarks(path, KNOWN)["Sellion"].tolist() == point
    np.testing.assert_array_equal(read_scan(saved(f"{cells}\n" * 3)).vertices, [point] * 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,x,y,z\nSellion,2,349.0,12.5,3", "line 2.*in quotes"),
        ("name;x;y;z\nSellion;2,349;812;3", "'2,349' may have thousands or decimals"),
        ("name,x,y,z\nSellion,1,two,3", "'Sellion' is .* not three numbers"),
    ],
)
def test_a_doubtful_coordinate_is_named(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_landmarks(saved(text), KNOWN)


def test_a_landmark_with_a_missing_cell_is_left_out(saved):
    path = saved("name,x,y,z\nSellion,1,2,3\nRt. Acromion,n/a,n/a,n/a\n")
    assert list(read_landmarks(path, KNOWN)) == ["Sellion"]


def test_a_json_number_never_has_thousands(saved):
    path = saved('{"Sellion": [2.349, 812, 3]}', "a.json")
    assert read_landmarks(path, KNOWN)["Sellion"].tolist() == [2.349, 812, 3]


def test_a_row_of_another_scan_needs_no_subject(saved, caplog):
    assert read_subjects(saved("scan,subject\na,anna\nb,n/a\n"), ["a"]) == {"a": "anna"}
    assert "line 3: 'b' names no scan" in caplog.text
