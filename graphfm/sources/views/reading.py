"""Reads the rules of a view."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from graphfm import limits
from graphfm.files.cells import Cells
from graphfm.files.dialect import Dialect
from graphfm.files.documents import read_json
from graphfm.files.paths import as_path
from graphfm.files.table import Table
from graphfm.graph.expression import column_names, parse_condition
from graphfm.ledger.conditions import evaluate_formula
from graphfm.ledger.facts import Rule, View
from graphfm.messages import InputError, listed, quoted, warn
from graphfm.names import near_miss, normalise_name
from graphfm.sources.models.sniffing import is_json_file

_HEADERS = ("Where", "Severity", "Frequency")
_NOTE_HEADERS = ("note", "notes", "comment", "comments", "why", "reason", "name", "id", "description", "source")
_NUMBER = r"^[-+(]?[\d\s.,']+([eE][-+]?\d+)?\s*%?\)?$"


def read_view(source: Any, dialect: Dialect | None) -> View:
    """From a table, or from a list of rules or a JSON file of one."""
    if isinstance(source, View):
        return source
    table = _table(source, dialect)
    name = table.origin.name
    where = table.find("Where")
    severity = table.find("Severity")
    frequency = table.find("Frequency")
    _check_headers(table)
    cells = table.read()
    count = cells.frame.height
    if not 0 < count <= limits.RULES:
        raise InputError(f"{name} has {count:,} rules. Give from 1 to the limit of {limits.RULES:,}, one in each row.")
    conditions = _conditions(cells, where) if where else [None] * count
    severities = _severities(cells, severity) if severity else [1.0] * count
    frequencies = _factors(cells, frequency) if frequency else [1.0] * count
    if frequency:
        is_large = pl.Series(frequencies) > limits.FREQUENCY
        cells.reject(frequency, is_large, f"Give a factor up to the limit of {limits.FREQUENCY}: 10% more is 1.1.")
    table.origin.problems.raise_any()
    places = [f"{name}, {table.origin.unit} {line}" for line in cells.lines]
    return View(name, list(map(Rule, conditions, severities, frequencies, places)), table.files)


def _table(source: Any, dialect: Dialect | None) -> Table:
    path = as_path(source) if is_json_file(source) else None
    rules = read_json(path) if path else source
    if _is_one_rule(rules):
        rules = [rules]
    if isinstance(rules, list | tuple) or path:
        if not (isinstance(rules, list | tuple) and all(isinstance(rule, Mapping) for rule in rules)):
            raise InputError(f'{path or "The view"} is no list of rules. Write [{{"where": ..., "severity": 1.1}}].')
        rules = _as_text_columns(rules)
        dialect = Dialect(decimal="point")
    table = Table(rules, set(map(normalise_name, _HEADERS)), dialect)
    if not table.files:
        table.origin.name = str(path or "the view")
        table.files = (path,) if path else ()
    return table


def _is_one_rule(given: Any) -> bool:
    """A mapping of single values is a rule. One of lists is a table."""
    return isinstance(given, Mapping) and all(isinstance(cell, str | int | float | None) for cell in given.values())


def _as_text_columns(rules: Sequence[Mapping[Any, Any]]) -> dict[str, list[str | None]]:
    """They are text because a column may hold both numbers and formulas."""
    rows = [{str(name).title(): cell for name, cell in rule.items() if cell is not None} for rule in rules]
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [str(row[name]) if name in row else None for row in rows] for name in names}


def _check_headers(table: Table) -> None:
    """Unknown columns are errors: to ignore a column of perils would apply each peril's rule to all rows."""
    for column in table.columns:
        if normalise_name(column) not in (*map(normalise_name, _HEADERS), *_NOTE_HEADERS):
            meant = near_miss(column, _HEADERS)
            remedy = f"Did you mean {meant!r}?" if meant else "Choose rows under Where, and put remarks under Note."
            raise InputError(
                f"{table.origin.name}: a view has the columns {listed(_HEADERS)}, and no {quoted(column)}. {remedy}"
            )
    if not table.find("Severity", "Frequency"):
        raise InputError(
            f"{table.origin.name}: no column Severity or Frequency among {listed(table.columns)}. Add one."
        )


def _conditions(cells: Cells, column: str) -> list[str | None]:
    texts: list[str | None] = cells.text(column).to_list()
    for row, text in enumerate(texts):
        try:
            if text:
                parse_condition(text)
        except InputError as error:
            _reject_row(cells, row, str(error))
    return texts


def _severities(cells: Cells, column: str) -> list[float | str]:
    texts = cells.text(column)
    is_number = texts.str.contains(_NUMBER)
    numbers = cells.frame.with_columns(pl.when(is_number).then(pl.col(column)).alias(column))
    severities: list[float | str] = [*_factors(Cells(numbers, cells.origin), column)]
    for row in (~is_number).arg_true():
        try:
            severities[row] = _formula(texts[row])
        except InputError as error:
            _reject_row(cells, row, str(error))
    return severities


def _formula(text: str) -> float | str:
    """A formula that reads no column is worked out, and given as a number."""
    parse_condition(text)
    if column_names(text):
        return text
    (factor,) = evaluate_formula(pl.DataFrame({"": [0]}), text, is_amount=True)
    if factor is None or not 0 <= factor < 1e100:
        raise InputError(f"the severity {quoted(text)} is {factor}. Give a factor of 0 or more.")
    return float(factor)


def _factors(cells: Cells, column: str) -> list[float]:
    texts = cells.text(column)
    factors = cells.numbers(column, required=False).fill_null(1.0)
    is_change = (factors < 0) | texts.str.starts_with("+").fill_null(False)
    cells.reject(column, is_change, "Give a factor of 0 or more: 15% more is 1.15, and 10% less is 0.9.")
    cells.reject(column, factors > 1e100, "Give a smaller factor.")
    for line, text, factor in zip(cells.lines, texts, factors, strict=True):
        if re.search("%", text or "") and 0 < factor < 0.5:
            warn(
                f"{cells.origin.name}, {cells.origin.unit} {line}: {column} is {text}, which multiplies by {factor:g}. "
                f"For {text} more, write {1 + factor:g}."
            )
    return factors.to_list()


def _reject_row(cells: Cells, row: int, text: str) -> None:
    cells.origin.problems.append(f"{cells.origin.name}, {cells.origin.unit} {cells.lines[row]}: {text}")
