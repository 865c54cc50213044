"""Whole runs on the stand-in for a GPU, and on a real one where there is one, against the CPU."""

import shutil

import numpy as np

import coreg
from coreg.io.scans import read_scan
from coreg.linalg import devices
from tests.support.tube_training import assert_same_results, train


def test_a_whole_training_and_a_registration(gpu, tubes, tmp_path, mode, start):
    config = {"fit": {"points": 1500}, "joint": {"points": 300, "steps": 1, "inner_steps": 5}}
    fewer = shutil.copytree(tubes, tmp_path / "tubes", ignore=shutil.ignore_patterns("person2"))
    (fewer / "scans/person0/pose0.ply").unlink()
    meshes = []
    for device in devices.DEVICES:
        options = {"mode": mode, "device": device, "config": config, "unit": "m"}
        run = train(fewer, tmp_path / device, model=start, **options)
        scan, marks = tubes / "scans/person0/pose1.ply", tubes / "landmarks/person0"
        coreg.register(scan, run / "again", model=run, landmarks=marks, **options)
        meshes.append(read_scan(run / "again/registrations/pose1.ply").vertices)
    assert_same_results(tmp_path / "cpu", tmp_path / "cuda")
    np.testing.assert_allclose(*meshes, atol=1e-4)
