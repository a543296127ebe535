"""The cases in a template's tests file: a contract, some losses, and the means that they should give."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from graphfm.contracts.catalogue import TESTS_SUFFIX
from graphfm.contracts.validate import FaultError, Validator
from graphfm.files.documents import read_json
from graphfm.files.schemas import json_path
from graphfm.messages import InputError, Problems

_ROWS = {"type": "array", "items": {"type": "object"}}
_SCHEMA = {
    "properties": {
        "name": {"type": "string"},
        "contract": {"type": ["object", "array"]},
        "losses": _ROWS,
        "files": {"type": "object", "additionalProperties": _ROWS},
        "rates": {"type": "object", "additionalProperties": {"type": "number"}},
        "trials": {"type": "integer", "minimum": 1},
        "expect": {"type": "object", "additionalProperties": {"type": "number"}, "minProperties": 1},
    },
    "required": ["name", "contract", "expect"],
}


class Case(NamedTuple):
    name: str
    contract: Any
    tables: Mapping[str | None, Sequence[Mapping[str, Any]]]
    """The rows of each file that the contract names, and under None those of its ledger."""
    trials: int | None
    rates: Mapping[str, float] | None
    expect: Mapping[str, float]


def read_cases(folder: Path) -> list[tuple[Path, Case]]:
    """Raises all that is wrong with any of the folder's tests files."""
    validator, problems, cases = Validator("A case", _SCHEMA), Problems(), []
    for file in sorted([*folder.glob(f"*{TESTS_SUFFIX}"), *folder.glob(f"templates/*{TESTS_SUFFIX}")]):
        written = read_json(file)
        if not isinstance(written, list) or not all(isinstance(each, dict) for each in written):
            raise InputError(f"{file}: this is no list of cases. Give each a name, contract, losses and expect.")
        for position, each in enumerate(written):
            try:
                cases.append((file, _case(validator.check(each))))
            except FaultError as error:
                problems += [f"{file}, at {json_path(path)}: {why}" for path, why in error.under(position)]
    problems.raise_any()
    return cases


def _case(fields: Mapping[str, Any]) -> Case:
    tables = {None: fields["losses"] or [], **(fields["files"] or {})}
    numbers = [row["Trial"] for rows in tables.values() for row in rows if isinstance(row.get("Trial"), int)]
    trials = fields["trials"]
    if not trials and numbers:
        trials = max(numbers) + 1 if min(numbers) == 0 else max(numbers)
    return Case(fields["name"], fields["contract"], tables, trials, fields["rates"], fields["expect"])
