"""Tells what kind of input a file is, by its headers."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal

from graphfm.files.dialect import Dialect
from graphfm.files.paths import S3Path
from graphfm.files.stream import has_header
from graphfm.files.table import Table
from graphfm.messages import InputError, hushed
from graphfm.names import normalise_name
from graphfm.sources.known import EXPECTED, HEADERS
from graphfm.sources.layout import TIME_ROLES
from graphfm.sources.models.sniffing import LINE_HEADERS, is_model_table

InputKind = Literal["model", "losses", "rates", "timeline", "view"]
_OF_TIMELINES = {
    *(
        normalise_name(header)
        for role in (*TIME_ROLES, "Trial", "EventId", "ModelCode", "Weight")
        for header in HEADERS[role]
    ),
    *("quantile", "occyear", "occdateid"),
}


def kind_of_input(path: Path, dialect: Dialect, is_contract_kind: Callable[[str], object]) -> InputKind:
    if path.suffix.lower() == ".bin":
        return "losses" if has_header(path) else "timeline"
    try:
        with hushed():  # Its own reader will say all that there is to say.
            table = Table(path, EXPECTED | LINE_HEADERS | {"where", "id", "attachment", "limit", "roe"}, dialect)
            column = table.find("Type", "_schema")
            kinds = set(table.head().text(column).drop_nulls()) if column else set()
    except InputError:
        if _may_be_model(path):
            return "model"
        raise
    if any(map(is_contract_kind, kinds)):
        return "model"
    return _kind_by_headers(table, path)


def _kind_by_headers(table: Table, path: Path) -> InputKind:
    has_trials = table.find(*HEADERS["Trial"])
    has_events = table.find("EventId")
    if is_model_table(table):
        return "losses"
    if not (has_trials or has_events):
        if table.find("Severity", "Frequency") and not table.find("Loss", "Type", "Limit"):
            return "view"
        if table.find("Currency") and table.find("Rate"):
            return "rates"
    if table.find("cur_from"):
        return "rates"
    if has_trials and has_events and set(map(normalise_name, table.columns)) <= _OF_TIMELINES:
        return "timeline"
    return "losses" if has_events or _holds_losses(table, path, bool(has_trials)) else "model"


def _holds_losses(table: Table, path: Path, has_trials: bool) -> bool:
    """A table of contracts may have a column of losses too, but it has terms and no trials."""
    has_terms = table.find("Attachment", "Limit", "Inception", "Share", "Losses", "LocNumber" if path.is_dir() else "")
    names = list(map(normalise_name, table.columns))
    if not has_terms:
        return any("loss" in name or name == "value" for name in names)
    return has_trials and any(name.endswith("loss") or name == "value" for name in names)


def _may_be_model(path: Path) -> bool:
    """A path that is no table may be a folder of OED files, unless it is in S3."""
    return not isinstance(path, S3Path) and (path.is_dir() or not path.suffix)
