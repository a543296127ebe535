"""Checks a schema that a template's author wrote. jsonschema is imported only for that."""

from collections.abc import Iterator, Mapping
from typing import Any

from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match

from graphfm.files.schemas import JsonPath, children, json_path
from graphfm.messages import InputError, quoted, warn
from graphfm.names import near_miss

_KEYWORDS = {
    *Draft202012Validator.VALIDATORS,
    *("default", "description", "title", "examples", "then", "else", "$defs", "$id", "$schema", "$comment"),
    *("x-alias-of", "x-after", "x-notation"),
}
_HOLD_SEVERAL_SCHEMAS = ("properties", "patternProperties", "$defs", "allOf", "anyOf", "oneOf", "prefixItems")
_HOLD_ONE_SCHEMA = ("items", "additionalProperties", "not", "if", "then", "else")


def check_schema(place: str, schema: Mapping[str, Any]) -> None:
    """Lists every fault. A misspelt keyword is valid JSON Schema, and would check nothing, so it gets a warning."""
    errors = (best_match([each]) for each in Draft202012Validator(Draft202012Validator.META_SCHEMA).iter_errors(schema))
    if faults := {json_path(tuple(error.absolute_path)): error.message[:200] for error in errors}:
        raise InputError(
            *(
                f"{place}, at {path}: the schema is not valid: {fault}. Correct it."
                for path, fault in sorted(faults.items())
            )
        )
    for path, rules in _subschemas(schema, ()):
        for keyword in rules.keys() - _KEYWORDS:
            if meant := near_miss(keyword, _KEYWORDS):
                warn(f"{place}, at {json_path(path)}: {quoted(keyword)} checks nothing. Did you mean {meant!r}?")


def _subschemas(rules: Any, path: JsonPath) -> Iterator[tuple[JsonPath, Mapping[str, Any]]]:
    if not isinstance(rules, Mapping):
        return
    yield path, rules
    for keyword, value in rules.items():
        if keyword in _HOLD_ONE_SCHEMA:
            yield from _subschemas(value, (*path, keyword))
        elif keyword in _HOLD_SEVERAL_SCHEMAS:
            for name, inner in children(value):
                yield from _subschemas(inner, (*path, keyword, name))
