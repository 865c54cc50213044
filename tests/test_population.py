"""The starter's people: what stays of the release, children and heavy people, and made bodies."""

import csv
import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import coreg
from coreg.anthropometry.bodies import Tailor
from coreg.anthropometry.measurements import Tape
from coreg.anthropometry.targets import Wish, read_wishes
from coreg.body.model import with_components
from coreg.body.parts import share_of
from coreg.cli.main import main
from coreg.io.scans import Scan, read_scan, write_ply
from coreg.scan.cloud import sample_body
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


@pytest.fixture(scope="module")
def tailor(starter):
    return Tailor(starter)


def table(folder, text):
    (path := folder / "people.csv").write_text(text, encoding="utf-8")
    return path


def test_the_released_starter_is_the_first_part_of_this_one(starter):
    old, digest = with_components(starter, 50), hashlib.sha256()
    for name in ("faces", "mean", "shape_directions"):
        digest.update(np.ascontiguousarray(getattr(old, name), float).tobytes())
    assert digest.hexdigest().startswith("27eaeee85f61c45a") and len(starter.joint_names) == 24


def test_a_released_pose_gives_nearly_the_same_body(starter):
    old = np.load(Path(__file__).parent / "samples/released_poses.npz")
    body = starter(pose=old["pose"], betas=old["betas"])
    np.testing.assert_allclose(body.joints, old["joints"], atol=1e-5)
    assert np.linalg.norm(body.vertices[:, old["numbers"]] - old["vertices"], axis=2).mean() < 0.006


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
def test_sampled_adults_match_ansur(starter, tailor, rng, male):
    tape, wish = Tape(starter), Wish("", "", {}, male)
    sizes = [tape.measure(starter.rest_mesh(tailor.betas(wish, rng))) for _ in range(200)]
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
def test_children_at_any_scale_and_heavy_people_fit(tailor, rng, tmp_path, sizes, scale, unit):
    people = population()
    person = people.person(rng, tailor.betas(Wish("", "", sizes, True)))
    truth, model = people.posed(person, people.standing_pose(rng)), people.starter
    size = np.ptp(truth[:, 1]) / 1.7
    points, faces = scan_mesh(truth / size, model.faces, rng)
    write_ply(tmp_path / "a.ply", scale * size * points, faces)
    record = coreg.register(tmp_path / "a.ply", tmp_path / "run").scans["a"]
    assert (record["status"], record["unit"], record["parts"]) == ("ok", unit, {})
    assert not record["notes"]
    misses = read_scan(tmp_path / "run/registrations/a.ply").vertices / scale - truth
    for part in ("head", "trunk"):
        own = model.template.surface.mass * share_of(model, [part])
        assert np.average(np.linalg.norm(misses, axis=1), weights=own) < 0.015 * size, part


def test_bodies_have_the_measurements_of_their_rows(starter, tmp_path):
    text = "Name;Sex;Height (mm);waist_cm;Hips;weight (lb);age\n"
    text += "anna;F;1.650;72,5;98;;\nbig ben;male;1850;150;145;380;n/a\ncy;m;;;;;4\n"
    assert (
        main(["pose", "--measurements", str(table(tmp_path, text)), "-o", str(tmp_path / "a")]) == 0
    )
    tape = Tape(starter)
    anna, ben, cy = (
        tape.measure(read_scan(tmp_path / f"a/{name}.ply").vertices)
        for name in ("anna", "big_ben", "cy")
    )
    for found, wanted in ((anna, (1.65, 0.725, 0.98)), (ben, (1.85, 1.5, 1.45))):
        assert [found[n] for n in ("stature", "waist", "hip")] == pytest.approx(wanted, abs=0.003)
    assert ben["volume"] == pytest.approx(0.172, rel=0.08) and 0.97 < cy["stature"] < 1.08


