"""Help for people who write contracts: what kinds there are, what their fields mean, and a start for a new one."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from graphfm.contracts.builders import Builders
from graphfm.contracts.catalogue import (
    SUFFIX,
    TEMPLATES,
    TESTS_SUFFIX,
    Catalogue,
    is_reserved,
    load_entry_points,
)
from graphfm.contracts.expand import Expander
from graphfm.contracts.headers import ID, LOSSES, RETRO, TYPE, WHERE, fields_of, resolved_rules
from graphfm.contracts.validate import COMMON_FIELDS
from graphfm.files.atomic import Outputs, is_pipe
from graphfm.files.schemas import SCHEMAS
from graphfm.files.writer import write_table
from graphfm.messages import InputError, suggest

_STARTER = TEMPLATES / "starter"
_LONG_TYPE = 30
"""Choices that take this many letters are listed in the meaning, to keep the column of types narrow."""


class KindDescription(NamedTuple):
    title: str
    fields: list[list[str]]
    """Name, type, default and meaning."""
    files: dict[str, Path]


def kinds(folders: Sequence[Path]) -> dict[str, list[list[str]]]:
    load_entry_points()
    catalogue = Catalogue(folders)
    return {
        title: [[name, str((catalogue.schema(name) or {}).get("description", ""))] for name in sorted(names)]
        for title, names in [
            ("Contracts", [name for name in catalogue.names if name in catalogue.templates]),
            ("Core operations", [name for name in catalogue.names if name not in catalogue.templates]),
        ]
    }


def describe(name: str, folders: Sequence[Path]) -> KindDescription:
    load_entry_points()
    catalogue = Catalogue(folders)
    found = catalogue.matching(name)
    if not found:
        raise InputError(f"There is no contract or operation {name!r}. {suggest(name, catalogue.names)}")
    schema = catalogue.schema(found[-1]) or {"description": "It has no schema."}
    files = {"Schema": catalogue.schema_path(found[-1]), "Template": catalogue.templates.get(found[-1])}
    title = f"{found[-1]}: {schema.get('description', '')}"
    return KindDescription(title, list(_fields(schema, "")), {label: path for label, path in files.items() if path})


def empty_table(name: str, folders: Sequence[Path], path: str) -> None:
    """An empty table of contracts, with a column for each field of this kind."""
    catalogue = Catalogue(folders)
    if (kind := catalogue.find(name)) is None:
        raise InputError(f"There is no contract {name!r}. {suggest(name, catalogue.templates)}")
    if Path(path).exists() and not is_pipe(Path(path)):
        raise InputError(f"{path} exists, and is not overwritten. Choose another name, or remove it.")
    expander = Expander(catalogue, Builders(Path(), catalogue.folders, rates=None, dialect=None))
    fields = fields_of(expander.validator(kind).schema)
    fields = [field for field in fields if not field.item or field.item.number == 1]
    outer = {field.path[:-1] for field in fields}
    headers = [ID, TYPE, LOSSES, WHERE, *(field.header for field in fields if field.path not in outer), RETRO]
    with Outputs() as outputs:
        write_table(pl.DataFrame(schema=dict.fromkeys(headers, pl.String)), path, outputs)


def _fields(schema: Mapping[str, Any], prefix: str) -> Iterator[list[str]]:
    for name, own in schema.get("properties", {}).items():
        if name in (*COMMON_FIELDS, "_internal_year") and not prefix:
            continue
        shared, rules = resolved_rules(own)
        kind = _type_name(rules, shared)
        if _is_required(name, schema):
            default = "required"
        else:
            default = json.dumps(rules["default"]) if "default" in rules else "none"
        yield [prefix + name, kind if len(kind) < _LONG_TYPE else "choice", default, _meaning(rules, kind)]
        inner = rules
        while isinstance(inner.get("items"), dict):
            inner = inner["items"]
        yield from _fields(inner, f"{prefix}{name}.")


def _type_name(rules: Mapping[str, Any], shared: str) -> str:
    """Its choices, the name of its definition in common.json, or its JSON types."""
    if rules.get("enum"):
        return "|".join(map(str, rules["enum"]))
    types = shared or rules.get("type", "any")
    return types if isinstance(types, str) else "|".join(map(str, types))


def _is_required(name: str, schema: Mapping[str, Any]) -> bool:
    """A field that has an alias is required under allOf, as one name or the other."""
    others = (rules for rules in schema["properties"].values() if isinstance(rules, dict))
    has_alias = any(rules.get("x-alias-of") == name for rules in others)
    return name in schema.get("required", ()) or (has_alias and name in json.dumps(schema.get("allOf", "")))


def _meaning(rules: Mapping[str, Any], kind: str) -> str:
    description = str(rules.get("description", ""))
    return f"{description} One of {kind.replace('|', ', ')}." if len(kind) >= _LONG_TYPE else description


def scaffold(name: str, folder: Path) -> list[Path]:
    """Write a working contract type. Returns its schema, template, tests, example and losses."""
    parts = re.fullmatch(r"([A-Za-z][A-Za-z0-9_]{0,60}?)(_\d+\.\d+)?", name)
    if parts is None:
        raise InputError(f"{name!r} cannot name a contract. Use letters and digits, as in StopLoss.")
    name = parts[1] + (parts[2] or "_1.0")
    if is_reserved(name):
        raise InputError(f"{name} is built in. Choose another name.")
    targets = {
        "schema.json": folder / f"{name}.schema.json",
        "template.j2": folder / f"{name}{SUFFIX}",
        "tests.json": folder / f"{name}{TESTS_SUFFIX}",
        "example.json": folder / f"{name}.example.json",
        "losses.csv": folder / f"{name}.example.csv",
    }
    if taken := [target for target in targets.values() if target.exists()]:
        raise InputError(f"{taken[0]} exists, and is not overwritten. Choose another name, or remove it.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}. Name another with --templates.") from None
    with Outputs() as outputs:
        for source, target in targets.items():
            outputs.file(target).write_text(
                (_STARTER / source).read_text("utf-8").replace("Starter_1.0", name), "utf-8"
            )
        if not (folder / "common.json").exists():  # For editors, which follow the schema's references.
            outputs.file(folder / "common.json").write_bytes((SCHEMAS / "common.json").read_bytes())
    return list(targets.values())
