"""Where a contract's share is written."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from graphfm.contracts.catalogue import builtin_schema
from graphfm.files.schemas import SCHEMAS, JsonPath, children


def share_path(written: Mapping[str, Any], share: float) -> JsonPath | None:
    """The path of the object that has the contract's share, or would have it. None if none can."""
    if _takes_share(written):
        return ()
    for field in ("vertices", "steps"):
        vertices = written.get(field) or ()
        treaties = [n for n, each in enumerate(vertices) if each.get("_schema") != "LossSet_1.0"]
        if len(treaties) == 1 and _takes_share(vertices[treaties[0]]):
            return field, treaties[0]
    found = list(_holders(written, share, ())) if share != 1 else []
    return found[0] if len(found) == 1 else None


def _takes_share(written: Mapping[str, Any]) -> bool:
    return "share" in written or written.get("_schema") in _kinds_with_shares()


@cache
def _kinds_with_shares() -> frozenset[str]:
    kinds = (file.stem for file in SCHEMAS.glob("*_*.json"))
    return frozenset(kind for kind in kinds if {"share", "max_share"} <= builtin_schema(kind)["properties"].keys())


def _holders(value: Any, share: float, path: JsonPath) -> Iterator[JsonPath]:
    if isinstance(value, Mapping) and "_schema" in value and value.get("share") == share:
        yield path
    else:
        for part, inner in children(value):
            yield from _holders(inner, share, (*path, part))
