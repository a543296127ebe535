"""Where a contract's share is written."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from graphfm.contracts.catalogue import builtin_schema
from graphfm.files.schemas import SCHEMAS, JsonPath


def share_path(written: Mapping[str, Any], share: float) -> JsonPath | None:
    """That of the object whose field `share` it is, or would be. None if it has no such field."""
    if _takes_share(written):
        return ()
    for field in ("vertices", "steps"):
        inner = [(n, each) for n, each in enumerate(written.get(field) or ()) if each.get("_schema") != "LossSet_1.0"]
        if len(inner) == 1 and _takes_share(inner[0][1]):
            return field, inner[0][0]
    found = list(_holders(written, share, ())) if share != 1 else []
    return found[0] if len(found) == 1 else None


def _takes_share(written: Mapping[str, Any]) -> bool:
    return "share" in written or written.get("_schema") in _kinds_with_shares()


@cache
def _kinds_with_shares() -> frozenset[str]:
    kinds = (file.stem for file in SCHEMAS.glob("*_*.json"))
    return frozenset(
        kind for kind in kinds if "max_share" in (fields := builtin_schema(kind)["properties"]) and "share" in fields
    )


def _holders(value: Any, share: float, path: JsonPath) -> Iterator[JsonPath]:
    if isinstance(value, Mapping) and "_schema" in value and value.get("share") == share:
        yield path
    elif isinstance(value, Mapping | list):
        for part, inner in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _holders(inner, share, (*path, part))
