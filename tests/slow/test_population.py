"""The starter's people: adults, children and heavy people, and runs of the released starter."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import coreg
from coreg.anthropometry.measurements import Tape
from coreg.anthropometry.targets import BodyTargets
from coreg.body.model import with_components
from coreg.body.parts import part_weight
from coreg.io.scans import read_scan, write_ply
from coreg.synthetic.people import population
from coreg.synthetic.scanner import scan_mesh

# Mean and standard deviation in cm, of ANSUR II's women and men.
ANSUR = {
    "stature": ((162.8, 6.4), (175.6, 6.9)),
    "chest": ((94.7, 8.3), (105.9, 8.7)),
    "navel_waist": ((86.1, 10.0), (94.1, 11.2)),
    "hip": ((102.1, 7.6), (102.0, 7.7)),
    "thigh": ((61.6, 5.6), (62.5, 5.8)),
}


def test_a_run_of_the_released_starter_goes_on_with_it(starter, people, tmp_path):
    old = replace(with_components(starter, 50), fingers=None)
    first, second = sorted((people / "scans/person_000").iterdir())
    coreg.register(first, tmp_path / "run", model=old)
    assert not coreg.register([first, second], tmp_path / "run", update=True, jobs=1).failed
    stored = np.load(tmp_path / "run/params/pose_01.npz")
    assert stored["betas"].shape == (50,) and not stored["hand_pose"].size
    with pytest.raises(coreg.InputError, match=r"the model \(other content\)"):
        coreg.register([first, second], tmp_path / "run", model=starter, resume=True)


@pytest.mark.parametrize("male", [False, True])
def test_sampled_adults_match_ansur(starter, shape_solver, rng, male):
    tape, targets = Tape(starter), BodyTargets("", "", {}, male)
    sizes = [tape.measure(starter.rest_mesh(shape_solver.betas(targets, rng))) for _ in range(120)]
    for name, by_sex in ANSUR.items():
        found, (mean, spread) = 100 * np.array([each[name] for each in sizes]), by_sex[male]
        assert abs(found.mean() - mean) < 2 and 0.8 < found.std() / spread < 1.2, name


@pytest.mark.parametrize(
    ("sizes", "scale", "unit"),
    [
        ({"age": 1}, 1.0, "m"),
        ({"age": 3}, 1.8, "m"),
        ({"stature": 1.7, "weight": 170}, 1000.0, "mm"),
    ],
)
def test_children_at_any_scale_and_heavy_people_fit(
    shape_solver, rng, tmp_path, sizes, scale, unit
):
    people = population()
    person = people.person(rng, shape_solver.betas(BodyTargets("", "", sizes, True)))
    truth, model = people.posed(person, people.standing_pose(rng)), people.starter
    size = np.ptp(truth[:, 1]) / 1.7
    points, faces = scan_mesh(truth / size, model.faces, rng)
    write_ply(tmp_path / "a.ply", scale * size * points, faces)
    record = coreg.register(tmp_path / "a.ply", tmp_path / "run").scans["a"]
    assert (record["status"], record["unit"], record["parts"]) == ("ok", unit, {})
    assert all("give --unit" in note for note in record["notes"])  # a child's size
    misses = read_scan(tmp_path / "run/registrations/a.ply").vertices / scale - truth
    for part in ("head", "trunk"):
        own = model.template.surface.mass * part_weight(model, [part])
        assert np.average(np.linalg.norm(misses, axis=1), weights=own) < 0.015 * size, part


def test_a_trained_model_makes_the_people_that_measure_wrote(people_run, tmp_path):
    rows = coreg.measure(people_run.path, path := tmp_path / "sizes.csv")
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:3]))
    files = coreg.export_model(
        people_run.path, tmp_path / "a.glb", format="gltf", measurements=path
    )
    assert [file.name for file in files["files"]] == [f"a_person_000_pose_0{n}.glb" for n in (0, 1)]
    made = coreg.pose(people_run.path, tmp_path / "made", measurements=path)
    found = Tape(coreg.load_model(people_run.model)).measure(read_scan(made[0]).vertices)
    first = rows[next(csv.DictReader(path.read_text().splitlines()))["scan"]]
    for name in ("stature", "chest", "waist", "hip", "inseam"):
        assert 100 * found[name] == pytest.approx(first[f"{name}_cm"], abs=0.5)
