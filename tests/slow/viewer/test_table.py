"""The report's summary and table."""

from coreg.runs.pins import read_pins
from tests.slow.viewer.checks import FOOTLESS, FRONT, ODD, PLAIN, REASONS, assert_fits_both_widths
from tests.support.browser import (
    column,
    open_row,
)


def test_the_summary_counts_the_fine_scans_and_advises_by_the_reason(page):
    assert " ".join(page.inner_text("#headline").split()) == (
        "2 of 6 scans are fine. 4 need a look: "
        "1 failed, 1 suspect, 1 with an unseen part, 1 of unknown size."
    )
    partial = page.inner_text(".problem.suspect")
    assert "Scan again" in partial and not any(x in partial for x in ("pin", "crop", "clothed"))
    assert ODD in page.inner_text(".problem.unit") and "--unit" in page.inner_text(".problem.unit")
    assert page.inner_text(".notice").startswith("1 of the 6 scans is synthetic")
    assert sum("synthetic" in text for text in column(page, REASONS)) == 1
    page.click(".problem.unit button")
    assert page.input_value("#shown") == ODD and page.is_disabled("#tapes")
    assert_fits_both_widths(page)


def test_the_table_marks_estimates_explains_its_columns_and_sorts(page):
    waists = dict(zip(column(page, "Scan"), column(page, "Waist cm"), strict=True))
    assert waists["suit"].startswith("≈") and waists[PLAIN].isdigit() and not waists[ODD]
    assert all(x in page.inner_text("#columns") for x in ("≈ marks an estimate", "Folded is"))
    for sign in (1, -1):
        page.click("th:has-text('Stature cm')")
        *sizes, unknown, failed = column(page, "Stature cm")
        sizes = [sign * int(size.lstrip("≈")) for size in sizes]
        assert sizes == sorted(sizes) and sizes[0] != sizes[-1] and unknown == failed == ""


def test_the_filter_finds_what_people_type_or_says_that_it_found_nothing(page):
    for text, wanted in {
        "person_001 ": {PLAIN, FRONT, FOOTLESS},
        "Left foot": {FRONT, FOOTLESS},
        "cut.ply": {"cut\ncut.ply"},
        "person_001\\plain.ply": {PLAIN},
    }.items():
        page.fill("#filter", text)
        assert set(column(page, "Scan")) == wanted
        assert page.inner_text("#found") == f"{len(wanted)} of 6 scans"
    page.fill("#filter", "giraffe")
    assert page.inner_text("#found") == "No scan matches “giraffe”."


def test_a_failed_row_names_its_file_and_opens(page):
    assert "cut.ply" in page.inner_text("tr.failed")
    open_row(page, "cut")
    assert page.inner_text("#status") == "failed" and "cut short" in page.inner_text("#reason")
    assert page.is_disabled("#pinning") and page.is_enabled("#leave_out")


def test_a_persons_marks_are_saved(page):
    open_row(page, "suit")
    page.check("#swap_sides")
    page.select_option("#shown", ODD)
    assert not page.is_checked("#swap_sides")
    page.select_option("#clothed", "yes")
    with page.expect_download() as saving:
        page.click("#save")
    saved = read_pins(saving.value.path(), column(page, "Scan"), 13_380)
    assert (saved["suit"], saved[ODD]) == ({"swap_sides": True}, {"clothed": "yes"})
