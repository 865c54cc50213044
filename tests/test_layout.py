"""Imports point one way, and the shell's completion knows the whole command line."""

import ast
import re
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from coreg.cli.main import main
from tests.support.paths import ROOT

PACKAGE = ROOT / "coreg"
# Each may import only those that follow it.
ORDER = (
    "cli",
    "eval",
    *("api", "torch"),
    *("report", "export", "anthropometry"),
    "training",
    "sequences",
    "binding",
    "registration",
    "settings",
    "runs",
    *("alternating", "joint", "learned"),
    "fitting",
    "appearance",
    "scan",
    *("synthetic", "motion", "rigging"),
    *("io", "body", "geometry", "linalg"),
    *("archive", "limits", "messages", "errors"),
)
UNKNOWN_TO = {
    "export": {"training"},
    "anthropometry": {"training"},
    "runs": {"alternating", "joint", "learned", "fitting"},
    "scan": {"body"},
    "io": {"body"},
}


def imported(path):
    """Yield each name under `coreg` that a file imports, also inside its functions."""
    package = ".".join(path.relative_to(PACKAGE.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = ""
            if isinstance(node, ast.ImportFrom):
                start = resolve_name("." * node.level + (node.module or ""), package) + "."
            for alias in node.names:
                top, *below = (start + alias.name).split(".")
                if top == "coreg":
                    yield below[0] if below else top


def imports_of(layer):
    """Return (file, name) pairs. A `__main__` only starts the command line, so it is left out."""
    paths = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
    return [(path, name) for path in paths if path.stem != "__main__" for name in imported(path)]


def test_every_module_has_its_place():
    layers = {Path(path.relative_to(PACKAGE).parts[0]).stem for path in PACKAGE.rglob("*.py")}
    assert layers - {"__init__", "__main__"} == set(ORDER)


@pytest.mark.parametrize("layer", ORDER)
def test_imports_point_down(layer):
    allowed = ORDER[ORDER.index(layer) :]
    assert [(path, name) for path, name in imports_of(layer) if name not in allowed] == []


@pytest.mark.parametrize("layer", UNKNOWN_TO)
def test_a_package_does_not_import_what_its_docstring_rules_out(layer):
    assert [(path, name) for path, name in imports_of(layer) if name in UNKNOWN_TO[layer]] == []


def test_no_folder_has_over_20_modules():
    counts = Counter(path.parent for path in PACKAGE.rglob("*.py"))
    assert {folder: count for folder, count in counts.items() if count > 20} == {}


def test_completion_names_commands_and_flags(capsys):
    assert main(["completion", "bash"]) == 0
    words = set(re.findall(r"[\w-]+", capsys.readouterr().out))
    assert {"train", "register", "export", "pose", "measure", "transfer", "learn", "info"} <= words
    assert {"--output", "--subjects", "--resume", "--height", "--from", "keypoints"} <= words


def test_the_list_of_commands_imports_no_numerics():
    code = (
        "import sys, contextlib; from coreg.cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['--help'])\n"
        "assert 'numpy' not in sys.modules"
    )
    assert "register" in subprocess.check_output([sys.executable, "-c", code], text=True)


def test_the_decoders_processes_start_without_the_compiler():
    names = "usdz", "las", "meshlab", "gltf_compression"
    modules = ", ".join(f"coreg.io.formats.{name}" for name in names)
    code = f"import sys, {modules}; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
