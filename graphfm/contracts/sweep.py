"""One contract with each combination of some values for its fields."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product
from math import prod
from typing import Any

from graphfm import limits
from graphfm.contracts.headers import Field, by_header, fields_of
from graphfm.contracts.notation import amount
from graphfm.messages import InputError, quoted, suggest
from graphfm.names import normalise_name

Vary = Mapping[str, Sequence[Any]]
_LINK_FIELDS = ("cascades_from", "protects")
"""Each holds the id of another contract."""


def alternatives(
    contract: Mapping[str, Any], schema: Mapping[str, Any], vary: Vary
) -> list[tuple[dict[str, Any], dict[str, Any]]]:
    """Each contract, and the terms that were varied. Text is read as a table's cells are."""
    fields = [*fields_of(schema), Field(("losses",), "text"), Field(("where",), "text")]
    known = by_header(fields)
    chosen: dict[Field, list[Any]] = {}
    for name, values in vary.items():
        if (field := known.get(normalise_name(name.replace(".", "_")))) is None:
            hint = suggest(name, [_shown(each) for each in fields])
            raise InputError(f"--vary: {contract['_schema']} has no field {name!r}. {hint}")
        given = [values] if isinstance(values, str) else list(values)
        read = [_value(field, each) if isinstance(each, str) else each for each in given]
        if field in chosen or not read or len(set(map(repr, read))) < len(read):
            raise InputError(f"--vary: give {name} once, with different values separated by commas.")
        chosen[field] = read
    if prod(map(len, chosen.values())) > limits.ALTERNATIVES:
        raise InputError(
            f"--vary makes more than the limit of {limits.ALTERNATIVES:,} alternatives. Give fewer values."
        )
    made = []
    for values in product(*chosen.values()):
        terms = {_shown(field): value for field, value in zip(chosen, values, strict=True)}
        own = dict(contract)
        for field, value in zip(chosen, values, strict=True):
            field.put(own, value)
        own["id"] = ", ".join(f"{name}={value}" for name, value in terms.items())
        made.append((own, terms))
    return made


def _shown(field: Field) -> str:
    return field.name if field.item else ".".join(field.path)


def varied_contract(contracts: Mapping[str, Mapping[str, Any]], vary: Vary) -> tuple[str, Vary]:
    """The id of the contract to vary, and `vary` without that id before its fields.

    If no field has an id before it, it is the contract that depends on all the others.
    """
    id_before = {
        name: max((each for each in contracts if name.startswith(f"{each}.")), key=len, default="") for name in vary
    }
    chosen = set(id_before.values()) - {""} if len(contracts) > 1 else set()
    if len(chosen) == 1:
        return chosen.pop(), {name.removeprefix(f"{id_before[name]}."): values for name, values in vary.items()}
    tops = []
    if not chosen:
        tops = [name for name in contracts if len(_needed(contracts[name], name, contracts)) + 1 == len(contracts)]
    if len(tops) != 1:
        raise InputError(
            "--vary needs a model of one contract, or the id of one before each field, "
            f"as in --vary {next(iter(contracts))}.limit_value=10m,20m."
        )
    return tops[0], vary


def with_linked(alternative: dict[str, Any], name: str, contracts: Mapping[str, Any]) -> dict[str, Any]:
    """The alternative, and its own copy of each contract that affects it, keyed by their ids in `contracts`."""
    ids = {each: f"{each} ({alternative['id']})" for each in _needed(alternative, name, contracts)}
    copies = {name: alternative.copy()} | {each: contracts[each] | {"id": new} for each, new in ids.items()}
    ids[name] = alternative["id"]
    for copy in copies.values():
        copy.update({field: ids[str(copy[field])] for field in _LINK_FIELDS if str(copy.get(field)) in ids})
        if (group := copy.get("limit_group")) is not None:
            copy["limit_group"] = f"{group} ({alternative['id']})"
            if group == alternative.get("limit_group") and alternative.get("group_limit_value") is not None:
                copy["group_limit_value"] = alternative["group_limit_value"]
    return copies


def _needed(contract: Mapping[str, Any], name: str, contracts: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """The ids of the other contracts that affect this one, directly or through others."""
    found = [name]
    for each in found:
        own = contract if each == name else contracts[each]
        named = {str(own[field]) for field in _LINK_FIELDS if own.get(field) is not None}
        group = own.get("limit_group")
        found += [
            other
            for other, terms in contracts.items()
            if other not in found and (other in named or (group is not None and terms.get("limit_group") == group))
        ]
    return found[1:]


def _value(field: Field, text: str) -> Any:
    text = text.strip()
    if field.form == "amount" and text.lower() in ("unlimited", "none"):
        return None
    if field.form in ("amount", "number", "any") or (field.form == "time" and text.isdecimal()):
        with suppress(ValueError):
            if not re.match(r"0\d", text):
                return amount(text)
        if field.form != "any":
            raise InputError(f"--vary: {_shown(field)} is {quoted(text)}. Give numbers such as 10m,20m or 15%,20%.")
    return {"true": True, "false": False}.get(text.lower(), text) if field.form == "flag" else text
