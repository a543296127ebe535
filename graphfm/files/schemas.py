"""Where the JSON Schemas are, and words for what fails one."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from graphfm.messages import listed

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel has the schemas and the templates inside the package; a checkout has them beside it.
DATA = _PACKAGE if (_PACKAGE / "schemas").is_dir() else _PACKAGE.parent
SCHEMAS = DATA / "schemas"

JsonPath = tuple[str | int, ...]
_TYPE_WORDS = {
    "number": "a number, without quotes",
    "integer": "a whole number",
    "string": "text in quotes",
    "boolean": "true or false",
    "array": "a list in [ ]",
    "object": "an object in { }",
}


def json_path(path: JsonPath) -> str:
    return "$" + "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)


def children(value: Any) -> Iterable[tuple[Any, Any]]:
    """The keys and values of an object, or the positions and entries of a list. Other values have none."""
    if isinstance(value, list):
        return enumerate(value)
    return value.items() if isinstance(value, Mapping) else ()


def remedy(kind: str, detail: Any) -> str | None:
    """For an error of jsonschema-rs, by its keyword."""
    match kind:
        case "minimum":
            return f"Give {detail.limit} or more" + (": terms are positive amounts." if detail.limit == 0 else ".")
        case "exclusiveMinimum":
            return f"Give more than {detail.limit}."
        case "maximum":
            return f"Give {detail.limit} or less" + (": 20% is written 0.2." if detail.limit == 1 else ".")
        case "enum":
            return f"Choose from: {listed(detail.options)}."
        case "type":
            return f"Give {' or '.join(_TYPE_WORDS[name] for name in detail.types if name != 'null') or 'null'}."
        case "minItems" | "minLength" | "minProperties":
            return f"Give at least {detail.limit}."
    return None
