"""A table that has been scanned, as a source."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from graphfm import limits
from graphfm.ledger.columns import type_series
from graphfm.ledger.source import RowIndex, Source
from graphfm.sources.layout import Layout
from graphfm.sources.tables.spill import SpillStore
from graphfm.sources.tables.stores import MemoryStore, Store, in_trials
from graphfm.sources.tables.thinning import thinned


@dataclass(frozen=True)
class Conversion:
    """How stored rows become a ledger's."""

    layout: Layout
    has_positive_losses: bool
    types: tuple[str, ...] = ("Loss",)
    type_of: Mapping[str, str] = field(default_factory=dict)
    """The record type that each spelling means. Stored rows have the spelling, or its position here."""
    numeric: Mapping[str, type[pl.DataType]] = field(default_factory=dict)
    """The type of each column that came as text."""

    def stored(self, columns: Sequence[str]) -> Layout:
        """With just what must be read to give these."""
        return self.layout.reading(columns, typed=len(self.types) > 1)

    def converted(self, rows: pl.DataFrame, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        """`rows` are in order of trial, and may have other trials too."""
        trial = rows["Trial"]
        if rows.height and not (trial[0] in trials and trial[-1] in trials):
            rows = in_trials(rows, trials)
        if floor >= 0 and self.types == ("Loss",):
            rows = thinned(rows, floor, self.has_positive_losses)
        types = type_series(self.types)
        value = rows["Value"]
        if len(self.types) == 1:
            kind = types.new_from_index(0, rows.height)
        elif rows["Type"].dtype == pl.String:
            kind = rows["Type"].replace_strict(self.type_of, return_dtype=types.dtype)
        else:
            kind = pl.Series("Type", self.type_of.values(), types.dtype).gather(rows["Type"])
        if self.has_positive_losses and "Loss" in self.types:
            negated = pl.Series("Value", 0 - value.to_numpy())
            value = negated.zip_with(kind == "Loss", value) if len(self.types) > 1 else negated
        return pl.DataFrame([rows["Trial"], rows["Time"], kind, value, *(self._typed(rows[name]) for name in columns)])

    def _typed(self, column: pl.Series) -> pl.Series:
        dtype = self.numeric.get(column.name)
        if dtype == pl.Float64 and column.dtype == pl.String:
            column = column.str.replace(",", ".", literal=True)
        column = column.cast(dtype) if dtype else column
        return column.fill_nan(None) if column.dtype.is_float() and column.is_nan().any() else column


@dataclass(frozen=True, eq=False)
class TableSource(Source):
    conversion: Conversion
    store: Store
    """The rows in order of trial, as threads read them."""
    remote_store: Store
    """And as workers on a cluster do, which prefer files to memory."""
    row_index: RowIndex | None
    """None once it has been narrowed."""
    owner: object = None
    """Keeps a temporary file alive."""

    @property
    def index(self) -> RowIndex:
        assert self.row_index is not None
        return self.row_index

    @property
    def is_stored(self) -> bool:
        return True

    def __getstate__(self) -> dict[str, Any]:
        """A temporary file goes with its process, so a whole table takes its rows along."""
        store = self.store
        if self.row_index is not None and isinstance(store, SpillStore):
            rows = MemoryStore(store.part(range(limits.TRIALS + 1), range(0)).read_columns(None))
            return vars(self) | {"store": rows, "remote_store": rows, "owner": None}
        return vars(self) | {"owner": None}

    def narrowed(self, trials: range, is_remote: bool) -> "TableSource":
        store = (self.remote_store if is_remote else self.store).part(trials, self.index.rows_holding(trials))
        return replace(self, store=store, remote_store=store, row_index=None, owner=None)

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        store = self.store if self.row_index is None else self.narrowed(trials, False).store
        return self.conversion.converted(store.read(self.conversion.stored(columns)), trials, columns, floor)
