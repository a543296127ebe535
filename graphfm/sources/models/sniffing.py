"""Tells a loss model from other inputs, without the imports that it takes to open one."""

import os
from collections.abc import Mapping
from typing import Any

from graphfm.files.documents import read_json
from graphfm.files.paths import as_path
from graphfm.files.table import Table
from graphfm.names import normalise_name
from graphfm.sources.known import HEADERS

LOSS_MODEL = "LossModel_1.0"
_KIND_HEADERS = ("severity", "severitykind", "total", "totalkind")
LINE_HEADERS = frozenset({*_KIND_HEADERS, "count", "countkind", "countmean", "suminsured", "alpha", "cv"})
"""By these the header of a table of lines is found."""


def is_json_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and as_path(source).suffix.lower() in (".json", ".json5", ".jsonc")


def is_model_document(document: Any) -> bool:
    """Even if it has a fault, so that the fault is named."""
    if not isinstance(document, Mapping):
        return False
    kind = document.get("_schema")
    if isinstance(kind, str):
        return normalise_name(kind).startswith("lossmodel")
    return "lines" in document and set(document) <= {"lines", "correlations", "degrees_of_freedom", "currency"}


def is_model_file(source: Any) -> bool:
    return is_json_file(source) and is_model_document(read_json(as_path(source)))


def is_model_table(table: Table) -> bool:
    """It has words, and not amounts, under Severity or Total, and nothing that other losses have."""
    columns = [name for name in table.columns if normalise_name(name.replace(".", "")) in _KIND_HEADERS]
    if not columns or table.find(*HEADERS["Trial"], "EventId", "Loss", "Where"):
        return False
    head = table.head()
    return any(head.text(column).str.contains(r"^[A-Za-z][A-Za-z _-]+$").any() for column in columns)
