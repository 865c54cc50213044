"""The table of `--scan-info`."""

import contextlib

import numpy as np
import pytest

from coreg import InputError
from coreg.fitting.placement import UNITS, find_unit
from coreg.runs.scan_info import read_scan_info

NAMES = ["anna/a", "anna/b", "ben"]


def read(tmp_path, text):
    (path := tmp_path / "info.csv").write_text(text, encoding="utf-8")
    return read_scan_info(path, NAMES, UNITS)


def test_a_folders_row_holds_for_its_scans_and_their_own_cells_win(tmp_path):
    text = "Scan;Sex;Height (in);Weight (lb);Clothed;Unit\nanna;F;65;130,5;no\nanna/b.ply;;;;Yes;mm"
    anna = {"sex": "female", "height": 1.651, "weight": pytest.approx(59.19, abs=0.01)}
    assert read(tmp_path, text) == {
        "anna/a": anna | {"clothed": "no"},
        "anna/b": anna | {"clothed": "yes", "unit": "mm"},
        "ben": {},
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("scan,clothed\nben,maybe", "line 2: clothed must be one of yes, auto, no, not 'maybe'"),
        ("scan,weight\nben,7000", "line 2: '7000' is not a weight"),
        ("scan,height\nben,70", "may be cm or inches"),
        ("scan,sex\nben,m\nben,f", "line 3: 'ben' already has another sex"),
        ("scan,height,stature\nben,180,180", "both give the height"),
        ("scan,sex\nbenn,m", "has no row for a scan"),
        ("ben,180", "expected a table with the column scan"),
    ],
)
def test_a_wrong_table_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"info\.csv.*{cause}"):
        read(tmp_path, text)


def test_a_misspelt_column_is_noted(tmp_path, caplog):
    assert read(tmp_path, "scan,sex,wieght\nben,m,80")["ben"] == {"sex": "male"}
    assert "'wieght' is not used; is it weight?" in caplog.text


def test_any_cells_give_possible_values_or_an_error(tmp_path, rng):
    cells = ["", "ben", "1e400", "nan", "-3", "1,8", "180", "80kg", "5'10\"", "m", "yes", "#", "é"]
    accepted = 0
    for _ in range(300):
        titles = ["scan", *rng.permutation(["height", "weight", "sex", "unit", "clothed"])[:2]]
        with contextlib.suppress(InputError):
            row = read(tmp_path, f"{';'.join(titles)}\nben;{';'.join(rng.choice(cells, 2))}")["ben"]
            assert 0.3 < row.get("height", 1) < 2.8 and 1 < row.get("weight", 2) < 650
            accepted += bool(row)
    assert accepted > 10


def test_a_height_picks_the_unit_or_sets_the_scale(starter):
    def sizing(scan_height, height, unit=None):
        scale = np.ptp(starter.mean[:, 1]) / scan_height
        return find_unit(starter, np.zeros(0), scale, unit, height=height)

    assert (sizing(39, 1.0).unit, sizing(39, 1.0).doubt) == ("in", None)
    assert (sizing(1, 1.8).unit, sizing(1, 1.8).metres) == ("height", pytest.approx(1.8))
    assert sizing(1.5, 1.8, "m").doubt == "it is 1.50 m tall, not 1.80 as given"
