"""A model as its user wrote it, with only its shares changed."""

import gzip
import json
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from pathlib import Path
from typing import Any

from graphfm.contracts.book import BookEntries
from graphfm.contracts.load import Written, entries_by_id
from graphfm.contracts.shares import share_path
from graphfm.contracts.table import ContractTable
from graphfm.files.dialect import Dialect
from graphfm.files.documents import read_text
from graphfm.files.editing import Edit, edited_json, edited_table
from graphfm.files.schemas import JsonPath
from graphfm.messages import InputError, note, warn

Changes = Mapping[str, tuple[float, float]]
"""The old share and the new, by id."""


def check_format(model: Path, target: Path) -> None:
    is_alike = target.suffix.lower()[:5] == model.suffix.lower()[:5]  # So .json, .json5 and .jsonc are alike.
    if target.name != "-" and not is_alike:
        raise InputError(f"-o writes a copy of {model} with the new shares. End its name in {model.suffix} too.")


def with_shares(written: Written, changes: Changes, model: Path, target: Path) -> bytes:
    """What `target` is to hold."""
    if written.names_files and target.resolve().parent != model.resolve().parent:
        warn(f"{target} names its losses by their paths from the folder of {model}. Move it there before you run it.")
    if written.document is None:
        assert written.entries is not None
        content = _table(written.tables[0], written.entries, changes, written.dialect)
        return gzip.compress(content) if target.suffix.lower() == ".gz" else content
    if written.tables:
        assert written.entries is not None
        note(f"{target} lists the contracts of the tables that {model} names, so that those stay as they are.")
        return json.dumps(_in_one_document(written.document, written.entries, changes), indent=1).encode()
    if written.entries:
        places = {name: entry.path for name, entry in entries_by_id(written.entries).items()}
    else:
        places = dict.fromkeys(changes, ())
    values: dict[JsonPath, float] = {}
    for name, (old, new) in changes.items():
        within = share_path(_at(written.document, places[name]), old) or ()
        values[(*places[name], *within)] = new
    present = {path: "share" in _at(written.document, path) for path in values}
    return edited_json(read_text(model), "share", values, present).encode()


def _table(table: ContractTable, entries: BookEntries, changes: Changes, dialect: Dialect) -> bytes:
    rows = {name: int(entry.path[-1]) for name, entry in entries_by_id(entries).items()}
    usual = next((row.columns["share"] for row in table.rows if "share" in row.columns), "Share")
    edits = [
        Edit(table.lines[rows[name]], table.rows[rows[name]].columns.get("share", usual), new)
        for name, (_, new) in changes.items()
    ]
    return edited_table(table.table, edits, dialect)


def _in_one_document(book: Mapping[str, Any], entries: BookEntries, changes: Changes) -> dict[str, Any]:
    stages: dict[int, list[Any]] = {0: []}
    for (stage, _), (name, entry) in zip(entries, entries_by_id(entries).items(), strict=True):
        contract = json.loads(json.dumps(entry.contract))
        if name in changes:
            old, new = changes[name]
            _at(contract, share_path(contract, old) or ())["share"] = new
        stages.setdefault(stage, []).append(contract)
    return {**book, "contracts": stages.pop(0), "retro": list(stages.values())}


def _at(document: Any, path: JsonPath) -> Any:
    return reduce(getitem, path, document)
