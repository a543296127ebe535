"""Every known `_schema`: the core operations, registered ones, and the templates in some folders."""

import dataclasses
import json
from collections.abc import Iterable, Mapping
from dataclasses import MISSING
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from graphfm.files.documents import read_json
from graphfm.files.schemas import DATA, SCHEMAS
from graphfm.graph import ops
from graphfm.messages import InputError, note, warn
from graphfm.names import normalise_name

TEMPLATES = DATA / "templates"
SUFFIX, TESTS_SUFFIX = ".json.j2", ".tests.json"

BUILT_IN = "graphfm/"
"""Before the name of a template or a kind, this means the built-in one, even where a user's has taken that name."""
ENTRY_POINTS = "graphfm.operations"
_REINSTATEMENTS = "common.json#/$defs/reinstatements"
_TREATY_FIELDS = "common.json#/$defs/treaty"
TERMS = "Terms_1.0"
_OPERATIONS: dict[str, type[ops.Operation]] = {
    f"{kind.__name__}_1.0": kind
    for kind in vars(ops).values()
    if isinstance(kind, type) and ops.Operation in kind.__bases__ and kind is not ops.CustomOperation
}
CORE = (*_OPERATIONS, TERMS)


class _Registered(NamedTuple):
    operation: type[ops.Operation]
    schema: Mapping[str, Any]


_registered: dict[str, _Registered] = {}

Custom = TypeVar("Custom", bound=type[ops.CustomOperation])


def register_operation(kind: Custom, schema: Mapping[str, Any] | None = None) -> Custom:
    """Let models and templates use a CustomOperation as `<class name>_1.0`. It works as a class decorator too.

    Without a JSON `schema`, the dataclass's fields are the operation's, and those with no default are required.
    """
    if not issubclass(kind, ops.CustomOperation):
        raise InputError(f"{kind.__name__} cannot be registered. Subclass graphfm.ops.CustomOperation.")
    name = f"{kind.__name__}_1.0"
    if is_reserved(name):
        raise InputError(f"{name} is built in. Give your class another name.")
    fields = dataclasses.fields(kind)
    required = [field.name for field in fields if field.default is MISSING and field.default_factory is MISSING]
    implied: dict[str, Any] = {
        "description": kind.__doc__,
        "properties": {field.name: {} for field in fields},
        "required": required,
    }
    _registered[name] = _Registered(kind, schema or implied)
    return kind


@cache
def load_entry_points() -> None:
    """Registers the operations of installed packages. It takes a moment, so it waits until a name is unknown."""
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINTS):
        try:
            loaded = entry.load()
            if isinstance(loaded, type) and f"{loaded.__name__}_1.0" not in _registered:
                register_operation(loaded)
        except Exception as error:  # Another's package may fail in any way, and must not stop runs that do not use it.
            warn(f"the operation {entry.value} of an installed package cannot be loaded: {error}")


@cache
def builtin_schema(name: str) -> dict[str, Any]:
    schema: dict[str, Any] = json.loads((SCHEMAS / f"{name}.json").read_bytes())
    return schema


def is_reserved(name: str) -> bool:
    """A built-in kind whose schema has x-yields leaves its name to users, who may have had it first."""
    return (SCHEMAS / f"{name}.json").exists() and "x-yields" not in builtin_schema(name)


