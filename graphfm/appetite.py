"""Limits of risk appetite, as a user writes them. docs/reference/decisions.md has their columns."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import polars as pl

from graphfm.figures import LimitUse
from graphfm.files.amounts import read_amounts
from graphfm.files.cells import Cells
from graphfm.files.dialect import Dialect
from graphfm.files.documents import read_json
from graphfm.files.paths import as_path
from graphfm.files.table import Table
from graphfm.graph.expression import column_names
from graphfm.messages import InputError, Problems, listed, quoted, suggest
from graphfm.names import near_miss, normalise_name

TAIL_MEASURES = ("aep", "oep", "aep_tvar", "oep_tvar", "result_tvar")
MEASURES = (*TAIL_MEASURES, "mean_loss", "premium", "limit")
_HEADERS = ("Id", "Measure", "Return period", "Basis", "Where", "Maximum")
_NOTE_HEADERS = ("note", "notes", "comment", "comments", "description", "owner")
_SHORT_FORM = re.compile(r"(?:(\w+)\s*:)?([^@=:]+)(?:@([^=]+))?=(.+)")


class Limit(NamedTuple):
    id: str
    measure: str
    period: float | None
    basis: str
    where: str | None
    maximum: float
    place: str
    """Where the user wrote it."""

    @property
    def is_net(self) -> bool:
        return self.basis == "net"

    @property
    def names(self) -> list[str]:
        """The tags and columns that it reads."""
        return column_names(self.where) if self.where else []

    def used(self, value: float) -> LimitUse:
        return LimitUse(self.id, self.measure, self.period, self.basis, self.where, value + 0.0, self.maximum)


class Appetite(NamedTuple):
    limits: Sequence[Limit] = ()
    files: Sequence[Path] = ()


def read_appetite(given: Any, dialect: Dialect | None = None) -> Appetite:
    """From a table, a text such as net:aep_tvar@200=140m, a row as a dict, or a list of any of those."""
    if isinstance(given, Appetite):
        return given
    limits: list[Limit] = []
    files: list[Path] = []
    for table in _tables(given, dialect):
        limits += _limits(table)
        files += table.files
    seen = set()
    for limit in limits:
        if limit.id in seen:
            raise InputError(f"{limit.place}: an earlier limit has the id {quoted(limit.id)}. Give each its own.")
        seen.add(limit.id)
    return Appetite(limits, files)


def _tables(given: Any, dialect: Dialect | None) -> Iterator[Table]:
    is_path = _is_path(given)
    if isinstance(given, list | tuple):
        for each in given:
            yield from _tables(each, dialect)
    elif is_path and str(given).lower().endswith(".json"):
        yield _of_json(given)
    elif isinstance(given, str) and not is_path:
        yield _of_short_form(given)
    elif isinstance(given, Mapping) and not any(isinstance(cell, list | tuple) for cell in given.values()):
        yield _of_rows([given], "the limit")
    elif given is not None:
        yield Table(given, set(map(normalise_name, _HEADERS)), dialect)


def _is_path(given: Any) -> bool:
    if isinstance(given, str):
        return "=" not in given or as_path(given).exists()
    return isinstance(given, os.PathLike)


def _of_json(path: str | Path) -> Table:
    rows = read_json(as_path(path))
    if not (isinstance(rows, list) and all(isinstance(row, Mapping) for row in rows)):
        raise InputError(f'{path} is no list of limits. Write [{{"measure": "mean_loss", "maximum": 100}}].')
    return _of_rows(rows, str(path), (as_path(path),))


def _of_short_form(text: str) -> Table:
    parts = _SHORT_FORM.fullmatch(text.strip())
    if not parts:
        raise InputError(f"--limit is {quoted(text)}. Write it as in net:aep_tvar@200=140m.")
    row = dict(zip(("Basis", "Measure", "Return period", "Maximum"), parts.groups(), strict=True))
    return _of_rows([row], f"--limit {text}")


def _of_rows(rows: Sequence[Mapping[str, Any]], name: str, files: tuple[Path, ...] = ()) -> Table:
    headers = dict.fromkeys(header for row in rows for header in row)
    texts = {header: [None if row.get(header) is None else str(row[header]) for row in rows] for header in headers}
    table = Table(pl.DataFrame(texts, dict.fromkeys(headers, pl.String)), (), Dialect(decimal="point"))
    table.origin.name, table.files = name, files
    return table


def _limits(table: Table) -> list[Limit]:
    _check_headers(table)
    cells = table.read()
    if not cells.frame.height:
        raise InputError(f"{table.origin.name} has no limits. Add a row for each.")
    values = {header: _values(cells, header, table.find(header)) for header in _HEADERS}
    table.origin.problems.raise_any()
    limits, problems = [], Problems()
    for row, line in enumerate(cells.lines):
        place = table.origin.name
        if table.files or cells.frame.height > 1:
            place += f", {table.origin.unit} {line}"
        try:
            limits.append(_limit({header: own[row] for header, own in values.items()}, place))
        except InputError as error:
            problems.append(f"{place}: {error}")
    problems.raise_any()
    return limits


def _check_headers(table: Table) -> None:
    """An unknown column is refused: if a column Desk were ignored, each desk's limit would apply to the whole book."""
    name = table.origin.name
    for column in table.columns:
        if normalise_name(column) not in (*map(normalise_name, _HEADERS), *_NOTE_HEADERS):
            meant = near_miss(column, _HEADERS)
            remedy = f"Did you mean {meant!r}?" if meant else "Choose rows under Where, and put remarks under Note."
            raise InputError(f"{name}: limits have the columns {listed(_HEADERS)}, and no {quoted(column)}. {remedy}")
    for header in ("Measure", "Maximum"):
        if not table.find(header):
            raise InputError(f"{name}: no column {header} among {listed(table.columns)}. Add it.")


