"""What the scripts in solvers/ share: their flags, and the call of one step."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from coreg.cli.exits import launch


def solver_main(block: str, description: str | None, argv: Sequence[str] | None = None) -> int:
    def build() -> argparse.ArgumentParser:
        from coreg.cli.commands import solve
        from coreg.cli.flags import add_flags

        parser = argparse.ArgumentParser(description=description, allow_abbrev=False)
        handler = partial(solve, block)
        add_flags(parser, handler, "solve")
        parser.set_defaults(handler=handler)
        return parser

    return launch(Path(sys.argv[0]).name, build, argv)