def test_samples_differ_only_in_what_is_not_given(starter, tmp_path):
    path = table(tmp_path, "stature_cm,sex\n170,f\n")
    files = coreg.pose(None, tmp_path / "a", measurements=path, sample=4)
    sizes = [Tape(starter).measure(read_scan(file).vertices) for file in files]
    assert [each["stature"] for each in sizes] == pytest.approx([1.7] * 4, abs=0.002)
    assert np.ptp([each["waist"] for each in sizes]) > 0.03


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


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stature_cm\n1.75\n", "line 2: no one has 1.75 cm of stature; .* Is the unit right"),
        ("waist_cm,weight_kg,stature_cm\n50,130,170\n", "line 2: the (waist|weight), .* is too"),
        ("age,stature_cm\n2,185\n", "line 2: the (age|stature), .* is too"),
        ("stature_cm,inseam_cm\n150,105\n", "line 2: the (stature|inseam), .* is too"),
        ("hip_cm\n100\n-3\n", "line 3: no one has the hip '-3'"),
        ("age\n200\n", "no one has the age '200'"),
        ("chest_cm\nlarge\n", "the chest 'large' is no number"),
        ("sex\nyes\n", "the sex 'yes' is not known"),
        ("waist_cm\n80,5\n", "put numbers that hold a comma in quotes"),
        ("height,stature_cm\n1,2\n", "'height' and 'stature_cm' both give stature"),
        ("name,hip\na,90\nA,95\n", "line 3: an earlier row is also named 'A'"),
        ("shoe,hat\n1,2\n", "expected a table with any of the columns stature_cm"),
        ("hip_cm,sex\n", "has no row with a value"),
    ],
)
def test_impossible_values_are_refused_with_the_cause(tailor, tmp_path, text, cause):
    with pytest.raises(coreg.InputError, match=f"people.csv.*{cause}"):
        [tailor.betas(wish) for wish in read_wishes(table(tmp_path, text))]


def test_an_unknown_column_is_named(tmp_path, caplog):
    (wish,) = read_wishes(table(tmp_path, "waste_cm,hip_cm\n80,100 cm\n"))
    assert wish.sizes == {"hip": 1.0} and "'waste_cm' is not used" in caplog.text


def test_measurements_need_a_human_model_and_exclude_other_shapes(tube, tmp_path):
    path = table(tmp_path, "hip_cm\n100\n")
    with pytest.raises(coreg.InputError, match="needs a model with the human template"):
        coreg.pose(tube, tmp_path / "a.ply", measurements=path)
    with pytest.raises(coreg.InputError, match="--betas and --measurements exclude each other"):
        coreg.pose(None, tmp_path / "a.ply", measurements=path, betas=[1])


def test_the_starters_samples_are_its_populations_adults(starter, tmp_path):
    meshes = [read_scan(file).vertices for file in coreg.pose(None, tmp_path, sample=20, seed=3)]
    sizes = list(map(Tape(starter).measure, meshes))
    assert 23 < np.mean([1000 * each["volume"] / each["stature"] ** 2 for each in sizes]) < 29


def test_a_flat_back_is_no_wall_but_a_small_platform_is_cut(starter, tailor, rng):
    body = starter.rest_mesh(tailor.betas(Wish("", "", {"stature": 1.7, "weight": 170}, True)))
    body[:, 2] = body[:, 2].clip(min=body[:, 2].min() + 0.05)
    assert sample_body(Scan(body, starter.faces), 30_000, 0, 0.03).lost == 0
    plate = np.array([[-1, 0, -1], [-1, 0, 1], [1, 0, 1], [1, 0, -1]]) * [0.3, 0, 0.2]
    plate[:, 1] = body[:, 1].min()
    faces = np.vstack([starter.faces, len(body) + np.array([[0, 1, 2], [0, 2, 3]])])
    assert 0.06 < sample_body(Scan(np.vstack([body, plate]), faces), 30_000, 0, 0.03).lost < 0.11


def test_a_table_of_one_row_names_its_file(tmp_path):
    (table := tmp_path / "people.csv").write_text("name,stature_cm\nanna,168\n")
    assert main(["pose", "--measurements", str(table), "-o", str(tmp_path / "bodies")]) == 0
    assert [path.name for path in (tmp_path / "bodies").iterdir()] == ["anna.ply"]
