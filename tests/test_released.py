"""What release 0.1.0 offered still holds: its commands, flags, Python names and stored run.

samples/released.json lists facts about each of them. It is `surface()` of that release, and is
never written again. More facts are welcome, so a flag, choice or optional parameter may be added.
"""

import argparse
import dataclasses
import hashlib
import inspect
import json
import runpy
from ast import literal_eval
from unittest.mock import patch

import pytest

import coreg
from coreg.cli.main import COMMANDS
from tests.support.paths import ROOT


class Parsing(BaseException):
    """Stops a program once it has built its parser."""


def parser_of(script):
    def stop(parser, *arguments, **keywords):
        raise Parsing(parser)

    words = [str(script), *(each.name for each in COMMANDS)]  # only those named get their flags
    with (
        patch("sys.argv", words),
        patch("argparse.ArgumentParser.parse_known_args", stop),
        pytest.raises(Parsing) as caught,
    ):
        runpy.run_path(str(script), run_name="__main__")
    return caught.value.args[0]


def command_facts(command, parser):
    """Positional arguments go by their number, since users never type their names."""
    facts, required, count = {}, [], 0
    for action in parser._actions:
        count += not action.option_strings
        names = action.option_strings or [f"#{count}"]
        if action.required:
            required.append(names[0])
        if isinstance(action, argparse._SubParsersAction):
            for name, sub in action.choices.items():
                facts |= command_facts(f"{command} {name}", sub)
        else:
            facts |= {f"{command} {name}": argument_facts(action) for name in names}
    return {command: [f"requires {sorted(required)}"]} | facts


def argument_facts(action):
    facts = [] if action.default == argparse.SUPPRESS else [f"default {action.default!r}"]
    if action.nargs == 0:
        return [f"switch to {action.const}", *facts]
    kind = {int: "int", float: "float"}.get(action.type, "text")
    values = [f"choice {each}" for each in action.choices or ()] or [f"any {kind}"]
    return [f"takes {action.nargs or 1}", *facts, *values]


def signature_facts(function):
    facts, required = [], []
    for at, parameter in enumerate(inspect.signature(function).parameters.values()):
        name, kind = parameter.name, parameter.kind
        if kind <= parameter.POSITIONAL_OR_KEYWORD:
            facts.append(f"{name} at {at}")
        if kind != parameter.POSITIONAL_ONLY:
            facts.append(str(parameter.replace(annotation=parameter.empty)))
        variadic = kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if parameter.default is parameter.empty and not variadic:
            required.append(name)
    return [f"requires {sorted(required)}", *facts]


def python_facts(name, thing):
    if not inspect.isclass(thing):
        return {name: signature_facts(thing)}
    facts = {name: [f"is a {base.__name__}" for base in thing.__mro__[1:]]}
    if not issubclass(thing, Exception):
        facts[name] += signature_facts(thing)
    if dataclasses.is_dataclass(thing):
        facts |= {f"{name}.{field.name}": ["attribute"] for field in dataclasses.fields(thing)}
    for key, member in inspect.getmembers(thing):
        built_in = hasattr(Exception, key) or hasattr(tuple, key)
        if key == "__call__" or not (key.startswith("_") or built_in):
            facts[f"{name}.{key}"] = signature_facts(member) if callable(member) else ["attribute"]
    return facts


def checksum(folder):
    """Hidden files and line ends are left out: a file browser or a checkout may change those."""
    digest = hashlib.sha256()
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    for name in sorted(path.relative_to(folder).as_posix() for path in files):
        data = (folder / name).read_bytes()
        data = data.replace(b"\r\n", b"\n") if name.endswith(".json") else data
        digest.update(name.encode() + hashlib.sha256(data).digest())
    return digest.hexdigest()


def surface(root):
    scripts = {"coreg": "coreg/__main__.py", "coreg.eval": "coreg/eval/__main__.py"}
    scripts |= {path.name: f"solvers/{path.name}" for path in sorted(root.glob("solvers/*.py"))}
    facts = {"samples/v1": [checksum(root / "tests/samples/v1")]}
    for program, script in scripts.items():
        facts |= command_facts(program, parser_of(root / script))
    for name in coreg.__all__:
        facts |= python_facts(f"coreg.{name}", getattr(coreg, name))
    return facts


def lost(before, now):
    pairs = ((name, fact) for name, facts in before.items() for fact in facts)
    return [f"{name}: {fact}" for name, fact in pairs if not holds(fact, now.get(name, ()))]


def holds(fact, facts):
    """What was required may have become optional."""
    if fact.startswith("requires "):
        asked = [each for each in facts if each.startswith("requires ")]
        before, *now = (
            set(literal_eval(each.removeprefix("requires "))) for each in (fact, *asked)
        )
        return any(each <= before for each in now)
    return fact in facts or (fact.isidentifier() and any(f.startswith(f"{fact}=") for f in facts))


def test_nothing_released_is_gone_or_changed():
    released = json.loads((ROOT / "tests/samples/released.json").read_bytes())
    assert lost(released, surface(ROOT)) == []


@pytest.mark.parametrize(
    ("function", "kept"),
    [
        (lambda run, output=None, *, extra=1, seed=0: 0, True),
        (lambda run, output=None, *, extra, seed=0: 0, False),
        (lambda run, extra=1, output=None, *, seed=0: 0, False),
        (lambda run, output=None, *, seed=1: 0, False),
        (lambda run, output=None: 0, False),
    ],
)
def test_a_signature_may_only_grow(function, kept):
    before = python_facts("f", lambda run, output=None, *, seed=0: 0)
    assert (not lost(before, python_facts("f", function))) == kept


@pytest.mark.parametrize(
    ("spellings", "changes", "kept"),
    [
        (["-u", "--up", "--axis"], {"choices": "xyz"}, True),
        (["--up"], {}, False),
        (["-u", "--up"], {"choices": "x"}, False),
        (["-u", "--up"], {"default": "y"}, False),
        (["-u", "--up"], {"required": True}, False),
    ],
)
def test_a_flag_may_only_grow(spellings, changes, kept):
    before, now = argparse.ArgumentParser(), argparse.ArgumentParser()
    before.add_argument("-u", "--up", **(how := {"choices": "xy", "default": "x"}))
    now.add_argument(*spellings, **how | changes)
    assert (not lost(command_facts("c", before), command_facts("c", now))) == kept
