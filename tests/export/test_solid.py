"""STL bodies are watertight, and do not cross themselves."""

import numpy as np
import pytest
import trimesh

import coreg
from coreg.export import solid
from coreg.geometry.sections import volume


@pytest.fixture(autouse=True)
def coarse(monkeypatch):
    monkeypatch.setattr(solid, "CELLS", 70)


def test_crossing_spheres_with_a_hollow_become_their_union():
    ball = trimesh.creation.icosphere(3)
    hollow = ball.copy().apply_scale(0.3).apply_translation([-0.5, 0, 0])
    hollow.invert()
    both = ball + ball.copy().apply_translation([1, 0, 0]) + hollow
    found = trimesh.Trimesh(*solid.solid(np.array(both.vertices), np.array(both.faces)))
    assert found.is_watertight and found.euler_number == 2
    assert found.volume == pytest.approx(9 / 4 * np.pi, rel=0.01)
    radii = np.linalg.norm(found.vertices[:, None] - [[0, 0, 0], [1, 0, 0]], axis=2).min(axis=1)
    assert np.abs(radii - 1).max() < 0.03


def test_a_body_is_in_millimetres_and_stands_on_z(starter, tmp_path):
    (file,) = coreg.pose(None, tmp_path / "a.stl", ground=True)
    mesh = trimesh.load(file)
    assert mesh.is_watertight and mesh.is_winding_consistent and mesh.body_count == 1
    assert mesh.volume / 1e9 == pytest.approx(volume(starter.mean, starter.faces), rel=0.03)
    assert mesh.bounds[:, 2] == pytest.approx([0, 1000 * np.ptp(starter.mean[:, 1])], abs=12)


def test_an_old_stl_goes_from_a_folder_and_the_users_stays(tmp_path, monkeypatch):
    monkeypatch.setattr(solid, "solid", lambda *mesh: mesh)
    files = coreg.pose(None, tmp_path, sample=3, format="stl")
    assert len(trimesh.load(files[0], process=False).faces) == len(coreg.load_model().faces)
    (tmp_path / "mine.stl").write_bytes(files[2].read_bytes())
    coreg.pose(None, tmp_path, sample=2, format="stl", overwrite=True)
    assert sorted(tmp_path.iterdir()) == [tmp_path / "mine.stl", *files[:2]]
