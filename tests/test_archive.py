import os
import stat
import zipfile

import numpy as np
import pytest

import coreg
from coreg.archive import atomic_write, read_arrays
from coreg.body import model_file
from coreg.body.model_file import model_digest
from coreg.linalg import caches


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_numpys_own_archives_are_read_exactly(tmp_path, rng, save):
    arrays = {
        "long": rng.normal(size=(50_001, 3)),
        "by_columns": np.asfortranarray(rng.normal(size=(2, 3, 4))),
        "big_endian": np.arange(5, dtype=">i4"),
        "scalar": np.array(3.5),
        "empty": np.zeros((0, 3)),
        "flags": np.array([True, False]),
        "names": np.array(["knee", "größe"]),
        "no_text": np.array(""),
    }
    save(tmp_path / "a.npz", **arrays)
    found = read_arrays(tmp_path / "a.npz")
    for name, array in arrays.items():
        np.testing.assert_array_equal(found[name], array, strict=True)
        assert found[name].flags.writeable


def test_a_short_or_changed_array_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.ones(50_000))
    with zipfile.ZipFile(tmp_path / "short.npz", "w") as archive:
        archive.writestr("a.npy", (tmp_path / "a.npy").read_bytes()[:-8])
    with pytest.raises(coreg.InputError, match=r"short\.npz.*cut short"):
        read_arrays(tmp_path / "short.npz")
    np.savez(changed := tmp_path / "changed.npz", a=np.ones(50_000))
    changed.write_bytes(changed.read_bytes().replace(np.ones(1).tobytes(), bytes(8), 1))
    with pytest.raises(coreg.InputError, match=r"changed\.npz.*CRC"):
        read_arrays(changed)


def test_the_unpacked_starter_is_the_shipped_one(tmp_path, monkeypatch):
    monkeypatch.setattr(caches, "user_cache_path", lambda _: tmp_path)
    shipped = coreg.load_model(model_file.STARTER_PATH)
    for _ in ("written", "read"):
        model = model_file._starter.__wrapped__()
        assert len(list(tmp_path.rglob("*.npz"))) == 1
        assert model_digest(model) == model_digest(shipped)
        assert model.template.landmark_names == shipped.template.landmark_names


@pytest.mark.skipif(os.name != "posix", reason="Windows syncs no folder")
def test_a_file_is_synced_before_it_gets_its_name_and_its_folder_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "new" / "file", []

    def fsync(descriptor):
        status = os.fstat(descriptor)
        synced.append(("folder" if stat.S_ISDIR(status.st_mode) else status.st_size, path.exists()))

    monkeypatch.setattr(os, "fsync", fsync)
    with atomic_write(path) as file:
        file.write(b"12345")
    assert synced == [("folder", False), (5, False), ("folder", True)]
