"""Finds where a value stands in JSON text, which may have comments and bare keys."""

import re
from collections.abc import Iterator, Sequence

from graphfm.files.schemas import JsonPath

_TOKEN = re.compile(
    r"""(?P<comment>//[^\n]*|/\*.*?\*/)|"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+'|[\[\]{},:]|[^\s\[\]{},:]+""", re.DOTALL
)


def offset_of(text: str, path: Sequence[str | int]) -> int:
    return offsets_of(text, [path])[0]


def offsets_of(text: str, paths: Sequence[Sequence[str | int]]) -> list[int]:
    """The offset of each value's key or first character. For an absent value, that of what would hold it."""
    found: dict[JsonPath, int] = {}
    for place, offset in _places(text):
        found.setdefault(place, offset)
    found.setdefault((), len(text) - len(text.lstrip()))
    offsets = []
    for path in paths:
        place = tuple(path)
        while place not in found:
            place = place[:-1]
        offsets.append(found[place])
    return offsets


def _places(text: str) -> Iterator[tuple[JsonPath, int]]:
    here: list[str | int] = []
    wants_key = False
    for token in (each for each in _TOKEN.finditer(text) if not each["comment"]):
        mark = token[0]
        if mark in ("]", "}"):
            here.pop()
        elif mark == ",":
            wants_key = isinstance(here[-1], str)
            here[-1] = here[-1] + 1 if isinstance(here[-1], int) else ""
        elif mark != ":":
            if wants_key:
                here[-1] = mark.strip("\"'")
            yield tuple(here), token.start()
            wants_key = mark == "{"
            if mark in ("{", "["):
                here.append("" if wants_key else 0)
