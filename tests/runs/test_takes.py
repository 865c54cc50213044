"""The order and the numbers of a take's frames."""

import pytest

from coreg.runs.takes import bridged_frames, find_takes


@pytest.mark.parametrize(
    ("names", "numbers"),
    [
        (["frame_2", "frame_3", "frame_4", "frame_10"], [2, 3, 4, 10]),
        (["cam1_0040_v2", "cam1_0042_v2", "cam1_0044_v2", "cam1_0048_v2"], [20, 21, 22, 24]),
        (["t1000", "t1033", "t1067", "t1100", "t1167"], [30, 31, 32, 33, 35]),
        (["1", "2", "3", "900000"], [0, 1, 2, 3]),
        (["a", "B", "c1"], [0, 1, 2]),
        (["1_9", "2_0", "2_1"], [0, 1, 2]),
        (["01", "1", "2"], [1, 2, 3]),
        (["only"], [0]),
    ],
)
def test_frames_are_in_natural_order_with_gaps_where_numbers_are_missing(names, numbers):
    assert [*find_takes(names[::-1])["take"].items()] == [*zip(names, numbers, strict=True)]


def test_each_folder_is_a_take():
    takes = find_takes(["anna/walk/f1", "anna/run/f1", "anna/walk/f2", "f1"])
    assert {name: len(x) for name, x in takes.items()} == {"anna/run": 1, "anna/walk": 2, "take": 1}


def test_missing_and_failed_frames_are_bridged():
    assert bridged_frames({"a": 5, "b": 6, "c": 9}, ["b", "another take's"]) == [1, 2, 3]
