"""JSON, strict or typed by hand."""

import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from graphfm import limits
from graphfm.files.text import utf8_blocks
from graphfm.messages import InputError, quoted

_STRING = r'"(?:[^"\\\n]|\\.)*+"'
_TRAILING_COMMA = re.compile(rf"({_STRING}|[\[{{,]\s*+,)|,(?=\s*+[\]}}])")


class JsonError(ValueError):
    """Text that is not JSON, with the offset at which that shows."""

    def __init__(self, reason: str, offset: int = 0) -> None:
        super().__init__(reason)
        self.offset = offset


class _DuplicateKeyError(Exception):
    pass


def read_text(path: Path) -> str:
    data = bytearray()
    for block in utf8_blocks(path, 1 << 20):
        data += block
        if len(data) > limits.JSON_BYTES:
            raise InputError(f"{path}: larger than the limit of {limits.JSON_BYTES >> 20} MB. Split the model.")
    return data.decode().replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def read_json(path: Path) -> Any:
    text = read_text(path)
    try:
        document = parse_json(text)
    except JsonError as error:
        line = text.count("\n", 0, error.offset) + 1
        raise InputError(f"{path}, line {line}: {error}") from None
    check_depth(document, str(path))
    return document


def parse_json(text: str) -> Any:
    """Parse JSON that may have trailing commas, comments or bare keys. A duplicate key is an error."""
    try:
        try:
            return _DECODER.decode(text)
        except json.JSONDecodeError:
            return _parse_relaxed(text)
    except _DuplicateKeyError as error:
        uses = [match.start() for match in re.finditer(rf"""(?<!\w){re.escape(str(error))}["']?\s*:""", text)]
        offset = _second_in_one_object(text, uses)
        raise JsonError(f"the key {str(error)!r} stands twice in one object. Keep one.", offset) from None
    except RecursionError:
        raise JsonError(f"nested deeper than the limit of {limits.JSON_DEPTH}. Flatten the model.") from None
    except JsonError:
        raise
    except ValueError:
        raise JsonError("a number has too many digits. Correct it.") from None


def json_text(document: Any) -> str:
    """Writes what a user has built in Python, where a list may be an array and a number may be numpy's."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        for method in ("tolist", "to_list", "to_pylist"):
            if hasattr(value, method):
                return getattr(value, method)()
        raise TypeError(f"{quoted(value)} is neither a number, text, a list nor a dict")

    try:
        return json.dumps(document, default=plain)
    except (TypeError, ValueError) as error:
        raise InputError(f"That cannot be written as JSON: {error}. Give plain values.") from None


def check_depth(document: Any, where: str) -> None:
    level = [document]
    for _ in range(limits.JSON_DEPTH + 1):
        level = [
            child
            for value in level
            if isinstance(value, (dict, list, tuple))
            for child in (value.values() if isinstance(value, dict) else value)
        ]
        if not level:
            return
    raise InputError(f"{where}: nested deeper than the limit of {limits.JSON_DEPTH}. Flatten the model.")


def _parse_relaxed(text: str) -> Any:
    # json5 is some hundred times slower than json, so the commonest slip is mended without it.
    try:
        return _DECODER.decode(_TRAILING_COMMA.sub(lambda match: match[1] or " ", text))
    except json.JSONDecodeError as error:
        reason, offset = error.msg, error.pos
    if len(text) > limits.RELAXED_JSON_BYTES:
        reason += f"; comments and bare keys are read only up to {limits.RELAXED_JSON_BYTES >> 10} KB"
    else:
        import json5

        try:
            return json5.loads(text, object_pairs_hook=_unique)
        except ValueError as error:
            if found := re.match(r"<string>:(\d+) (.*)", str(error)):
                line_number, reason = int(found[1]), found[2]
                offset = sum(len(line) + 1 for line in text.split("\n")[: line_number - 1])
    raise JsonError(f"not valid JSON ({reason}). Check the commas, quotes and brackets.", offset)


def _unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise _DuplicateKeyError(key)
        found[key] = value
    return found


_DECODER = json.JSONDecoder(object_pairs_hook=_unique)


def _second_in_one_object(text: str, uses: list[int]) -> int:
    """The first of these uses of a key that repeats an earlier one in the same object."""
    seen = [False]  # For each object that is open, whether it has had the key.
    marks = [(match.start(), match[0]) for match in re.finditer(rf"{_STRING}|[{{}}]", text)]
    for offset, mark in sorted(marks + [(use, "key") for use in uses]):
        if mark == "{":
            seen.append(False)
        elif mark == "}" and len(seen) > 1:
            seen.pop()
        elif mark == "key":
            if seen[-1]:
                return offset
            seen[-1] = True
    return 0
