"""Bodies that are made from measurements."""

import numpy as np
import pytest

import coreg
from coreg.anthropometry.measurements import Tape
from coreg.anthropometry.targets import read_targets
from coreg.cli.main import main
from coreg.io.scans import read_scan


def table(folder, text):
    (path := folder / "people.csv").write_text(text, encoding="utf-8")
    return path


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


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stature_cm\n1.75\n", "line 2: no one has 1.75 cm of stature; .* Is the unit right"),
        ("waist_cm,weight_kg,stature_cm\n50,130,170\n", "line 2: the (waist|weight), .* is too"),
        ("age,stature_cm\n2,185\n", "line 2: the (age|stature), .* is too"),
        ("stature_cm,inseam_cm\n150,105\n", "line 2: the (stature|inseam), .* is too"),
        ("hip_cm\n100\n-3\n", "line 3: no one has the hip '-3'"),
        ("age\n200\n", "no one has the age '200'"),
        ("chest_cm\nlarge\n", "the chest 'large' is not a number"),
        ("sex\nyes\n", "the sex 'yes' is not known"),
        ("waist_cm\n80,5\n", "put numbers that hold a comma in quotes"),
        ("height,stature_cm\n1,2\n", "'height' and 'stature_cm' both give stature"),
        ("name,hip\na,90\nA,95\n", "line 3: an earlier row is also named 'A'"),
        ("shoe,hat\n1,2\n", "expected a table with any of the columns stature_cm"),
        ("hip_cm,sex\n", "has no row with a value"),
    ],
)
def test_impossible_values_are_refused_with_the_cause(shape_solver, tmp_path, text, cause):
    with pytest.raises(coreg.InputError, match=f"people.csv.*{cause}"):
        [shape_solver.betas(targets) for targets in read_targets(table(tmp_path, text))]


def test_an_unknown_column_is_named(tmp_path, caplog):
    (targets,) = read_targets(table(tmp_path, "waste_cm,hip_cm\n80,100 cm\n"))
    assert targets.sizes == {"hip": 1.0} and "'waste_cm' is not used" in caplog.text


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


def test_a_table_of_one_row_names_its_file(tmp_path):
    (table := tmp_path / "people.csv").write_text("name,stature_cm\nanna,168\n")
    assert main(["pose", "--measurements", str(table), "-o", str(tmp_path / "bodies")]) == 0
    assert [path.name for path in (tmp_path / "bodies").iterdir()] == ["anna.ply"]