def _values(cells: Cells, header: str, column: str | None) -> list[Any]:
    if column is None:
        return [None] * cells.frame.height
    if header not in ("Return period", "Maximum"):
        return cells.text(column).to_list()
    cells.reject(column, cells.text(column).str.contains("%").fill_null(False), "Give a number, and no percentage.")
    return read_amounts(cells, column)


def _limit(row: Mapping[str, Any], place: str) -> Limit:
    measure = _measure(row["Measure"] or "")
    basis = (row["Basis"] or "gross").lower()
    if basis not in ("gross", "net"):
        raise InputError(f"the basis is {quoted(row['Basis'])}. Give gross or net.")
    period = _return_period(row["Return period"], measure)
    maximum, where = row["Maximum"], row["Where"]
    if maximum is None or (maximum < 0 and measure != "result_tvar"):
        raise InputError(f"the maximum is {maximum or 'blank'}. Give an amount of 0 or more, such as 140m.")
    if where:
        column_names(where)  # Raises if it is no valid condition.
    name = row["Id"] or _default_id(measure, period, basis, where)
    return Limit(name, measure, period, basis, where, float(maximum), place)


def _measure(text: str) -> str:
    for measure in MEASURES:
        if normalise_name(measure) == normalise_name(text):
            return measure
    raise InputError(f"the measure is {quoted(text)}. {suggest(text, MEASURES)}")


def _return_period(period: float | None, measure: str) -> float | None:
    if measure not in TAIL_MEASURES:
        if period is not None:
            raise InputError(f"{measure} has no return period, and this gives {period:g}. Leave it blank.")
        return None
    if period is None or not period >= 1:
        raise InputError(f"{measure} needs a return period of 1 or more years. Give one, such as 200.")
    return float(period)


def _default_id(measure: str, period: float | None, basis: str, where: str | None) -> str:
    name = f"net:{measure}" if basis == "net" else measure
    if period:
        name += f"@{period:g}"
    if where:
        name += f" where {where}"
    return name
