"""A wrong call of `coreg train` is refused before any work."""

import pytest

from coreg.cli.main import main


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["nowhere"], "nowhere: no such file"),
        (["--iterations", "-1"], "'iterations' must be"),
        (["--jobs", "0"], "--jobs must be"),
        (["--model", "none.npz"], "none.npz"),
        (["--resume", "--overwrite"], "exclude each other"),
    ],
)
def test_a_wrong_call_exits_with_2_and_writes_nothing(tubes, tmp_path, capsys, arguments, cause):
    assert main(["train", "-o", str(tmp_path / "run"), str(tubes / "scans"), *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not (tmp_path / "run").exists()
