"""The files that a Delta table's log says it holds now."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple, NoReturn
from urllib.parse import unquote

from graphfm.files.text import reading
from graphfm.messages import InputError, listed

LOG = "_delta_log"
# These change nothing that is read, or are refused where they are used.
_FEATURES = {"columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "v2Checkpoint", "vacuumProtocolCheck"}


class LoggedFiles(NamedTuple):
    present: dict[Path, dict[str, str | None]]
    """Each with its partition values."""
    ever_added: set[Path]


def replay(table: Path) -> LoggedFiles:
    present: dict[str, Any] = {}
    added: set[str] = set()
    settings: dict[str, Any] = {"metaData": {}, "protocol": {}}
    try:
        for commit in _commits(table):
            with reading(commit):
                actions = [json.loads(line) for line in commit.read_bytes().splitlines() if line.strip()]
            # A commit's lines have no order, and one that changes a file both removes and adds it.
            for action in actions:
                if action.get("remove"):
                    present.pop(unquote(action["remove"]["path"]), None)
                settings |= {name: action[name] for name in settings if action.get(name)}
            new = {unquote(action["add"]["path"]): action["add"] for action in actions if action.get("add")}
            present |= new
            added |= new.keys()
        _check(table, present, settings)
        values = {table / path: _partition(add) for path, add in present.items()}
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        _refuse(table, "has a damaged log")
    return LoggedFiles(values, {table / path for path in added})


def _partition(add: dict[str, Any]) -> dict[str, str | None]:
    return {name: str(text) if text else None for name, text in (add.get("partitionValues") or {}).items()}


def _commits(table: Path) -> list[Path]:
    with reading(table / LOG):
        commits = sorted(file for file in (table / LOG).iterdir() if re.match(r"\d+\.", file.name))
    last = max((int(file.name.partition(".")[0]) for file in commits), default=0)
    commits = [file for file in commits if re.fullmatch(r"\d+\.json", file.name)]
    if len(commits) != last + 1:
        _refuse(table, "lacks some commits in its log, and a checkpoint cannot be applied")
    return sorted(commits, key=lambda file: int(file.stem))


def _check(table: Path, present: dict[str, Any], settings: dict[str, Any]) -> None:
    protocol, options = settings["protocol"], settings["metaData"].get("configuration") or {}
    if protocol.get("minReaderVersion", 1) > 3:
        _refuse(table, f"needs reader version {protocol['minReaderVersion']}")
    if unknown := set(protocol.get("readerFeatures") or ()) - _FEATURES:
        _refuse(table, f"uses {listed(sorted(unknown))}, which cannot be applied")
    if options.get("delta.columnMapping.mode", "none") != "none":
        _refuse(table, "uses column mapping, which cannot be applied")
    for path, add in present.items():
        if add.get("deletionVector"):
            _refuse(table, f"has a deletion vector for {path}, which cannot be applied")
        if re.match(r"/|[a-z][a-z0-9+]*:/", path) or ".." in Path(path).parts:
            _refuse(table, f"has a part outside its folder, {path}")


def _refuse(table: Path, fault: str) -> NoReturn:
    raise InputError(f"{table}: this Delta table {fault}. Export its rows as plain Parquet.") from None
