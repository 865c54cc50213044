"""Build a program's parser from its commands."""

import argparse
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any


@dataclass(frozen=True)
class Command:
    name: str
    summary: str
    handler: Callable[..., int] | str
    """Takes the flags as keywords and returns the exit status. A string names one in `commands`."""
    examples: Sequence[str]
    """Example arguments, without the command's name."""
    function: str | None = None
    """The public function that the handler calls. Its parameters are then the flags."""


def parser_for(
    program: str, about: str, commands: Sequence[Command], words: Collection[str] | None = None
) -> argparse.ArgumentParser:
    """Build the parser. Given the call's `words`, it imports only the commands that they name."""

    def style(examples: list[str]) -> dict[str, Any]:
        return {
            "epilog": "\n  ".join(["examples:", *(f"{program} {example}" for example in examples)]),
            "formatter_class": argparse.RawDescriptionHelpFormatter,
            "allow_abbrev": False,
        }

    overview = [f"{command.name} {command.examples[0]}" for command in commands[:3]]
    parser = argparse.ArgumentParser(prog=program, description=about, **style(overview))
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for command in commands:
        examples = [f"{command.name} {example}".strip() for example in command.examples]
        sub = subparsers.add_parser(
            command.name, help=command.summary, description=command.summary, **style(examples)
        )
        if words is None or command.name in words:
            _add_handler_and_flags(sub, command)
    return parser


def _add_handler_and_flags(parser: argparse.ArgumentParser, command: Command) -> None:
    from coreg import api
    from coreg.cli import commands
    from coreg.cli.flags import add_flags

    given = command.handler
    handler = function = getattr(commands, given) if isinstance(given, str) else given
    if command.function is not None:
        function = getattr(api, command.function)
        handler = partial(handler, function)
    parser.set_defaults(handler=handler)
    add_flags(parser, function, command.name)
