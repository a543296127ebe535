"""Tells what kind of input a file is, by its headers."""

from collections.abc import Callable
from pathlib import Path
from typing import Literal

from graphfm.files.dialect import Dialect
from graphfm.files.paths import S3Path
from graphfm.files.stream import has_header
from graphfm.files.table import Table
from graphfm.messages import InputError, hushed, normalise_name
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
    has_trials, has_events = table.find(*HEADERS["Trial"]), table.find("EventId")
    if any(map(is_contract_kind, kinds)):
        return "model"
    if is_model_table(table):
        return "losses"
    if table.find("Severity", "Frequency") and not (has_trials or has_events or table.find("Loss", "Type", "Limit")):
        return "view"
    if table.find("cur_from") or (table.find("Currency") and table.find("Rate") and not (has_events or has_trials)):
        return "rates"
    if has_trials and has_events and set(map(normalise_name, table.columns)) <= _OF_TIMELINES:
        return "timeline"
    has_terms = table.find("Attachment", "Limit", "Inception", "Share", "Losses", "LocNumber" * path.is_dir())
    has_losses = any(normalise_name(name).endswith("loss") for name in table.columns) or table.find("Value")
    return "losses" if has_events or (has_losses and (has_trials or not has_terms)) else "model"


def _may_be_model(path: Path) -> bool:
    """Such as a folder of OED files, which cannot be in S3."""
    return not isinstance(path, S3Path) and (path.is_dir() or not path.suffix)
