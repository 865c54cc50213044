"""Train on a folder of tubes, and compare the results."""

import json

import numpy as np

import coreg
from coreg.io.scans import read_scan

QUICK = {"fit": {"points": 2000}, "joint": {"points": 500}}


def train(tubes, output, **options):
    """Without options, this makes the same run as the fixture `whole`."""
    inputs = {"model": tubes / "start.npz", "landmarks": tubes / "landmarks"}
    config = QUICK | options.pop("config", {})
    options = inputs | {"iterations": 2, "jobs": 1, "config": config} | options
    return coreg.train(tubes / "scans", output, **options).path


def history(run):
    return json.loads((run / "metrics.json").read_text())["steps"]


def assert_same_results(first, second):
    for name in ("mean", "weights", "correctives", "shape_directions", "joint_regressor"):
        ours, theirs = (getattr(coreg.load_model(run), name) for run in (first, second))
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
    meshes = (read_scan(run / "registrations/person1/pose1.ply") for run in (first, second))
    np.testing.assert_allclose(*(mesh.vertices for mesh in meshes), atol=1e-5)
