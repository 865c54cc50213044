from importlib import import_module

from coreg.cli.exits import launch

raise SystemExit(
    launch("python -m coreg.eval", lambda: import_module("coreg.cli.evaluate").build_parser())
)
