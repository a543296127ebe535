"""What graphfm says to its user: errors, warnings and notes."""

import importlib
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime, timedelta
from types import ModuleType
from typing import Any, Protocol, TypeVar

from graphfm.names import near_miss, normalise_name

log = logging.getLogger("graphfm")

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)
_RECORDS: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_IS_STRICT: ContextVar[bool] = ContextVar("is_strict", default=False)


class _Named(Protocol):
    @property
    def name(self) -> str: ...


_Opened = TypeVar("_Opened", bound=_Named)


class InputError(ValueError):
    """Bad input. Each problem says where it is, what was found and what to do."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class Problems(list[str]):
    """Collects problems, so that a user sees them all at once."""

    def raise_any(self) -> None:
        if self:
            raise InputError(*dict.fromkeys(self))


def note(text: str) -> None:
    """Say what was assumed. Logged as a warning, so that Python shows it by default."""
    _say(f"note: {text}")


def warn(text: str) -> None:
    """Say that a result may not be what the user meant."""
    _say(f"warning: {text}")


def _say(text: str) -> None:
    if (held := _HELD.get()) is not None:
        held.append(text)
        return
    if _IS_STRICT.get() and text.startswith("warning: "):
        raise InputError(f"{text.removeprefix('warning: ')} (--strict makes this warning an error.)")
    log.warning("%s", printable(text))
    for record in _RECORDS.get():
        record.append(text)


def say_again(messages: Iterable[str]) -> None:
    """Notes and warnings that were held back or recorded."""
    for text in messages:
        _say(text)


@contextmanager
def strictly(is_strict: bool = True) -> Iterator[None]:
    """Meanwhile a warning is an error."""
    token = _IS_STRICT.set(is_strict or _IS_STRICT.get())
    try:
        yield
    finally:
        _IS_STRICT.reset(token)


@contextmanager
def recorded() -> Iterator[list[str]]:
    """Gives the notes and warnings that are said meanwhile."""
    said: list[str] = []
    token = _RECORDS.set((*_RECORDS.get(), said))
    try:
        yield said
    finally:
        _RECORDS.reset(token)


@contextmanager
def hushed() -> Iterator[list[str]]:
    """Holds back notes and warnings, and gives them."""
    said: list[str] = []
    token = _HELD.set(said)
    try:
        yield said
    finally:
        _HELD.reset(token)


def once_for_all(open_file: Callable[[Any], _Opened], files: Sequence[Any], each: Callable[..., Any]) -> list[_Opened]:
    """Open files by way of `each`, a kind of map. What is said of several is said once, and errors come all at once."""

    def attempt(file: Any) -> tuple[_Opened | InputError, list[str]]:
        with hushed() as said:
            try:
                return open_file(file), said
            except InputError as error:
                return error, said

    opened = []
    problems = Problems()
    alike: dict[str, dict[str, str]] = {}  # By its words without names and numbers: each file's own message.
    for file, said in each(attempt, files):
        if isinstance(file, InputError):
            problems += file.problems
            continue
        opened.append(file)
        for text in (text.replace(file.name, "\0") for text in said):
            alike.setdefault(re.sub(r"\d[\d,.]*", "", text), {}).setdefault(file.name, text)
    problems.raise_any()
    for texts in alike.values():
        name, text = next(iter(texts.items()))
        _say(text.replace("\0", name) + (f" So it is for {len(texts) - 1:,} more files." if len(texts) > 1 else ""))
    return opened


def some_of(files: Sequence[str]) -> str:
    return f"{files[0]} and {len(files) - 1:,} more files" if len(files) > 2 else " and ".join(files)


def printable(text: object) -> str:
    """Spell out control characters, so that users' text cannot drive a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def quoted(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def listed(names: Iterable[object], most: int = 12) -> str:
    words = [str(name)[:80] for name in names]
    more = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + more


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the known one that it misspells, or else the choices."""
    names = {normalise_name(name): name for name in known}.values()
    if (meant := near_miss(word, names)) is not None:
        return f"Did you mean {meant!r}?"
    return f"Choose from: {listed(names, 60)}." if names else "There are none to choose from."


def show_time(seconds: float) -> str:
    """A time as a date where it can be POSIX seconds, else as the number."""
    if 1e8 <= seconds < 1e11:
        moment = datetime(1970, 1, 1) + timedelta(seconds=seconds)
        return moment.strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")
    return f"{seconds:,.10g}"


def show_amount(amount: float) -> str:
    return f"{round(amount, 2) + 0.0:,.2f}"


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module of an optional extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise InputError(f"{purpose} needs graphfm's '{extra}' extra. Run: pip install {package}") from None
