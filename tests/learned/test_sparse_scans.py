"""The scans that the start network learns from: partial ones, beds, and objects alone."""

from dataclasses import replace

import numpy as np

from coreg.body.model import known_names
from coreg.learned.training import start_examples
from coreg.learned.training.sparse_scans import Scanning, SparseScanner
from coreg.learned.training.start_examples import Examples
from coreg.synthetic.poses import PoseSampler

STILL = np.zeros((1, 24, 3))
PLAIN = Scanning(density=1450, fine=False, poses=5, clothed=0, furnished=0, cuts={})


def examples(monkeypatch, **flaws):
    monkeypatch.setattr(start_examples, "_SCANNING", replace(PLAIN, **flaws))
    return Examples.generated(STILL, 4, (0,))


def test_only_the_markers_that_are_cut_off_are_missing(starter, monkeypatch):
    made, names = examples(monkeypatch, cuts={"a hand": 1}), known_names(starter)
    hands = [names.index("left_hand"), names.index("right_hand")]
    assert (made.missing[:, hands].sum(axis=1) == 1).all()
    assert not made.missing[:, [names.index("pelvis"), names.index("head")]].any()
    assert not (made.parts[:, :, None] == hands).any(axis=1)[made.missing[:, hands]].any()
    images = made.with_mirror_images(starter).missing[4:]
    np.testing.assert_array_equal(images[:, hands], made.missing[:, hands[::-1]])


def test_objects_alone_are_all_clutter_and_have_no_marker(monkeypatch):
    made = examples(monkeypatch, empty=1)
    assert made.missing.all()
    assert (made.parts == 24).all()


def test_a_bed_is_under_the_person_and_hides_their_underside(starter, rng):
    scanner = SparseScanner(replace(PLAIN, postures={"lying": 1}, bedded=1))
    scans = scanner.scans(PoseSampler(starter, STILL), rng)
    for scan in (next(scans) for _ in range(4)):
        own = scan.beneath >= 0
        assert 0.1 < own.mean() < 0.9
        assert scan.points[~own, 1].min() < scan.points[own, 1].min()
        assert scan.normals[own, 1].mean() > 0.1
