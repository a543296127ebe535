"""Chooses a table's rows: by a filter, or as its layout has it. Also stacks loss columns that stand side by side."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import polars as pl

from graphfm.files.cells import Cells
from graphfm.files.table import Table
from graphfm.graph.expression import column_names
from graphfm.ledger.conditions import evaluate_condition
from graphfm.messages import InputError, listed, note, quoted, suggest, warn
from graphfm.names import normalise_name
from graphfm.sources.known import LOSS_COLUMN, KnownLayout

_NUMERIC_ROLES = ("Loss", "Value", "Rate", "Weight", "StdDevI", "StdDevC", "ExpValue")


class NoUsualRowsError(InputError):
    """A table has none of the rows that are read of its layout."""


def added_columns(table: Table, header: str) -> list[str]:
    """The columns that a header such as `A+B` adds. Empty if it is one header, which may have a plus in it."""
    if table.find(header) or "+" not in header:
        return []
    return [part.strip() for part in header.split("+")]


def stacked(table: Table, mapped: Mapping[str, str]) -> Table:
    """With a row for each of the columns of --column Loss=A+B, under that header."""
    header = next((header for role, header in mapped.items() if normalise_name(role) == "loss"), "")
    columns = [table.named(name, "--column") for name in added_columns(table, header)]
    if not columns:
        return table
    if len(set(columns)) < len(columns):
        raise InputError(f"--column Loss={header} names a column twice, which would count twice. Name each once.")
    kept = [name for name in table.columns if name not in columns]
    return table.derived([*kept, LOSS_COLUMN, header], partial(_stack, columns, header))


def _stack(columns: list[str], header: str, cells: Cells) -> Cells:
    others = cells.frame.with_columns(cells.lines).drop(columns)
    frames = [others.with_columns(pl.lit(name).alias(LOSS_COLUMN), cells.frame[name].alias(header)) for name in columns]
    return replace(cells, frame=pl.concat(frames, how="vertical_relaxed"))


def filter_columns(table: Table, condition: str, roles: Mapping[str, str]) -> dict[str, str | None]:
    """The table's column for each name in the condition, which may be a header or a role."""
    of_role = {normalise_name(role): column for role, column in roles.items()}
    return {name: table.find(name) or of_role.get(normalise_name(name)) for name in column_names(condition)}


class Selection:
    """`table` has just the rows that are read, and this counts the others as they go by."""

    def __init__(self, table: Table, known: KnownLayout, roles: Mapping[str, str], condition: str | None) -> None:
        self._name, self._condition = table.origin.name, condition
        self._numeric = {roles.get(role) for role in _NUMERIC_ROLES}
        self.columns: dict[str, str] = {}
        """The table's column for each name in the filter."""
        if condition:
            for name, column in filter_columns(table, condition, roles).items():
                if column is None:
                    raise InputError(f"{self._name}: --filter names no column {name!r}. {suggest(name, table.columns)}")
                self.columns[name] = column
        self._usual = known.usual_rows
        self._usual_column = table.find(self._usual.column) if self._usual else None
        if self._usual and self._usual.values and self._usual_column in self.columns.values():
            self._usual_column = None
        self._kept = 0
        self._filtered = 0
        self._unusual = Counter[str | None]()
        self.table = table.derived(table.columns, self._select) if condition or self._usual_column else table

    @property
    def left_out(self) -> dict[str, int]:
        unusual = {f"{self._usual_column} is {value or 'blank'}": count for value, count in self._unusual.items()}
        return unusual | ({f"they do not meet {self._condition}": self._filtered} if self._filtered else {})

    def check(self) -> None:
        """Says what was left out. Call it once the table has been read."""
        if self._usual and self._usual.values and self._unusual and not (self._kept or self._filtered):
            raise NoUsualRowsError(
                f"{self._name}: no row has a {self._usual_column} of {listed(self._usual.values)}.",
                "Choose its rows with --filter.",
            )
        if self._condition and self._filtered and not self._kept:
            warn(f"{self._name}: the filter {quoted(self._condition)} keeps no row. Check its spelling.")
        if self._usual and self._usual.reason and self._unusual:
            values = listed(sorted(value or "blank" for value in self._unusual))
            note(
                f"{self._name}: {self._unusual.total():,} rows whose {self._usual_column} is {values} are left out, "
                f"since {self._usual.reason}. To choose others, name that column in --filter."
            )

    def _select(self, cells: Cells) -> Cells:
        cells = replace(cells, frame=cells.frame.with_columns(cells.lines))
        if self._usual and self._usual_column:
            text = cells.text(self._usual_column)
            values = self._usual.values
            is_usual = text.is_not_null()
            if values:
                is_usual &= text.str.to_lowercase().is_in([value.lower() for value in values])
            self._unusual.update(dict(text.filter(~is_usual).value_counts(name="\0count").iter_rows()))
            cells = replace(cells, frame=cells.frame.filter(is_usual))
        if self._condition and cells.frame.height:
            read = [self._typed(cells, column).alias(name) for name, column in self.columns.items()]
            meets = evaluate_condition(pl.DataFrame(read or [cells.lines]), self._condition)
            self._filtered += int((~meets).sum())
            cells = replace(cells, frame=cells.frame.filter(meets))
        self._kept += cells.frame.height
        return cells

    def _typed(self, cells: Cells, column: str) -> pl.Series:
        return cells.numbers(column, required=False) if column in self._numeric else cells.frame[column]
