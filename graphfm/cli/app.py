"""The commands, by name."""

import argparse
from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

from graphfm.cli import checking, deciding, evaluating, expanding, oed, optimising
from graphfm.cli.fm import fm
from graphfm.cli.parsing import Argument, Parser, call, declare, path_argument
from graphfm.cli.templates import templates
from graphfm.version import VERSION

_EPILOG = "Each command has its own help: {name} COMMAND --help. @FILE stands for the arguments in that file."
_SPELLINGS = {"optimize": "optimise"}


class Menu(NamedTuple):
    summary: str
    commands: dict[str, "Callable[..., None] | Menu"]


def _summary(command: Callable[..., None] | Menu) -> str | None:
    return command.summary if isinstance(command, Menu) else command.__doc__


def completion(shell: Annotated[Literal["bash", "zsh", "tcsh"], Argument("The shell to complete in.")]) -> None:
    """Print a script that makes the Tab key complete graphfm's commands and flags."""
    import shtab

    def add_commands(parser: argparse.ArgumentParser, menu: Menu) -> None:
        choices = parser.add_subparsers(dest="word")
        for word, command in menu.commands.items():
            own = choices.add_parser(word, help=_summary(command))
            if isinstance(command, Menu):
                add_commands(own, command)
            elif command is not fm:
                for action in declare(own, command):
                    if action.type is path_argument or action.metavar == "FILE":
                        vars(action)["complete"] = shtab.FILE

    parser = argparse.ArgumentParser("graphfm")
    add_commands(parser, GRAPHFM)
    print(shtab.complete(parser, shell))


GRAPHFM = Menu(
    "Price insurance and reinsurance contracts, roll up a book, and choose its shares and retro.",
    {
        "run": evaluating.run,
        "check": checking.check,
        "expand": expanding.expand,
        "explain": evaluating.explain,
        "metrics": evaluating.metrics,
        "events": deciding.events,
        "scenario": deciding.scenario,
        "compare": deciding.compare,
        "optimise": optimising.optimise,
        "simulate": evaluating.simulate,
        "templates": templates,
        "fm": fm,
        "oed": Menu("Run an OED portfolio, or export it as FM files.", {"run": oed.run, "export": oed.export}),
        "completion": completion,
    },
)


def invoke(arguments: list[str], menu: Menu = GRAPHFM, name: str = "graphfm") -> None:
    parser = Parser(name, description=menu.summary, epilog=_EPILOG.format(name=name))
    parser.add_argument("--version", action="version", version=f"graphfm {VERSION}")
    choices = parser.add_subparsers(
        dest="word", title="commands", metavar="COMMAND", parser_class=argparse.ArgumentParser
    )
    for word, command in menu.commands.items():
        choices.add_parser(word, help=_summary(command))
    word = parser.parse_args([_SPELLINGS.get(each, each) for each in arguments[:1]]).word
    if word is None:
        parser.exit(2, parser.format_help())
    command = menu.commands[word]
    if isinstance(command, Menu):
        invoke(arguments[1:], command, f"{name} {word}")
    elif command is fm:
        fm(arguments[1:])
    else:
        call(command, f"{name} {word}", arguments[1:])
