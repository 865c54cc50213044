"""What an update takes as changed."""

from dataclasses import replace

from coreg.runs.changes import file_stamp
from coreg.runs.roster import Member, Roster


def test_only_subjects_whose_scans_changed_are_fresh():
    def next_round(roster, *names):
        scans = {name: Member(name, -1, -1, False, name[0]) for name in names}
        return roster.next_round(scans, False, lambda own: [own])

    first = replace(next_round(Roster(), "a1", "a2", "b1"), finished=True)
    assert next_round(first, "a1", "a2", "b1") == first
    second = next_round(first, "a1", "a2", "b1", "b2")
    assert [member.name for member in second.fresh_among(second.members)] == ["b1", "b2"]
    assert (second.round, second.shared_iterations(8)) == (2, 4)
    third = next_round(second, "a1", "a2", "b1", "b2", "c1")  # the second was not finished
    assert [member.name for member in third.fresh_among(third.members)] == ["b1", "b2", "c1"]


def test_a_gltf_scan_changes_with_its_buffer(tmp_path):
    (scan := tmp_path / "a.gltf").write_text('{"buffers": [{"uri": "a%20b.bin"}]}')
    stamps = []
    for content in (b"1", b"2"):
        (tmp_path / "a b.bin").write_bytes(content)
        stamps.append(file_stamp(scan))
    assert stamps[0] != stamps[1]
