"""Check one object against its JSON Schema, fill in its defaults, and say what to do about each fault."""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Any

import jsonschema_rs

from graphfm.contracts import notation
from graphfm.contracts.catalogue import builtin_schema
from graphfm.files.schemas import SCHEMAS, JsonPath, remedy
from graphfm.graph.ops import seconds
from graphfm.graph.parts import BOOK_FIELDS
from graphfm.messages import InputError, listed, quoted, show_time, suggest, warn
from graphfm.names import near_miss

Faults = list[tuple[JsonPath, str]]
MOST_FAULTS = 50
COMMON_FIELDS = frozenset({"_schema", "id", "meta", "_internal_terminal", "$schema"})
SUBJECT_FIELDS = frozenset({"losses", "where"})
"""Any contract may have these, unless its schema has a field of its own by that name."""
OUTER_FIELDS = SUBJECT_FIELDS.union(BOOK_FIELDS)
"""No template sees them."""
_COMMON = "common.json#/$defs/"
_BASE = "file:///graphfm/"
_BASIS = "reinstatement_basis"
_BARE_DATE = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)")


class FaultError(Exception):
    """Problems at paths inside a JSON value. Whoever holds the value knows where it is."""

    def __init__(self, *faults: tuple[JsonPath, str]) -> None:
        self.faults = list(faults)

    def under(self, *path: str | int) -> list[tuple[JsonPath, str]]:
        return [((*path, *inner), message) for inner, message in self.faults]


