"""Definitions: each kind on a body of known sizes, their gradients, and wrong files."""

import copy
import json
import random
import tomllib

import numpy as np
import pytest

from coreg import InputError
from coreg.anthropometry.definitions import MAX_BYTES, basic_definitions, built_in_definitions
from coreg.anthropometry.measurements import Tape
from coreg.anthropometry.table import Selection
from coreg.geometry.surface import vertex_normals

RADIUS = 0.15
OWN = """
include = ["calf"]

[points]
low = { from = "pelvis", offset = [0, 0.11, 0] }
high = { from = "pelvis", offset = [0, 0.16, 0] }
left_low = { from = "low", towards = "left" }
front_low = { from = "low", towards = "front" }
left_high = { from = "high", towards = [2, 0, 0], on = "trunk" }

[measurements]
round = { kind = "girth", at = "low" }
on_skin = { kind = "girth", least = ["low", "high"], taut = false, on = "trunk" }
left_quarter = { kind = "length", points = ["front_low", "left_low"] }
chord = { kind = "distance", points = ["front_low", "left_low"] }
wide = { kind = "breadth", tape = "round" }
deep = { kind = "depth", points = ["left_low", "front_low"] }
rise = { kind = "height", points = ["left_low", "left_high"] }
corner = { kind = "angle", points = ["left_low", "front_low", "right_low"] }
disc = { kind = "area", tape = "round" }
band = { kind = "area", on = "trunk", above = "low", below = "high" }
drum = { kind = "volume", on = "trunk", above = "low", below = "high" }
mass = { kind = "weight", on = "trunk", above = "low", below = "high", density = 500 }
pi = { kind = "ratio", of = ["round", "wide"] }
"""


@pytest.fixture(scope="module")
def tape(starter, tmp_path_factory):
    (path := tmp_path_factory.mktemp("angles") / "angles.toml").write_text(
        '[measurements]\ntilt = { kind = "angle", points = ["Sellion", "Nuchale"] }\n'
        'corner = { kind = "angle", points = ["Sellion", "Nuchale", "Lt. Acromion"] }'
    )
    return Tape(starter, built_in_definitions().with_file(path))


def defined(model, tmp_path, text):
    (path := tmp_path / "own.toml").write_text(text)
    (tape := Tape(model, basic_definitions().with_file(path))).check()
    return tape


def test_each_kind_is_right_on_a_cylinder(starter, tmp_path):
    rest, joints = starter()
    trunk = (np.abs(rest[:, 0]) < 0.2) & (rest[:, 1] > 0.1) & (rest[:, 1] < 0.35)
    rest[trunk, ::2] *= RADIUS / np.linalg.norm(rest[trunk, ::2], axis=1, keepdims=True)
    around, rise, disc = 2 * np.pi * RADIUS, 0.05 * np.ptp(rest[:, 1]), np.pi * RADIUS**2
    true = {"round": around, "on_skin": around, "left_quarter": around / 4, "pi": np.pi}
    true |= {"right_quarter": around / 4, "chord": RADIUS * 2**0.5, "wide": 2 * RADIUS}
    true |= {"deep": RADIUS, "rise": rise, "corner": 90, "disc": disc, "band": around * rise}
    true |= {"drum": disc * rise, "mass": 500 * disc * rise}
    found = defined(starter, tmp_path, OWN).on(rest, joints).values(true)
    assert found == pytest.approx(true, rel=0.01)  # the mesh's facets cut off up to that much


def test_a_taut_tape_bridges_a_hollow(starter, tmp_path):
    spans = 'kind = "length", points = ["Crotch", "Cervicale"], facing = "back"'
    rounds = 'kind = "girth", at = "buttock"'
    lines = [
        f"{name}_{taut} = {{ {keys}, taut = {taut} }}"
        for name, keys in (("back", spans), ("seat", rounds))
        for taut in ("true", "false")
    ]
    body = defined(starter, tmp_path, "\n".join(["[measurements]", *lines])).template
    for name in ("back", "seat"):
        assert 0.005 < body.value(f"{name}_false") - body.value(f"{name}_true") < 0.15


def test_a_file_adds_its_columns_after_the_basic_ones(tmp_path):
    (path := tmp_path / "own.toml").write_text(OWN.replace("[points]", "[points]\nunused = 'neck'"))
    basic, columns = Selection.of().columns, Selection.of(file=path).columns
    assert columns[: len(basic)] == basic and basic[-2:] == ["note", "estimated"]
    assert columns[len(basic) :][:3] == ["left_calf_cm", "right_calf_cm", "round_cm"]
    assert columns[-5:] == ["disc_m2", "band_m2", "drum_l", "mass_kg", "pi"]


def test_the_sets_are_symmetric_and_the_segments_make_the_whole(tape):
    selection = Selection.of("all")
    values = tape.template.values(selection.names)
    assert sum(each.unit == "cm" for each in selection) >= 60
    assert all(value > 0 for value in values.values())
    for name in (name for name in values if name.startswith("left_")):
        assert values[name] == pytest.approx(values[name.replace("left", "right")], rel=2e-3), name
    for whole, kind in ("volume", "_volume"), ("skin_area", "_area"):
        others = "abdomen_volume", "skin_area", "waist_section_area"
        parts = [v for name, v in values.items() if name.endswith(kind) and name not in others]
        assert sum(parts) == pytest.approx(values[whole])


