"""The memory that control groups leave to a run."""

import pytest

from coreg.runs.parallel import memory

VERSION_1 = "4:memory:/job/step\n1:cpu:/\n0::/", "memory/", "limit_in_bytes", "total_rss"
VERSION_2 = "0::/job/step", "", "max", "anon"


@pytest.mark.parametrize(("membership", "mount", "limit", "used"), [VERSION_1, VERSION_2])
@pytest.mark.parametrize("limited", ["", "job", "job/step"])
def test_the_limit_of_any_group_above_counts(
    tmp_path, monkeypatch, membership, mount, limit, used, limited
):
    swap = memory.psutil.swap_memory()._replace(free=0)
    monkeypatch.setattr(memory.psutil, "swap_memory", lambda: swap)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    assert memory.available_bytes() > 5000
    (tmp_path / "cgroup").write_text(membership)
    for name in ("job/step", "job", ""):
        (group := tmp_path / mount / name).mkdir(parents=True, exist_ok=True)
        unlimited = str(2**63) if mount else "max"
        (group / f"memory.{limit}").write_text("5000\n" if name == limited else unlimited)
        (group / "memory.stat").write_text(f"{used} 1000\nfile 3000\ntotal_cache 3000\n")
    assert memory.available_bytes() == 4000
