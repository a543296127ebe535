"""What graphfm says to its user: errors, warnings and notes."""

import importlib
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import datetime, timedelta
from functools import lru_cache
from math import inf
from types import ModuleType
from typing import Any, Protocol, TypeVar
from unicodedata import normalize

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


@lru_cache(maxsize=4096)
def normalise_name(name: str) -> str:
    """The form in which headers and record types are compared: no case, spaces or underscores."""
    return "".join(name.replace("_", "").split()).casefold()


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


def near_miss(word: str, known: Iterable[str]) -> str | None:
    """The one known name that `word` misspells. A name with another word or number in it means something else."""
    given = words(word[:200])
    start = "".join(given)[:2]
    costs = {}
    for name in known:
        # Acc and Occ, date and rate, attachment and detachment: a slip is seldom in the first letter.
        if (parts := words(name)) and given and (parts[0][0] == start[0] or parts[0][:2] == start[::-1]):
            pairs = _without_endings(given, parts)
            costs[name] = min(_cost(*pair) + 0.1 * (pair != (given, parts)) for pair in pairs)
    least = min(costs.values(), default=inf)
    nearest = [name for name, cost in costs.items() if cost == least]
    return nearest[0] if least < inf and len(set(map(normalise_name, nearest))) == 1 else None


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words and numbers of a name in snake or camel case, in lower case."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", normalize("NFKC", name).removesuffix(".0"))
    return tuple(re.findall(r"[\d.]*\d|[^\W\d_]+", parted.casefold()))


def _without_endings(given: tuple[str, ...], name: tuple[str, ...]) -> set[tuple[tuple[str, ...], tuple[str, ...]]]:
    """An ending that adds no meaning may be left out, as in premium for premium_value, and FHCF for FHCF_1.0."""
    pairs = {(given, name)}
    if name[1:] and (name[-1] in ("value", "date", "fee") or name[-1][-1].isdigit()):
        pairs.add((given, name[:-1]))
    if given[1:] and given[-1] == "value":
        pairs.add((given[:-1], name))
    return pairs


def _cost(given: tuple[str, ...], name: tuple[str, ...]) -> float:
    one, other = "".join(given), "".join(name)
    letters = sum(len(part) for part in name if part.isalpha())
    allowed = _slips_allowed(letters)
    is_cut = False
    if len(given) == len(name) > 1:
        differing = [(part, whole) for part, whole in zip(given, name, strict=True) if part != whole]
        if len(differing) == 1:
            part, whole = differing[0]
            is_cut = len(part) > 2 and whole.startswith(part)  # agg_limit
            allowed = min(allowed, 1.5) if len(whole) < 5 else allowed  # BuildingID is not BuildingTIV.
    cost = 1 if is_cut or one == other + "es" else _slips(one, other, allowed)
    return cost if cost == inf or re.sub(r"\D", "", one) in ("", re.sub(r"\D", "", other)) else inf


def _slips_allowed(letters: int) -> float:
    if letters < 3:
        return 0
    if letters == 3:
        return 1
    return 1.5 if letters < 9 else 2.5


def _slips(one: str, other: str, allowed: float) -> float:
    """A letter dropped, added or swapped is 1. A wrong one is 1.5, so that min is never within reach of max."""
    if abs(len(one) - len(other)) > allowed:
        return inf
    if one == other:
        return 0
    at = next((n for n, pair in enumerate(zip(one, other, strict=False)) if pair[0] != pair[1]), None)
    if at is None:
        return abs(len(one) - len(other))
    one, other = one[at:], other[at:]
    ways = [(1.0, one[1:], other), (1.0, one, other[1:]), (1.5, one[1:], other[1:])]
    if one[1::-1] == other[:2]:
        ways.append((1.0, one[2:], other[2:]))
    return min(cost + _slips(rest, other_rest, allowed - cost) for cost, rest, other_rest in ways)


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
