"""First fits tell people apart."""

from dataclasses import replace

from coreg.io.scans import Scan, read_scan
from coreg.io.text import write_json
from coreg.registration.options import Options
from coreg.registration.scan import register_scan
from coreg.rigging.rig import rigged_model, with_proportions
from coreg.settings import Settings
from coreg.training.identity import group_people, signature
from tests.support.tubes import tube_rig


def scanned_signature(model, scan, landmarks=None):
    fit, record = register_scan(model, scan, landmarks, Options(), Settings(), training=True)
    assert record["status"] == "ok"
    return signature(model, fit.vertices, fit.parameters, record["unit"] != "unknown")


def test_first_fits_of_synthetic_people_are_grouped(starter, people):
    scans = map(read_scan, sorted((people / "scans").rglob("*.ply")))
    assert group_people([scanned_signature(starter, scan) for scan in scans]) == [[0, 1], [2, 3]]


def test_first_fits_of_tubes_are_grouped(rng, tmp_path):
    tube = with_proportions(rigged_model(tube_rig(31, 14)))
    template, found = tube.template, []
    for girth in (1, 1.25, 1, 1.25):
        own = replace(tube, mean=tube.mean * [1, girth, girth])
        vertices = own(pose=rng.normal(0, 0.15, (5, 3))).vertices
        marks = zip(template.landmark_names, template.landmarks.on(vertices).tolist(), strict=True)
        write_json(tmp_path / "marks.json", dict(marks))
        found.append(scanned_signature(tube, Scan(vertices, tube.faces), tmp_path / "marks.json"))
    assert group_people(found) == [[0, 2], [1, 3]]
