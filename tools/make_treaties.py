"""Writes graphfm/treaties.py from the schemas. Run it after changing one: python tools/make_treaties.py"""

import json
import subprocess
import sys
import textwrap
from pathlib import Path

ROOT = Path(__file__).parent.parent
TARGET = ROOT / "graphfm" / "treaties.py"
SHARED = {
    "amount": "float",
    "limit": "float",
    "fraction": "float",
    "time": "float | str | date",
    "currency": "str",
    "columns": "str | Sequence[str]",
    "allocation": 'Literal["proportional", "chronological"]',
    "losses": "Losses",
    "where": "str",
    "id": "str | int",
    "meta": "Any",
    "replaces": "str | int",
    **dict.fromkeys(("min_share", "max_share", "share_step", "min_line"), "float"),
}
PLAIN = {"number": "float", "integer": "int", "string": "str", "boolean": "bool", "object": "Mapping[str, Any]"}
HEAD = '''"""A typed function for each kind of treaty. Each gives the contract as a dict, as JSON has it.

tools/make_treaties.py writes this file from the schemas.
"""

import os
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any, Literal

Contract = dict[str, Any]
_File = str | os.PathLike[str] | Mapping[str, Any]
Losses = _File | Sequence[_File]


def _contract(kind: str, fields: Mapping[str, Any]) -> Contract:
    return {"_schema": kind} | {name: value for name, value in fields.items() if value is not None}
'''


def annotation(name, rules):
    if "$ref" in rules or name == "index":
        return SHARED[rules.get("$ref", "losses").rpartition("/")[2]]
    if "enum" in rules:
        return f"Literal[{', '.join(map(json.dumps, rules['enum']))}]"
    kinds = [rules["type"]] if isinstance(rules["type"], str) else rules["type"]
    items = annotation("", rules["items"]) if "items" in rules else "Any"
    return " | ".join(PLAIN.get(kind, f"Sequence[{items}]") for kind in kinds if kind != "null")


def function(schema):
    fields = {name: rules for name, rules in schema["properties"].items() if name[0] not in "_$"}
    fields = {name: rules for name, rules in fields.items() if "x-alias-of" not in rules}
    parameters, lines = [], []
    for name, rules in fields.items():
        kind = annotation(name, rules)
        optional = kind if kind == "Any" else f"{kind} | None"
        parameters.append(f"{name}: {kind}" if name in schema["required"] else f"{name}: {optional} = None")
        default = f" The default is {json.dumps(rules['default'])}." if rules.get("default") else ""
        text = f"{name}: {rules['description']}{default}"
        lines += textwrap.wrap(text, 120, initial_indent=" " * 8, subsequent_indent=" " * 12)
    return "\n".join(
        [
            f"def {schema['title'].rpartition('_')[0]}(*, {', '.join(parameters)},) -> Contract:",
            f'    """{schema["description"]}\n\n    Args:',
            *lines,
            f'    """\n    return _contract("{schema["title"]}", locals())\n',
        ]
    )


def source():
    schemas = [json.loads(path.read_bytes()) for path in sorted((ROOT / "schemas").glob("*_*.json"))]
    treaties = [each for each in schemas if "share" in each["properties"] or each["title"] == "Inuring_1.0"]
    text = "\n\n".join([HEAD, *map(function, treaties)])
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", str(TARGET)]
    return subprocess.run(command, input=text, capture_output=True, encoding="utf-8", check=True, cwd=ROOT).stdout


if __name__ == "__main__":
    TARGET.write_text(source(), "utf-8")
