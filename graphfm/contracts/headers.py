"""Which field of a kind of contract each column of a table fills, and what form its cells have."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, NamedTuple

from graphfm.contracts.catalogue import builtin_schema
from graphfm.contracts.validate import COMMON_FIELDS, OUTER_FIELDS
from graphfm.files.dialect import Dialect
from graphfm.files.table import Table
from graphfm.names import normalise_name

Form = Literal["amount", "number", "time", "text", "flag", "names", "any"]
ID, TYPE, LOSSES, WHERE, RETRO = OWN_HEADERS = ("Id", "Type", "Losses", "Where", "Retro")
_MOST_ITEMS = 9
_OTHER_NAMES = {"expiration_date": ("Expiry", "ExpiryDate")}


class TableOptions(NamedTuple):
    """How a model's tables of contracts are read."""

    dialect: Dialect | None
    fields: Mapping[str, str]
    """The user's header for some fields."""
    kind: str | None
    """The kind of each contract that has no Type."""
    has_rates: bool
    """The run may have several currencies."""
    are_inherited: bool = False
    """`fields` and `kind` were given for another model, and hold only where they fit this one."""

    def mapped_columns(self, table: Table) -> dict[str, str]:
        """The field that the user has given to each column."""
        fields = self.fields.items()
        given = [(field, header) for field, header in fields if not (self.are_inherited and table.find(field))]
        return {column: field for field, header in given if (column := table.find(header))}


class Item(NamedTuple):
    """One object in a list, as in the header `Sublimit 2 where`."""

    word: str
    number: int


class Field(NamedTuple):
    path: tuple[str, ...]
    form: Form
    choices: tuple[Any, ...] = ()
    is_new: bool = False
    """The field came in a later release, so in an older table a column with its header may be a tag."""
    item: Item | None = None

    @property
    def name(self) -> str:
        if not self.item:
            return "_".join(self.path)
        number = f"_{self.item.number}" if self.item.number > 1 else ""
        return f"{self.item.word}{number}_{self.path[-1]}"

    def put(self, contract: dict[str, Any], value: Any) -> None:
        """A list or object that holds it is copied, and not changed. Raises TypeError if that has another form."""
        outer = contract.get(self.path[0])
        if self.item:
            entries = list(outer or ())
            entries += [{}] * (self.item.number - len(entries))
            entries[self.item.number - 1] = entries[self.item.number - 1] | {self.path[-1]: value}
            contract[self.path[0]] = entries
        elif len(self.path) > 1:
            contract[self.path[0]] = (outer or {}) | {self.path[-1]: value}
        else:
            contract[self.path[0]] = value

    @property
    def header(self) -> str:
        """As `templates table` writes it."""
        name = self.name
        return _OTHER_NAMES[name][0] if name in _OTHER_NAMES else short_name(name).replace("_", " ").capitalize()


def fields_of(schema: Mapping[str, Any]) -> list[Field]:
    """A field that is an object may also be given by its parts, each in a column."""
    return list(_fields(schema, (), "x-since" in schema))


def by_header(fields: list[Field]) -> dict[str, Field]:
    """Under each normalised header that names it. A whole name wins over one that lacks its ending."""
    names = [(field.name, field) for field in fields]
    names += [(f"{each.item.word}_{each.item.number}_{each.path[-1]}", each) for each in fields if each.item]
    found = {
        normalise_name(other): field
        for name, field in names
        for other in (short_name(name), *_OTHER_NAMES.get(name, ()))
    }
    return found | {normalise_name(name): field for name, field in names}


def resolved_rules(rules: Any) -> tuple[str, dict[str, Any]]:
    """The name of the definition in common.json that a field refers to, if any, and its rules with those added."""
    own = rules if isinstance(rules, dict) else {}
    shared = own.get("$ref", "").rpartition("/")[2]
    return shared, builtin_schema("common")["$defs"].get(shared, {}) | own


def short_name(name: str) -> str:
    return name.removesuffix("_value").removesuffix("_date")


def _fields(schema: Mapping[str, Any], outer: tuple[str, ...], is_new: bool) -> Iterator[Field]:
    for name, own in schema.get("properties", {}).items():
        shared, rules = resolved_rules(own)
        if (not outer and (name in COMMON_FIELDS or name == "_internal_year")) or shared in OUTER_FIELDS:
            continue
        field = Field(
            path=(*outer, name),
            form=_form(shared, rules),
            choices=tuple(rules.get("enum", ())),
            is_new=is_new or "x-since" in rules,
        )
        yield field
        yield from _fields(rules, field.path, field.is_new)
        if "x-item" in rules:
            parts = list(_fields(rules["items"], field.path, field.is_new))
            for number in range(1, _MOST_ITEMS + 1):
                yield from (part._replace(item=Item(rules["x-item"], number)) for part in parts)


def _form(shared: str, rules: Mapping[str, Any]) -> Form:
    types = rules.get("type") or [
        {str: "string", bool: "boolean"}.get(type(each), "number") for each in rules.get("enum", ())
    ]
    types = {types} if isinstance(types, str) else set(types) - {"null"}
    if shared in ("amount", "limit", "time"):
        return "time" if shared == "time" else "amount"
    if "x-notation" in rules or types == {"string"} or shared == "id":
        return "text"
    if types & {"number", "integer"} and "string" not in types:
        return "number"
    if "array" in types and rules.get("items", {}).get("type") == "string":
        return "names"
    return "flag" if types == {"boolean"} else "any"