class Catalogue:
    """The first folder that has a template wins, and the built-in folder is last."""

    def __init__(self, folders: Iterable[Path] = ()) -> None:
        own = list(folders)
        for folder in own:
            if not folder.is_dir():
                raise InputError(f"{folder}: no such folder of templates. Check --templates.")
        nested = [folder / "templates" for folder in own if (folder / "templates").is_dir()]
        self.folders = [*own, *nested, TEMPLATES]
        self.templates: dict[str, Path] = {}
        for folder in reversed(self.folders):
            for path in sorted(folder.glob(f"*{SUFFIX}")):
                self._add_template(path)
        self.overridden = [name for name in (*self.templates, *_registered) if self._overrides_built_in(name)]
        """The built-in kinds for whose names the user has a template or operation of their own."""
        for name in self.overridden:
            if (TEMPLATES / f"{name}{SUFFIX}").exists():
                self.templates[BUILT_IN + name] = TEMPLATES / f"{name}{SUFFIX}"

    def _add_template(self, path: Path) -> None:
        """It replaces any earlier one of the same name."""
        name = path.name.removesuffix(SUFFIX)
        if name in CORE and is_reserved(name):
            raise InputError(f"{path}: {name} is a core operation. Give the template another name.")
        if name in self.templates and not path.samefile(self.templates[name]) and not self._may_be_overridden(name):
            note(f"{path} is used in place of {self.templates[name]}.")
        self.templates[name] = path

    def is_built_in(self, name: str) -> bool:
        """`name` must be that of a template."""
        return self.templates[name].parent == TEMPLATES

    def _overrides_built_in(self, name: str) -> bool:
        is_own = name in _registered or not self.is_built_in(name)
        return is_own and (SCHEMAS / f"{name}.json").exists() and not is_reserved(name)

    def _may_be_overridden(self, name: str) -> bool:
        return self.is_built_in(name) and not is_reserved(name)

    @property
    def names(self) -> list[str]:
        templates = (name for name in self.templates if not name.startswith(BUILT_IN))
        return [*sorted(templates), *sorted(CORE), *sorted(_registered)]

    def find(self, name: str) -> str | None:
        """The kind of this name, in any case. A name with no version gives the first, so a table keeps its meaning."""
        found = self.matching(name)
        if not found:
            load_entry_points()
            found = self.matching(name)
        return found[0] if found else None

    def matching(self, name: str) -> list[str]:
        """Every version that the name may mean."""
        wanted = normalise_name(name)
        return [
            known for known in self.names if wanted in (normalise_name(known), normalise_name(known.rpartition("_")[0]))
        ]

    def operation(self, name: str) -> type[ops.Operation] | None:
        if name == TERMS:
            from graphfm.graph.terms import Terms  # It needs numpy, which treaties load without.

            return Terms
        if name not in self.templates and name.removeprefix(BUILT_IN) not in _OPERATIONS and name not in _registered:
            load_entry_points()
        if name in _registered:
            return _registered[name].operation
        return None if name in self.templates else _OPERATIONS.get(name.removeprefix(BUILT_IN))

    def schema_path(self, name: str) -> Path | None:
        template = self.templates.get(name)
        if name in _registered:
            return None
        if template is None or template.parent == TEMPLATES:
            return SCHEMAS / f"{name.removeprefix(BUILT_IN)}.json"
        folders = [template.parent, template.parent / "schemas", template.parent.parent / "schemas"]
        if is_reserved(name):
            folders.append(SCHEMAS)
        places = (folder / f"{name}{suffix}" for folder in folders for suffix in (".schema.json", ".json"))
        return next((place for place in places if place.is_file()), None)

    def schema(self, name: str) -> Mapping[str, Any] | None:
        """None for a template that comes without one."""
        if name in _registered:
            return _registered[name].schema
        path = self.schema_path(name)
        if path is None:
            return None
        schema = builtin_schema(path.stem) if path.parent == SCHEMAS else read_json(path)
        if not isinstance(schema, dict) or "_schema" in schema:
            raise InputError(
                f"{path}: this is not a JSON Schema. Keep contracts and their schemas under different names."
            )
        if path.parent != SCHEMAS and isinstance(schema.get("properties"), dict):
            schema = {**schema, "properties": {name: _in_full(rules) for name, rules in schema["properties"].items()}}
        return _with_treaty_fields(schema) if schema.get("$ref") == _TREATY_FIELDS else schema


def _with_treaty_fields(schema: Mapping[str, Any]) -> dict[str, Any]:
    shared, own = _written_out("treaty")["properties"], schema.get("properties", {})
    rest = {keyword: value for keyword, value in schema.items() if keyword != "$ref"}
    return rest | {"properties": shared | own if isinstance(own, dict) else own}


def _in_full(rules: Any) -> Any:
    if not isinstance(rules, dict) or rules.get("$ref") != _REINSTATEMENTS:
        return rules
    return _written_out("reinstatements") | {keyword: value for keyword, value in rules.items() if keyword != "$ref"}


def _written_out(name: str) -> dict[str, Any]:
    """A definition of common.json, to stand in a schema so that tables, defaults and help see it."""
    text = json.dumps(builtin_schema("common")["$defs"][name])
    return dict(json.loads(text.replace('"#/', '"common.json#/')))
