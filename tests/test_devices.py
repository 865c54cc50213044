"""The blocks on another array namespace. On `device1`, a hidden transfer to the host raises."""

from dataclasses import replace

import array_api_strict as strict
import numpy as np
import pytest
from figure import noisy_state
from test_blocks import learn_blendscape, learn_correctives, learn_weights

from coreg.alternating import parts, settings
from coreg.alternating.registration import solve_registration
from coreg.alternating.shape import solve_shape
from coreg.alternating.shape_space import solve_shape_space
from coreg.fitting.cloud import sample_scan
from coreg.fitting.markers import Markers
from coreg.fitting.settings import SurfaceSettings
from coreg.io.scans import Scan
from coreg.linalg.backend import to_host

DEVICE = strict.Device("device1")


def moved(item, *names):
    return replace(item, **{n: strict.asarray(getattr(item, n), device=DEVICE) for n in names})


def registration(shared, subject, scans):
    template, truth = shared.template, to_host(scans[0].vertices)
    cloud = sample_scan(Scan(truth, template.faces), 2000, np.random.default_rng(0))
    marks = dict(zip(template.landmark_names, template.landmarks.on(truth), strict=True))
    data = cloud, Markers.certain(marks), SurfaceSettings()
    return solve_registration(shared, subject, scans[0], *data)


def shape_space(shared, subject, _):
    return solve_shape_space(shared, [subject, replace(subject, rest=subject.prior)], 2)


BLOCKS = {
    "free parts": (lambda a, b, c: parts.solve_free_parts(a, b, c[0]), lambda v: v.pose),
    "chained parts": (
        lambda *s: parts.solve_chained_parts(*s, settings.PartSettings()),
        lambda v: v[0].joints,
    ),
    "weights": (lambda *s: learn_weights(*s, settings.WeightSettings()), None),
    "correctives": (lambda *s: learn_correctives(*s, settings.CorrectiveSettings()), None),
    "blendscape": (lambda *s: learn_blendscape(*s, settings.BlendScapeSettings()), None),
    "shape": (lambda *s: solve_shape(*s, settings.ShapeSettings()), lambda v: v.rest),
    "registration": (registration, lambda v: v.vertices),
    "shape space": (shape_space, lambda v: v.shape_directions),
}


@pytest.mark.parametrize("name", BLOCKS)
def test_a_block_gives_the_same_on_another_device(tube, rng, name):
    (block, pick), (shared, subject, scans) = BLOCKS[name], noisy_state(tube, rng)
    on_host = block(shared, subject, scans)
    on_device = block(
        moved(shared, "weights", "correctives", "face_correctives"),
        moved(subject, "rest", "deformation", "prior"),
        [moved(scan, "vertices") for scan in scans],
    )
    expected, found = (pick(s.value) if pick else s.value for s in (on_host, on_device))
    if "parts" not in name and name != "shape space":
        assert found.device == DEVICE
    np.testing.assert_allclose(to_host(found), expected, atol=1e-8)
    assert on_device[1:] == pytest.approx(on_host[1:])
