"""What is wrong with a loss model by its JSON Schema, in words."""

import json
import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import jsonschema_rs

from graphfm.files.schemas import SCHEMAS, JsonPath, children, remedy
from graphfm.messages import quoted, suggest

Fault = tuple[JsonPath, str]
_REMEDIES = {"pattern": "Give a code of three letters, such as USD.", "maxItems": "Give two ids and a number."}


@cache
def schema() -> dict[str, Any]:
    document: dict[str, Any] = json.loads((SCHEMAS / "sources" / "LossModel_1.0.json").read_text("utf-8"))
    return document


def fields_of(kind: str) -> list[str]:
    """The fields of a line, or of a kind of count or severity."""
    return list(schema()["$defs"][kind]["properties"])


def kinds_of(part: str) -> list[str]:
    return list(schema()["$defs"][part]["properties"]["kind"]["enum"])


def schema_faults(document: Any) -> list[Fault]:
    if odd := list(_odd_numbers(document, ())):
        return odd
    errors = jsonschema_rs.Draft202012Validator(schema()).iter_errors(document)
    return [fault for error in errors for fault in _explained(error, document)]


def _odd_numbers(value: Any, path: JsonPath) -> Iterator[Fault]:
    if isinstance(value, dict | list):
        for part, inner in children(value):
            yield from _odd_numbers(inner, (*path, part))
    elif isinstance(value, int | float) and not (abs(value) < 1e100 and math.isfinite(value)):
        yield path, f"{_field(path)} is {quoted(value)}. Give a finite number."


def _field(path: JsonPath) -> str:
    return next((part for part in reversed(path) if isinstance(part, str)), "the loss model")


def _explained(error: Any, document: Any) -> Iterator[Fault]:
    path: JsonPath = tuple(error.instance_path)
    keyword, detail = error.kind.name, error.kind
    if keyword not in ("required", "additionalProperties"):
        words = _REMEDIES.get(keyword) or remedy(keyword, detail) or error.message[:200]
        if keyword == "enum" and isinstance(error.instance, str):
            words = suggest(error.instance, detail.options)
        yield path, f"{_field(path)} is {quoted(error.instance)}. {words}"
        return
    if not path:
        what = "a loss model"
        known = list(schema()["properties"])
    elif len(path) == 2:
        what, known = "a line", fields_of("line")
    else:
        _, line, part, *_ = path
        what = document["lines"][line][part].get("kind", f"a {part}")
        known = fields_of(what) if what in schema()["$defs"] else []
    if keyword == "required":
        yield path, f"{what} needs the field {detail.property!r}. Add it."
    else:
        yield from (
            ((*path, name), f"{what} has no field {name!r}. {suggest(name, known)}") for name in detail.unexpected
        )
