"""Every setting has a range, which is enforced and which the docs state."""

import json
import re
from dataclasses import asdict, fields, is_dataclass, replace
from functools import reduce
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import coreg
from coreg import InputError
from coreg.api.arguments import starting_model
from coreg.body.model import without_joints
from coreg.body.skeleton import HUMAN_JOINTS
from coreg.fitting.ranges import Range
from coreg.registration.options import Options
from coreg.settings import PRESETS, Settings, read_config, with_overrides
from tests.support.paths import ROOT


def declared(group, prefix=""):
    """Yield each setting's dotted name, type and value."""
    for field in fields(group):
        if is_dataclass(value := getattr(group, field.name)):
            yield from declared(value, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field.type, value


NUMERIC = {name: kind for name, kind, value in declared(Settings()) if type(value) in (int, float)}


def with_setting(name, value):
    changes = reduce(lambda inner, key: {key: inner}, reversed(name.split(".")), value)
    return with_overrides(Settings(), changes, "my.json")


def test_every_number_has_a_range_whose_ends_are_the_last_values_accepted():
    for name, annotation in NUMERIC.items():
        kind, allowed = get_args(annotation)
        assert isinstance(allowed, Range)
        for end, outwards in ((allowed.least, -1), (allowed.most, 1)):
            stored = reduce(getattr, name.split("."), with_setting(name, end))
            assert stored == end and type(stored) is kind
            beyond = end + outwards if kind is int else np.nextafter(end, outwards * np.inf)
            message = f"'{name}' must be .* {re.escape(str(allowed))},"
            with pytest.raises(coreg.InputError, match=message):
                with_setting(name, beyond)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_is_in_range_and_is_stored_as_it_is(preset):
    stored = json.dumps(asdict(PRESETS[preset]))
    read = with_overrides(Settings(), json.loads(stored), preset)
    assert read == PRESETS[preset] and json.dumps(asdict(read)) == stored


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_released_runs_settings_are_read_unchanged(version):
    stored = json.loads((ROOT / f"tests/samples/{version}/run/state/job.json").read_text())
    read = with_overrides(Settings(), stored["settings"], version)
    weights = with_setting("weights.smoothness", 0.004).weights  # the default of those releases
    assert read == replace(with_setting("fit.points", 3000), iterations=1, weights=weights)


def test_the_docs_state_each_default_and_range():
    lines = (ROOT / "docs/settings.md").read_text("utf-8").splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:4]] for line in lines if line[:3] == "| `"]
    stated = {name.strip("`"): (json.loads(default), span) for name, default, span in rows}
    expected = {
        name: (json.loads(json.dumps(value)), str(get_args(kind)[1]) if name in NUMERIC else "")
        for name, kind, value in declared(Settings())
    }
    assert stated == expected


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("fit.surface.coupling", 1e300),
        ("fit.surface.coupling", 1e-300),
        ("fit.surface.coupling", float("nan")),
        ("fit.points", 50),
        ("fit.points", "2000"),
        ("fit.points", np.array([2000, 3000])),
        ("iterations", float("inf")),
        ("iterations", np.True_),
        pytest.param("iterations", 10**400, id="400 digits"),
        pytest.param("fit.prior", -(10**5000), id="more digits than Python prints"),
        pytest.param("learn_landmarks", "yes\n" * 1000, id="a long text"),
        ("rigid_joints", "spine2"),
    ],
)
def test_a_bad_value_gets_one_short_line_that_names_the_setting(name, value):
    with pytest.raises(coreg.InputError, match=f"^my.json: '{name}' must be .{{10,100}}$"):
        with_setting(name, value)


@pytest.mark.parametrize(
    ("name", "value", "plain"),
    [
        ("iterations", np.int64(1), 1),
        ("iterations", np.array(2.0), 2),
        ("fit.prior", np.float32(0.5), 0.5),
        ("learn_landmarks", np.False_, False),
        ("rigid_joints", np.array(["neck"]), ("neck",)),
    ],
)
def test_numpy_values_are_stored_as_plain_ones(name, value, plain):
    found, expected = (json.dumps(asdict(with_setting(name, each))) for each in (value, plain))
    assert found == expected


def test_a_seed_is_a_whole_number_of_any_type():
    assert json.dumps(Options(seed=np.uint8(3)).seed) == "3"
    for seed in (-1, 0.5, "1", None):
        with pytest.raises(coreg.InputError, match="--seed must be"):
            Options(seed=seed)


@pytest.mark.parametrize("command", ["register", "train"])
def test_an_unknown_rigid_joint_is_refused_before_any_work(command, tmp_path):
    (scan := tmp_path / "a.ply").touch()
    with pytest.raises(coreg.InputError, match=r"'rigid_joints' names 'nope'.* pelvis, left_hip"):
        getattr(coreg, command)(scan, tmp_path / "run", config={"rigid_joints": ["neck", "nope"]})
    assert not (tmp_path / "run").exists()


def test_a_trained_model_may_already_lack_a_rigid_joint(tube, caplog):
    settings = Settings(rigid_joints=tube.joint_names[-1:])
    trained = starting_model(tube, settings, cage=False)[0]
    assert not caplog.text
    assert starting_model(trained, settings, cage=False)[0].joint_names == tube.joint_names[:-1]
    assert f"names '{tube.joint_names[-1]}'" in caplog.text


def test_the_papers_rigid_joints_suit_a_rig_that_lacks_them(starter, tube):
    assert starter.joint_names == HUMAN_JOINTS
    assert without_joints(tube, PRESETS["paper"].rigid_joints).joint_names == tube.joint_names
    assert without_joints(tube, tube.joint_names[-1:]).joint_names == tube.joint_names[:-1]


@pytest.mark.parametrize(("name", "text"), [("a.json", '{{"a": [{}]}}'), ("a.toml", "a = {}")])
def test_an_endless_integer_is_a_named_error(tmp_path, name, text):
    (path := tmp_path / name).write_text(text.format("1" * 5000))
    with pytest.raises(InputError, match=name):
        read_config(path)


@pytest.mark.parametrize(
    ("name", "text"),
    [("c.toml", "[fit.surface]\nbend = 0\n"), ("c.json", '{"fit": {"surface": {"bend": 0}}}')],
)
def test_a_config_changes_only_what_it_names(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    settings = with_overrides(Settings(), read_config(tmp_path / name), name)
    assert settings.fit.surface.bend == 0
    assert settings.registration == Settings().registration


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"weights": {"smooth": 1}}, "no setting 'weights.smooth'"),
        ({"iterations": 1.5}, "whole number"),
        ({"weights": {"prior": 0}}, "above zero"),
        ({"weights": 3}, "group of settings"),
    ],
)
def test_a_bad_setting_is_named(changes, cause):
    with pytest.raises(InputError, match=f"my.json: .*{cause}"):
        with_overrides(Settings(), changes, str(Path("my.json")))
