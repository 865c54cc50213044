"""What is cut from a scan as a wall or a floor."""

import numpy as np

from coreg.anthropometry.targets import BodyTargets
from coreg.io.scans import Scan
from coreg.scan.cloud import sample_body


def test_a_flat_back_is_no_wall_but_a_small_platform_is_cut(starter, shape_solver, rng):
    body = starter.rest_mesh(
        shape_solver.betas(BodyTargets("", "", {"stature": 1.7, "weight": 170}, True))
    )
    body[:, 2] = body[:, 2].clip(min=body[:, 2].min() + 0.05)
    assert sample_body(Scan(body, starter.faces), 30_000, 0, 0.03).removed == 0
    plate = np.array([[-1, 0, -1], [-1, 0, 1], [1, 0, 1], [1, 0, -1]]) * [0.3, 0, 0.2]
    plate[:, 1] = body[:, 1].min()
    faces = np.vstack([starter.faces, len(body) + np.array([[0, 1, 2], [0, 2, 3]])])
    assert 0.06 < sample_body(Scan(np.vstack([body, plate]), faces), 30_000, 0, 0.03).removed < 0.11
