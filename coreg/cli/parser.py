"""Build a program's parser from its commands."""

import argparse
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any


@dataclass(frozen=True)
class Command:
    name: str
    summary: str
    handler: Callable[..., int] | str
    """Takes the flags as keywords, and returns the exit status. A name is one in `commands`."""
    examples: Sequence[str]
    """Each is what follows the command's name."""
    function: str | None = None
    """The public function that the handler calls. Its parameters are then the flags."""


def parser_for(
    program: str, about: str, commands: Sequence[Command], flags: bool = True
) -> argparse.ArgumentParser:
    """Without `flags` it can only list the commands, and needs none of their imports."""

    def how(examples: list[str]) -> dict[str, Any]:
        return {
            "epilog": "\n  ".join(["examples:", *(f"{program} {each}" for each in examples)]),
            "formatter_class": argparse.RawDescriptionHelpFormatter,
            "allow_abbrev": False,
        }

    firsts = [f"{command.name} {command.examples[0]}" for command in commands[:3]]
    parser = argparse.ArgumentParser(prog=program, description=about, **how(firsts))
    choice = parser.add_subparsers(metavar="COMMAND", required=True)
    for command in commands:
        examples = [f"{command.name} {each}".strip() for each in command.examples]
        sub = choice.add_parser(
            command.name, help=command.summary, description=command.summary, **how(examples)
        )
        if flags:
            _complete(sub, command)
    return parser


def _complete(parser: argparse.ArgumentParser, command: Command) -> None:
    from coreg import api
    from coreg.cli import commands
    from coreg.cli.flags import add_flags

    own = command.handler
    handler = function = getattr(commands, own) if isinstance(own, str) else own
    if command.function is not None:
        function = getattr(api, command.function)
        handler = partial(handler, function)
    parser.set_defaults(handler=handler)
    add_flags(parser, function, command.name)
