"""Commands are plain functions. Their signatures declare their flags, and argparse reads them."""

import argparse
import inspect
import os
import shlex
from collections.abc import Callable, Iterator, Mapping
from dataclasses import is_dataclass
from pathlib import Path
from types import UnionType
from typing import Any, Literal, NamedTuple, NoReturn, get_args, get_origin

from graphfm.files.paths import as_path
from graphfm.messages import InputError, quoted, strictly, suggest


class Argument(NamedTuple):
    help: str


class Option(NamedTuple):
    help: str
    metavar: str | None = None
    flags: tuple[str, ...] = ()
    """By default, the parameter's name."""
    many: bool = False
    """Several values may follow one flag."""


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See: {self.prog} --help")


def declare(parser: argparse.ArgumentParser, command: Callable[..., None]) -> list[argparse.Action]:
    """A parameter whose type is a dataclass stands for all its fields, which the help shows as a group."""

    def add_all(section: Any, owner: Callable[..., Any]) -> Iterator[argparse.Action]:
        for each in inspect.signature(owner).parameters.values():
            if is_dataclass(group := each.annotation):
                yield from add_all(parser.add_argument_group(vars(group)["title"]), each.annotation)
            else:
                yield _add(section, each)

    actions = list(add_all(parser, command))
    return [*actions, parser.add_argument("--strict", action="store_true", help="Make any warning an error.")]


def with_files_read(arguments: list[str]) -> list[str]:
    """@FILE stands for the arguments in that file, which are written as in a shell, on any number of lines."""
    read: list[str] = []
    for argument in arguments:
        follows_flag = bool(read) and read[-1].startswith("-")
        read += _arguments_in(Path(argument[1:])) if _names_arguments(argument, follows_flag) else [argument]
    return read


def _names_arguments(argument: str, follows_flag: bool) -> bool:
    # Path's own methods raise for text that is too long to be a name, as a condition may be.
    if not argument.startswith("@") or argument == "@" or os.path.exists(argument):  # noqa: PTH110
        return False
    return not follows_flag or os.path.isfile(argument[1:])  # noqa: PTH113


def _arguments_in(path: Path) -> list[str]:
    from graphfm.files.documents import read_text

    words = shlex.shlex(read_text(path), posix=True)
    words.whitespace_split, words.escape = True, ""  # A backslash is part of a Windows path.
    try:
        return list(words)
    except ValueError:
        raise InputError(f"{path}: a quote is never closed. Close it.") from None


def _called(owner: Callable[..., Any], given: Mapping[str, Any]) -> Any:
    arguments = {
        name: _called(each.annotation, given) if isinstance(each.annotation, type) else given[name]
        for name, each in inspect.signature(owner).parameters.items()
    }
    return owner(**arguments)


def call(command: Callable[..., None], name: str, arguments: list[str]) -> None:
    parser = Parser(name, description=command.__doc__, allow_abbrev=False)
    actions = declare(parser, command)
    words = " ".join(
        str(each.metavar) if each.required else f"[{each.metavar}]" for each in actions if not each.option_strings
    )
    parser.usage = f"{name} {words} [options]"
    found, unknown = parser.parse_known_intermixed_args(arguments)
    if unknown and unknown[0].startswith("-"):
        flags = [flag for action in actions for flag in action.option_strings]
        raise InputError(f"{name} has no option {quoted(unknown[0])}. {suggest(unknown[0], flags)}")
    if unknown:
        parser.error(f"{quoted(unknown[0])} is one argument too many")
    with strictly(found.strict):
        _called(command, vars(found))


def path_argument(text: str) -> Path:
    try:
        return as_path(text)
    except InputError as error:  # argparse would drop its remedy, and quote the URL.
        raise argparse.ArgumentTypeError(str(error).removesuffix(".")) from None


def _add(section: Any, parameter: inspect.Parameter) -> argparse.Action:
    kind, declared = get_args(parameter.annotation)
    kind = get_args(kind)[0] if isinstance(kind, UnionType) else kind
    required = parameter.default is parameter.empty
    rules: dict[str, Any] = {"help": declared.help, "default": None if required else parameter.default}
    if kind is bool:
        rules["action"] = "store_true"
    elif get_origin(kind) is Literal:
        rules |= {"choices": get_args(kind), "metavar": "|".join(get_args(kind))}
    elif get_origin(kind) is list and (isinstance(declared, Argument) or declared.many):
        rules |= {"action": "extend", "nargs": "+", "type": get_args(kind)[0]}
    elif get_origin(kind) is list:
        rules |= {"action": "append", "type": get_args(kind)[0]}
    else:
        rules["type"] = kind
    if rules.get("type") is Path:
        rules["type"] = path_argument
    if isinstance(declared, Argument):
        names = [parameter.name]
        rules = {"metavar": parameter.name.upper(), "nargs": None if required else "?"} | rules
    else:
        names = [*declared.flags] or ["--" + parameter.name.replace("_", "-")]
        rules |= {"dest": parameter.name, "required": required}
        if declared.metavar:
            rules["metavar"] = declared.metavar
    action: argparse.Action = section.add_argument(*names, **rules)
    return action