class Validator:
    def __init__(self, name: str, schema: Mapping[str, Any]) -> None:
        self.name, self.schema = name, schema
        self._validator = _compiled(name, schema)
        declared = schema.get("properties", {})
        self.fields: dict[str, Mapping[str, Any]] = {
            field: rules if isinstance(rules, dict) else {}
            for field, rules in declared.items()
            if field not in COMMON_FIELDS and not (field in OUTER_FIELDS and _refers_to(rules, field))
        }
        self._known = self.fields.keys() | COMMON_FIELDS
        self._checked = self.fields.keys() | (declared.keys() & {"_schema", *schema.get("required", ())})
        self._aliases = {field: rules["x-alias-of"] for field, rules in self.fields.items() if "x-alias-of" in rules}
        self._times = [field for field, rules in self.fields.items() if rules.get("$ref") == _COMMON + "time"]
        self._notations = [field for field, rules in self.fields.items() if rules.get("x-notation") == "reinstatements"]
        self._defaults = {
            field: rules.get("default") for field, rules in self.fields.items() if field not in self._aliases
        }
        self._lists = {
            field: rules["items"] for field, rules in self.fields.items() if _has_defaults(rules.get("items"))
        }

    def check(self, given: Mapping[str, Any], plain: Callable[[Any], Any] | None = None) -> dict[str, Any]:
        """The fields that the schema declares: absent or null ones at their default or None, and times in seconds.

        `plain` gives the values as JSON has them, where some are traced.
        """
        faults: Faults = []
        if not given.keys() <= self._known:
            faults += [self._unknown(field, self.fields) for field in given if field not in self._known]
        values = self.declared(given)
        if self._aliases:
            faults += self._rename_aliases(values)
        if self._notations:
            faults += self._read_notations(values)
        if not self._validator.is_valid(plain(values) if plain else values):
            faults += [fault for error in self._validator.iter_errors(values) for fault in self._explain(error)]
        if faults:
            raise FaultError(*faults)
        values = self._with_defaults(values)
        if self._times:
            self._read_times(values)
        return values

    def declared(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return {field: value for field, value in given.items() if value is not None and field in self._checked}

    def recheck(self, values: dict[str, Any]) -> None:
        """A quick check of fields that have passed `check` with other numbers. Call `check` to learn what is wrong."""
        if not self._validator.is_valid(values):
            raise FaultError()
        if self._times:
            self._read_times(values)

    def _rename_aliases(self, values: dict[str, Any]) -> Faults:
        faults: Faults = []
        for alias, field in self._aliases.items():
            if alias in values:
                if field in values:
                    faults.append(((alias,), f"{alias} is another name for {field}. Give only one."))
                values[field] = values.pop(alias)
        return faults

    def _with_defaults(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Every field, and every field of the objects in a list."""
        filled = {field: values.get(field, default) for field, default in self._defaults.items()}
        for field, rules in self._lists.items():
            if filled[field]:
                defaults = {name: inner.get("default") for name, inner in rules["properties"].items()}
                filled[field] = [defaults | entry for entry in filled[field]]
        return filled

    def _read_notations(self, values: dict[str, Any]) -> Faults:
        """Replace text such as 2@100% by the list that it stands for. Text that cannot be read is removed."""
        faults: Faults = []
        for field in self._notations:
            try:
                if isinstance(values.get(field), str):
                    self._read_notation(field, values)
            except InputError as error:
                faults.append(((field,), str(error)))
                del values[field]
        return faults

    def _read_notation(self, field: str, values: dict[str, Any]) -> None:
        text = values[field]
        _, basis = notation.split_basis(text)
        values[field] = notation.reinstatements(text)
        if basis and _BASIS in self.fields and values.setdefault(_BASIS, basis) != basis:
            raise InputError(f"{field} is {quoted(text)}, and {_BASIS} is {quoted(values[_BASIS])}. Keep one.")
        if basis == "amount_and_time" and _BASIS not in self.fields:
            raise InputError(f"{field} is {quoted(text)}, and {self.name} has no field {_BASIS}. Add it to its schema.")

    def _read_times(self, values: dict[str, Any]) -> None:
        for field in self._times:
            time = values.get(field)
            try:
                if isinstance(time, str):
                    values[field] = seconds(time)
                elif type(time) is int and time < 10**8 and (date := _BARE_DATE.fullmatch(str(time))):
                    warn(f'the time {date[0]} is read as seconds. For a date, write "{"-".join(date.groups())}".')
            except InputError as error:
                raise FaultError(((field,), str(error))) from None
        for field in self._times:
            before = self.fields[field].get("x-after")
            if before and None not in (values.get(field), values.get(before)) and values[field] <= values[before]:
                late, early = show_time(values[before]), show_time(values[field])
                raise FaultError(
                    ((field,), f"{field} is {early}, which is not after {before}, {late}. Correct the dates.")
                )

    def _unknown(self, field: str, known: Any, path: JsonPath = ()) -> tuple[JsonPath, str]:
        hint = suggest(field, known if path else [*known, *sorted(SUBJECT_FIELDS)])
        if not path and (meant := near_miss(field, BOOK_FIELDS)):
            hint = f"Did you mean {meant!r}?" if meant != field else "It belongs on the whole contract."
        if not path and not hint.startswith("Did"):
            names = sorted(file.stem for file in SCHEMAS.glob("*.json"))
            if owners := [name for name in names if field in builtin_schema(name).get("properties", ())]:
                hint = f"It is a field of {listed(owners)}. {hint}"
        if not path:
            hint += " Keys of your own go under meta."
        return (*path, field), f"{self.name} has no field {field!r}. {hint}"

    def _explain(self, error: Any) -> Iterator[tuple[JsonPath, str]]:
        path: JsonPath = tuple(error.instance_path)
        kind, detail = error.kind.name, error.kind
        field = next((part for part in reversed(path) if isinstance(part, str)), self.name)
        if kind == "anyOf" and not path:  # A field that has an alias is required under one name or the other.
            first_choice = detail.context[0]
            if first_choice[0].kind.name == "required":
                kind, detail = "required", first_choice[0].kind
        if kind == "required":
            meaning = "" if path else self.fields.get(detail.property, {}).get("description", "")
            yield path, f"{self.name} needs the field {detail.property!r}. Add it. {meaning}".strip()
        elif kind == "additionalProperties":
            rules: Any = self.schema
            for part in error.schema_path[:-1]:
                rules = rules[part] if isinstance(rules, list) else rules.get(part, {})
            yield from (self._unknown(name, rules.get("properties", ()), path) for name in detail.unexpected)
        else:
            yield path, f"{field} is {quoted(error.instance)}. {remedy(kind, detail) or error.message[:200]}"


def _compiled(name: str, schema: Mapping[str, Any]) -> jsonschema_rs.Draft202012Validator:
    registry = jsonschema_rs.Registry([(_BASE + "common.json", builtin_schema("common"))])
    try:
        return jsonschema_rs.Draft202012Validator(
            {key: value for key, value in schema.items() if key != "$id"},
            registry=registry,
            base_uri=_BASE,
            retriever=_refuse_retrieval,
        )
    except (ValueError, jsonschema_rs.ReferencingError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"The schema of {name} is not valid: {reason}. Correct it.") from None


@cache
def book_fields_validator() -> Validator:
    shared = builtin_schema("common")["$defs"]
    return Validator("A contract", {"properties": {field: shared[field] for field in BOOK_FIELDS}})


def _refers_to(rules: Any, definition: str) -> bool:
    return isinstance(rules, dict) and rules.get("$ref") == _COMMON + definition


def _has_defaults(rules: Any) -> bool:
    inner = rules.get("properties", {}).values() if isinstance(rules, dict) and rules.get("type") == "object" else ()
    return all(isinstance(field, dict) for field in inner) and any("default" in field for field in inner)


def _refuse_retrieval(uri: str) -> Any:
    raise ValueError(f"a schema may refer only to itself and to common.json, not to {uri}")
