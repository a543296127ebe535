"""What each item or summary of an Oasis run stands for: a gul_summary_map, or a summary-info file."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from graphfm.files.cells import Cells
from graphfm.files.dialect import Dialect
from graphfm.files.table import Table, find_table
from graphfm.jit import Longs
from graphfm.ledger.columns import CORE
from graphfm.ledger.keys import as_whole
from graphfm.ledger.source import NO_FLOOR, Wrapper
from graphfm.messages import InputError, listed, quoted
from graphfm.names import normalise_name

IDS = ("item_id", "summary_id")
_EXPECTED = {*map(normalise_name, IDS), "portnumber", "accnumber", "locnumber", "perilid", "coveragetypeid"}
_BOOKKEEPING = {"tiv", "locid", "locidx", "accidx", "coverageid", "layerid", "aggid", "notset"}


@dataclass(frozen=True, eq=False)
class Lookup:
    """Metadata that a ledger's rows get by their id."""

    name: str
    column: str
    """The column that has the ids."""
    ids: Longs
    """Ascending."""
    rows: pl.DataFrame

    def positions(self, ids: pl.Series) -> pl.Series:
        given = ids.cast(pl.Int64, strict=False).fill_null(np.iinfo(np.int64).min).to_numpy()
        is_dense = self.ids[-1] - self.ids[0] == len(self.ids) - 1
        place = given - self.ids[0] if is_dense else np.searchsorted(self.ids, given)
        place = place.clip(0, len(self.ids) - 1)
        unlisted = np.flatnonzero(self.ids.take(place) != given)
        if len(unlisted):
            first = ids[int(unlisted[0])]
            raise InputError(
                f"The ledger has a loss for {self.column} {quoted(first)}, which {self.name} does not list. "
                "Give --items the file of the same run."
            )
        return pl.Series(place.astype(np.uint32))

    def without(self, taken: Collection[str]) -> "Lookup":
        kept = [name for name in self.rows.columns if normalise_name(name) not in taken]
        return replace(self, rows=self.rows.select(kept))


@dataclass(frozen=True, eq=False)
class WithItems(Wrapper):
    lookup: Lookup

    def inner_columns(self, columns: Sequence[str]) -> Sequence[str]:
        added = self.lookup.rows.columns
        return list(dict.fromkeys(self.lookup.column if name in added else name for name in columns))

    def read(self, trials: range, columns: Sequence[str], floor: float) -> pl.DataFrame:
        """No floor applies, so that every row's item is checked."""
        rows = self.inner.read(trials, self.inner_columns(columns), NO_FLOOR)
        if added := [name for name in columns if name in self.lookup.rows.columns]:
            rows = rows.hstack(self.lookup.rows.select(added)[self.lookup.positions(rows[self.lookup.column])])
        return pl.DataFrame([rows[name] for name in (*CORE, *columns)])


@dataclass(frozen=True, eq=False)
class ItemMap:
    lookup: Lookup
    cells: Cells
    """The cells as they were read, in the lookup's order, so that an error can name its line."""
    files: tuple[Path, ...]

    @property
    def has_several_buildings(self) -> bool:
        """Whether any location has several. A run that did not split locations gives every item building 1."""
        columns = (column for column in self.lookup.rows if normalise_name(column.name) == "buildingid")
        return any((column.cast(pl.Float64, strict=False) > 1).any() for column in columns)


def read_items(source: Any, dialect: Dialect | None) -> ItemMap:
    table = Table(source, _EXPECTED, dialect)
    if not isinstance(source, str | os.PathLike):
        table.origin.name = "the items"
    name = table.origin.name
    column = table.find(*IDS)
    if column is None:
        raise InputError(
            f"{name}: no column item_id or summary_id among {listed(table.columns)}. "
            "Give --items Oasis's gul_summary_map or a summary-info file."
        )
    cells = table.read()
    ids = cells.integers(column).cast(pl.Int64)
    cells.reject(column, ~ids.is_first_distinct() & ids.is_not_null(), "An earlier row has it. Keep one.")
    table.origin.problems.raise_any()
    if ids.is_empty():
        raise InputError(f"{name} has no rows. List the run's items.")
    cells = Cells(cells.frame[ids.arg_sort()], table.origin)
    texts = (cells.text(each) for each in table.columns if each != column and normalise_name(each) not in _BOOKKEEPING)
    rows = pl.DataFrame([_whole_or_text(text) for text in texts])
    return ItemMap(Lookup(name, column, ids.sort().to_numpy(), rows), cells, table.files)


def _whole_or_text(text: pl.Series) -> pl.Series:
    whole = as_whole(text) if text.count() else None
    return text if whole is None else whole


def summary_info(table: Path) -> Path | None:
    """The file that Oasis writes beside gul_S1_splt.csv, which is gul_S1_summary-info.csv."""
    run = re.match(r".*?_S\d+_", table.name, re.IGNORECASE)
    return find_table(table.parent, f"{run[0]}summary-info") if run else None