def test_sitting_has_level_thighs_and_flat_feet(starter, tape):
    sitting, rest = tape.template.figure("sitting"), tape.template.figure("rest")
    np.testing.assert_allclose(sitting.direction(["left_hip", "left_knee"]), [0, 0, 1], atol=1e-9)
    foot = ["right_ankle", "right_foot"]
    np.testing.assert_allclose(sitting.direction(foot), rest.direction(foot), atol=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        *("waist", "calf", "across_shoulders", "head_breadth", "tilt", "corner"),
        *("skin_area", "waist_section_area", "abdomen_volume", "weight", "waist_to_hip"),
    ],
)
def test_a_sensitivity_predicts_a_swelling(starter, tape, name):
    rest, joints = starter()
    heights = 2e-4 * (1.5 + np.sin(rest @ [3, 5, 4]))
    body = tape.on(rest, joints)
    swollen = tape.on(rest + heights[:, None] * vertex_normals(rest, starter.faces), joints)
    found = body.sensitivity(name)
    change = swollen.value(name) - body.value(name)
    assert found.slopes[:, 0] @ heights[found.vertices] == pytest.approx(change, rel=0.1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('kind = "grith", at = "neck"', "'kind' must be one of girth"),
        ('kind = "girth"', "this girth takes at"),
        ('kind = "girth", at = "neck", acros = "up"', "no key 'acros'; is it 'across'"),
        ('kind = "girth", at = "Crotsh"', "no point 'Crotsh'; is it 'Crotch'"),
        ('kind = "girth", at = "neck", on = "left_harm"', "no region 'left_harm'"),
        ('kind = "girth", at = "neck", across = [0, 0, 0]', "'across' must be"),
        ('kind = "girth", at = "neck", posture = "lying"', "'posture' must be one of rest"),
        ('kind = "girth", at = "neck", needs = ["tail"]', "no part 'tail'"),
        ('kind = "girth", at = { template = [nan, 0, 0] }', "'template' must be"),
        ('kind = "girth", at = { from = "head", offset = [0, 1, 0] }', "finds no skin"),
        ('kind = "girth", at = { tape = "mine" }', "depends on itself"),
        ('kind = "ratio", of = ["mine", "hip"]', "depends on itself"),
        ('kind = "depth", tape = "calf"', "has two tapes"),
        ('kind = "depth", tape = "stature"', "no girth 'stature'"),
        ('kind = "angle", points = ["neck"]', "2 to 3 points"),
        ('kind = "girth", at = ' + 30 * "{ template = " + '"neck"' + 30 * "}", "nested over"),
    ],
)
def test_a_wrong_definition_is_named(starter, tmp_path, keys, cause):
    with pytest.raises(InputError, match=rf"own.toml: \[measurements.mine\]: .*{cause}"):
        defined(starter, tmp_path, f"[measurements]\nmine = {{ {keys} }}")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "has no measurement"),
        ("[measurement.a]", "'measurement' is not known"),
        ("a = " + 5000 * "[", "not valid TOML"),
        (MAX_BYTES * "#" + "\n", "limit"),
        ('include = ["waste"]', "is it 'waist'"),
        ('[measurements]\nhip = { kind = "girth", at = "neck" }', "'hip' is taken"),
        ('[measurements]\nnote = { kind = "ratio", of = ["hip", "hip"] }', "'note' is taken"),
        ('[measurements]\n"../a" = { kind = "girth", at = "neck" }', "a name has"),
        ('include = ["hip"]\n[points]\na = "b"\nb = "a"', "depends on itself"),
    ],
    ids=range(9),
)
def test_a_wrong_file_is_named(starter, tmp_path, text, cause):
    with pytest.raises(InputError, match=f"own.toml.*{cause}"):
        defined(starter, tmp_path, text)


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(as_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def slots(container):
    for key in container if isinstance(container, dict) else range(len(container)):
        yield container, key
        if isinstance(container[key], dict | list):
            yield from slots(container[key])


def test_any_changed_file_is_measured_or_refused(starter, tmp_path):
    rng, original, outcomes = random.Random(0), tomllib.loads(OWN), set()
    values = [parent[key] for parent, key in slots(original)] + [-1, 0, 1e9, "", [], {}, [[]]]
    for _ in range(80):
        content = copy.deepcopy(original)
        content["measurements"] = {
            name: keys
            for name, keys in content["measurements"].items()
            if name in ("round", "wide") or rng.random() < 0.2
        }
        parent, key = rng.choice([*slots(content)])
        alike = [each for each in values if type(each) is type(parent[key])]
        parent[key] = rng.choice(rng.choice([alike, alike, values]))
        try:
            text = "\n".join(f"{key} = {as_toml(value)}" for key, value in content.items())
            tape = defined(starter, tmp_path, text)
        except InputError as error:
            assert "own.toml" in str(error) and "\n" not in str(error)
            outcomes.add("refused")
        else:
            names = tape.definitions.listed[tmp_path / "own.toml"]
            assert np.isfinite([*tape.template.values(names).values()]).all()
            outcomes.add("measured")
    assert outcomes == {"refused", "measured"}
