"""Files that take long to read: a huge archive, and those that MeshLab decodes."""

import gzip

import numpy as np
import pytest

from coreg import InputError
from coreg.io.scans import read_scan
from tests.support.scan_files import (
    read,
    refused_bytes,
)


@pytest.mark.parametrize("ending", ["e57", "wrl"])
def test_meshlabs_formats(tmp_path, tube, ending):
    meshlab = pytest.importorskip("pymeshlab")
    meshes = meshlab.MeshSet()
    meshes.add_mesh(meshlab.Mesh(tube.mean, tube.faces))
    meshes.save_current_mesh(str(tmp_path / f"a.{ending}"))
    data = (tmp_path / f"a.{ending}").read_bytes()
    scan = read(tmp_path, f"é a.{ending.upper()}", data)
    np.testing.assert_allclose(scan.vertices, tube.mean, atol=1e-5)
    with pytest.raises(InputError, match=f"cut.{ending}"):
        read(tmp_path, f"cut.{ending}", data[: len(data) // 2])


def test_a_gzip_bomb_is_not_unpacked(tmp_path):
    (path := tmp_path / "bomb.ply.gz").write_bytes(gzip.compress(bytes(20_000_000)) * 110)
    assert refused_bytes(lambda: read_scan(path), "decompresses to over") < 3e7
