"""Files of true matches."""

import numpy as np
import pytest

from coreg.errors import InputError
from coreg.io import vts
from coreg.io.vts import read_vts


def test_any_spelling_gives_the_same_matches(tmp_path):
    rng, path = np.random.default_rng(0), tmp_path / "a.vts"
    for _ in range(60):
        matches = rng.integers(5000, size=rng.integers(1, 30))
        spelling = rng.choice(["{}", " {} ", "{}.0", "   {:.7e}"])
        end = str(rng.choice(["\n", "\r\n", "\r"]))
        encoding = rng.choice(["utf-8-sig", "utf-16", "ascii"])
        text = end.join(spelling.format(match + 1) for match in matches) + end * rng.integers(3)
        path.write_bytes(text.encode(encoding))
        np.testing.assert_array_equal(read_vts(path, 5000), matches)


def test_a_damaged_file_gives_vertices_or_an_error_that_names_it(tmp_path):
    rng, path, refused = np.random.default_rng(1), tmp_path / "a.vts", 0
    for _ in range(300):
        data = bytearray(b"12\n7\n1.5e+01\n20\n")
        data[rng.integers(len(data))] = rng.choice(list(b"0123456789e.-+ \n\0\xffn"))
        path.write_bytes(data)
        try:
            assert set(read_vts(path, 20)) <= set(range(20))
        except InputError as error:
            assert str(error).startswith(str(path)) and "\n" not in str(error)
            refused += 1
    assert 0 < refused < 300


@pytest.mark.parametrize("line", ["0", "21", "-3", "2.5", "1 2", "NaN", "1e999", "9" * 5000])
def test_a_line_that_is_no_vertex_is_named(tmp_path, line):
    (path := tmp_path / "a.vts").write_text(f"1\n\n{line}\n")
    with pytest.raises(InputError, match="line 3: expected one vertex number from 1 to 20, not"):
        read_vts(path, 20)


@pytest.mark.parametrize(("text", "cause"), [("\n", "no vertex numbers"), ("1\n" * 4, "over 3")])
def test_too_few_or_too_many_matches_are_refused(tmp_path, monkeypatch, text, cause):
    monkeypatch.setattr(vts, "MAX_MATCHES", 3)
    (path := tmp_path / "a.vts").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_vts(path, 20)
